"""Scenarios that fit any converter, each as the contents of a scenario file."""

from collections.abc import Callable
from typing import Any

from controller_dsp.converter import Converter

Data = dict[str, Any]


def _fault(converter: Converter, **event: Any) -> Data:
    # Inside a half period, where the currents are at their rated values.
    period = 1 / converter.modulator.f_ac
    return {"duration": 30 * period, "event": [{"at": 15.25 * period, **event}]}


def _leaky_cell(converter: Converter) -> Data:
    c = converter.circuit
    return {
        "duration": 1.0,
        "plant": {"c_cell_spread": 0.1, "leakage": {"ap1": c.v_cell**2 / (1e-3 * c.power)}},
    }


SCENARIOS: dict[str, Callable[[Converter], Data]] = {
    "default": lambda x: {"event": [{"at": 14e-3, "power": 0.9 * x.circuit.power}]},
    "steady": lambda x: {},
    "step-up": lambda x: {"power": 0.4 * x.circuit.power, "event": [{"at": 14e-3, "power": x.circuit.power}]},
    "soft-start": lambda x: {"start": "precharged", "duration": 50e-3},
    "leaky-cell": _leaky_cell,
    "ac-short": lambda x: _fault(x, r_ac=0.0),
    "open-load": lambda x: _fault(x, r_ac=1e4 * x.circuit.r_ac),
    "dc-surge": lambda x: _fault(x, v_dc=1.2 * x.circuit.v_dc),
    "dc-sag": lambda x: _fault(x, v_dc=0.8 * x.circuit.v_dc),
    "stuck-sensor": lambda x: _fault(x, fault="stuck", channel="i_dc"),
    "lost-adc": lambda x: _fault(x, fault="adc_lost"),
    "fault-pin": lambda x: _fault(x, fault="pin"),
}
