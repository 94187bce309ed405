"""Scenarios that fit any converter, each as the contents of a scenario file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from controller_dsp.description.converter import Converter
from controller_dsp.design import Design
from controller_dsp.sst.secondary import SecondaryLaw

Data = dict[str, Any]

MAX_DELAY_SHARE = 0.2  # of the carrier period, for a real gate driver


def _fault(converter: Converter, **event: Any) -> Data:
    # Inside a half period, where the currents are at their rated values.
    period = 1 / converter.modulator.f_ac
    return {"duration": 30 * period, "event": [{"at": 15.25 * period, **event}]}


def _leaky_cell(converter: Converter) -> Data:
    c = converter.sides[0].circuit
    return {
        "duration": 1.0,
        "plant": {"c_cell_spread": 0.1, "leakage": {"ap1": c.v_cell**2 / (1e-3 * c.power)}},
    }


def typical_switches(v_cell: float) -> tuple[float, float]:
    """Node capacitance and conduction drop, from silicon MOSFETs at 62.5 V to SiC modules at 750 V."""
    place = np.interp(np.log(v_cell), np.log([62.5, 750]), [0, 1])
    return float(f"{1e-9 + place * 1e-9:.3g}"), float(f"{0.3 + place * 1.2:.3g}")


def real_parts(converter: Converter) -> Data:
    """A scenario's ``[plant]``. Where the file gives no ``c_node`` or ``delay``, they are typical."""
    c = converter.sides[0].circuit
    c_node, drop = typical_switches(c.v_cell)
    delay = (converter.gates.delay or 120e-9) + 15e-9
    return {
        "node_capacitance": 1.15 * (c.c_node or min(c_node, c.c_cell / 1000)),
        "driver_delay": min(delay, MAX_DELAY_SHARE / converter.modulator.f_sw),
        # Two errors of opposite sign shorten the dead time, and must not use it up.
        "driver_skew": min(10e-9, converter.modulator.dead_time / 2),
        "conduction_drop": min(drop, c.v_cell / 10),
        "sensor_gain_error": 0.005,
        "sensor_offset": 0.001,
        "c_cell_spread": 0.05,
    }


def real_plants(converter: Converter) -> Data:
    """:func:`real_parts` for each side, as a scenario's tables."""
    return dict(zip(("plant", "secondary_plant"), map(real_parts, converter.sides), strict=False))


def _black_start(converter: Converter) -> Data:
    law = Design(converter).sides[1].law
    assert isinstance(law, SecondaryLaw)
    settled = law.demand.charging_time + (converter.circuit.cells_per_arm + 8) / converter.modulator.f_ac
    return {"start": "black", "duration": float(f"{1.2 * settled:.2g}")}


SCENARIOS: dict[str, Callable[[Converter], Data]] = {
    "default": lambda x: {"event": [{"at": 14e-3, "power": 0.9 * x.circuit.power}]},
    "steady": lambda x: {},
    "real-parts": lambda x: SCENARIOS["default"](x) | real_plants(x),
    "step-up": lambda x: {"power": 0.4 * x.circuit.power, "event": [{"at": 14e-3, "power": x.circuit.power}]},
    "soft-start": lambda x: {"start": "precharged", "duration": 50e-3},
    "leaky-cell": _leaky_cell,
    "ac-short": lambda x: _fault(x, r_ac=0.0),
    "open-load": lambda x: _fault(x, r_ac=1e4 * x.sides[0].circuit.r_ac),
    "dc-surge": lambda x: _fault(x, v_dc=1.2 * x.circuit.v_dc),
    "dc-sag": lambda x: _fault(x, v_dc=0.8 * x.circuit.v_dc),
    "stuck-sensor": lambda x: _fault(x, fault="stuck", channel="i_dc"),
    "lost-adc": lambda x: _fault(x, fault="adc_lost"),
    "fault-pin": lambda x: _fault(x, fault="pin"),
}
TRANSFORMER_SCENARIOS: dict[str, Callable[[Converter], Data]] = {
    "reversal": lambda x: {"event": [{"at": 14e-3, "power": -x.circuit.power}]},
    "load-step": lambda x: {
        "load": "constant_power",
        "load_power": 0.25 * x.circuit.power,
        "event": [{"at": 14e-3, "load_power": 0.75 * x.circuit.power}],
    },
    "black-start": _black_start,
}
