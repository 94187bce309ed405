"""Scenarios that fit any converter, each as the contents of a scenario file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from controller_dsp.description.converter import Converter
from controller_dsp.description.sst import Sst
from controller_dsp.design import Design
from controller_dsp.skeleton.soft_start import SOFT_START_CURRENT
from controller_dsp.sst.secondary import Secondary

Data = dict[str, Any]

MAX_DELAY_SHARE = 0.2  # of the carrier period, for a real gate driver
MAX_DURATION = 10.0
SETTLING_PERIODS = 12


def _periods(converter: Converter, count: float, at_least: float = 0.0) -> float:
    return max(count / converter.modulator.f_ac, at_least)


def _window(converter: Converter) -> int:
    """The AC periods over which the metrics are taken."""
    return max(side.circuit.cells_per_arm for side in converter.sides)


def _step(converter: Converter, **event: Any) -> Data:
    """30 ms with ``event`` at 14 ms, or as much more on either side of it as a slow converter needs."""
    before = _periods(converter, SETTLING_PERIODS, 14e-3)
    after = _periods(converter, SETTLING_PERIODS + _window(converter), 16e-3)
    return {"duration": round(before + after, 9), "event": [{"at": before, **event}] if event else []}


def _fault(converter: Converter, **event: Any) -> Data:
    # Inside a half period, where the currents are at their rated values.
    period = 1 / converter.modulator.f_ac
    return {"duration": max(30, 22 + _window(converter)) * period, "event": [{"at": 15.25 * period, **event}]}


def sequence_time(converter: Converter) -> float:
    """From START to closed contactors, with empty cells, which rise for six time constants."""
    times, period = [0.0], 1 / converter.modulator.f_ac
    for side in (side for side in converter.sides if side.contactors):
        assert side.contactors
        delay, window = (wait + 2 * period for wait in side.contactor_waits)
        rising = side.contactors.delay + 1.5 * side.contactors.r_precharge * side.circuit.c_eq
        times.append(rising + 2 * window + delay)
    return max(times)


def charging_time(design: Design, start: str) -> float:
    """How long the soft start from a scenario's ``start`` should take."""
    if start == "dead":
        own = charging_time(design, "black") if design.rating else 0.0
        return sequence_time(design.converter) + charging_time(design, "precharged") + own
    if start == "black":
        secondary = design.sides[1].terminal
        assert isinstance(secondary, Secondary)
        return secondary.bus.charging_time
    from_empty = max(side.circuit.c_eq * side.circuit.z_base for side in design.sides) / SOFT_START_CURRENT
    return from_empty / 2 if start == "precharged" else 0.0


def _soft_start(converter: Converter, start: str, at_least: float = 0.0) -> Data:
    settled = charging_time(Design(converter), start) + _periods(converter, _window(converter) + 8)
    return {"start": start, "duration": min(max(float(f"{1.2 * settled:.2g}"), at_least), MAX_DURATION)}


def service_settings(converter: Converter) -> Data:
    """What the scenario ``service`` assumes where the file says nothing. Real contactors are slower."""
    c, period = converter.sides[0].circuit, 1 / converter.modulator.f_ac
    settings = (
        {} if converter.contactors else {"contactors.r_precharge": c.z_base, "contactors.delay": 5 * period}
    )
    if isinstance(converter, Sst) and not converter.protection.overload_time:
        settings["protection.overload_time"] = 25 * period
    return settings


def _service(converter: Converter) -> Data:
    """The times are whole periods, so that they read well."""
    period, rated, design = 1 / converter.modulator.f_ac, converter.circuit.power, Design(converter)
    events, at = [], period * round(charging_time(design, "dead") / period + 10)

    def then(lasting: float, **event: Any) -> None:
        nonlocal at
        events.append({"at": round(at, 9), **event})
        at += period * round(lasting / period)

    if isinstance(converter, Sst):
        then(20 * period, load_power=rated)
        then(0.6 * converter.protection.overload_time, load_power=3 * rated)
        then(charging_time(design, "black") / 2 + 10 * period, load_power=rated)
    then(10 * period + (2 * converter.contactors.delay if converter.contactors else 0), command="stop")
    return {"start": "dead", "duration": round(at, 9), "event": events}


def _leaky_cell(converter: Converter) -> Data:
    c = converter.sides[0].circuit
    return {
        "duration": max(1.0, _step(converter)["duration"]),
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
    } | ({"link_spread": 5e-9, "pulse_distortion": 8e-9, "bit_error_rate": 1e-9} if converter.linked else {})


def real_plants(converter: Converter) -> Data:
    """:func:`real_parts` for each side, as a scenario's tables."""
    return dict(zip(("plant", "secondary_plant"), map(real_parts, converter.sides), strict=False))


SCENARIOS: dict[str, Callable[[Converter], Data]] = {
    "default": lambda x: _step(x, power=0.9 * x.circuit.power),
    "steady": _step,
    "real-parts": lambda x: SCENARIOS["default"](x) | real_plants(x),
    "step-up": lambda x: {"power": 0.4 * x.circuit.power} | _step(x, power=x.circuit.power),
    "soft-start": lambda x: _soft_start(x, "precharged", 50e-3),
    "service": _service,
    "leaky-cell": _leaky_cell,
    "ac-short": lambda x: _fault(x, r_ac=0.0),
    "open-load": lambda x: _fault(x, r_ac=1e4 * x.sides[0].circuit.r_ac),
    "dc-surge": lambda x: _fault(x, v_dc=1.2 * x.circuit.v_dc),
    "dc-sag": lambda x: _fault(x, v_dc=0.8 * x.circuit.v_dc),
    "dc-short": lambda x: _fault(x, fault="dc_short", channel=("primary", "secondary")[len(x.sides) - 1]),
    "cell-short": lambda x: _fault(x, fault="cell_short", channel="ap1"),
    "switch-open": lambda x: _fault(x, fault="switch_open", channel="ap1"),
    "stuck-sensor": lambda x: _fault(x, fault="stuck", channel="i_dc"),
    "lost-adc": lambda x: _fault(x, fault="adc_lost"),
    "fault-pin": lambda x: _fault(x, fault="pin"),
}
TRANSFORMER_SCENARIOS: dict[str, Callable[[Converter], Data]] = {
    "reversal": lambda x: _step(x, power=-x.circuit.power),
    "load-step": lambda x: {
        "load": "constant_power",
        "load_power": 0.25 * x.circuit.power,
        **_step(x, load_power=0.75 * x.circuit.power),
    },
    "black-start": lambda x: _soft_start(x, "black"),
}
