"""What a scenario asks of the converter at each moment, and which of its keys ask for nothing."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from controller_dsp.design import Design
from controller_dsp.errors import InputWarning

from .scenario import RAMPED, CellFault, Conditions, Event, Scenario, SensorFault, SideFault
from .transformer_scenario import TransformerScenario

Asked = dict[str, Any]
_WITH_A_CHANNEL = (*get_args(SensorFault), *get_args(CellFault), *get_args(SideFault))
_IN_CLOSED_LOOP = "the loop is closed; set closed_loop = false"


class Reference(NamedTuple):
    """``metric`` is what should reach ``value``, and ``rated`` is what its error is a part of."""

    metric: str
    value: float
    rated: float
    unit: str


def asked_at_first(design: Design, scenario: Scenario) -> Asked:
    """The keys that lead to registers, as they are before the scenario gives any."""
    c = design.circuit
    asked: Asked = {"power": c.power, "compensator": True, "d_dc": 1.0, "d_ac": None, "closed_loop": True}
    if isinstance(scenario, TransformerScenario):
        asked |= {"secondary_d_dc": 1.0, "secondary_d_ac": None}
        return asked | {"mode": scenario.first_mode, "v_dc_ref": design.sides[1].circuit.v_dc}
    return asked | {"v_dc": c.v_dc}


def changed(asked: Asked, moment: Conditions) -> Asked:
    return asked | {name: value for name in asked if (value := getattr(moment, name)) is not None}


def is_open_loop(design: Design, asked: Asked) -> bool:
    return design.law.name == "open" or not asked.get("closed_loop", True)


def last_reference(design: Design, scenario: Scenario) -> Reference | None:
    """What the converter is to hold at the end of the run. None in open loop."""
    asked = asked_at_first(design, scenario)
    for moment in (scenario, *scenario.events):
        asked = changed(asked, moment)
    if is_open_loop(design, asked):
        return None
    if asked.get("mode") == "voltage":
        return Reference("secondary_v_dc_mean", asked["v_dc_ref"], design.sides[1].circuit.v_dc, "V")
    return Reference("power", asked["power"], design.circuit.power, "W")


def warn_of_idle_keys(design: Design, scenario: Scenario) -> None:
    for line in idle_keys(design, scenario):
        warnings.warn(f"{scenario.name}: {line}", InputWarning, stacklevel=3)


def idle_keys(design: Design, scenario: Scenario) -> Iterator[str]:
    """A line for each key whose value never acts, with the reason. One may wait for its mode to come."""
    events = sorted(enumerate(scenario.event, 1), key=lambda numbered: numbered[1].at)
    asked, waiting = asked_at_first(design, scenario), dict[str, str]()
    for place, moment in (("", scenario), *((f"event[{number}].", event) for number, event in events)):
        asked = changed(asked, moment)
        reasons = _without_effect(design, asked)
        for name in (name for name in asked if getattr(moment, name) is not None):
            if name in waiting:
                yield waiting.pop(name)
            if name in reasons:
                waiting[name] = f"{place}{name}: has no effect, since {reasons[name]}"
        waiting = {name: line for name, line in waiting.items() if name in reasons}
        if isinstance(moment, Event):
            yield from (place + line for line in _idle_details(moment))
    yield from waiting.values()
    if scenario.plant.r_precharge != 1 and not design.converter.contactors:
        yield "plant.r_precharge: has no effect, since the converter has no [contactors]"
    for name in ("v_dc", "r_ac"):
        if getattr(scenario, name) is not None and getattr(scenario.plant, name) != 1:
            yield f"plant.{name}: has no effect, since the scenario's own {name} is the real value"


def _idle_details(event: Event) -> Iterator[str]:
    if event.channel != "i_dc" and event.fault not in _WITH_A_CHANNEL:
        yield 'channel: has no effect without the fault of a sensor or a part, such as fault = "stuck"'
    if event.switch != "insert" and event.fault != "switch_open":
        yield 'switch: has no effect without fault = "switch_open"'
    if event.fibre != "both" and event.fault not in ("link_lost", "link_stuck", "link_garbled"):
        yield 'fibre: has no effect without a fault such as "link_lost"'
    if event.ramp and event.fault != "drift" and all(getattr(event, name, None) is None for name in RAMPED):
        yield "ramp: has no effect, since this event changes no source and no load"


def _without_effect(design: Design, asked: Asked) -> dict[str, str]:
    if not is_open_loop(design, asked):
        idle = dict.fromkeys(("d_dc", "d_ac", "secondary_d_dc", "secondary_d_ac"), _IN_CLOSED_LOOP)
        if asked.get("mode") == "voltage":
            idle["power"] = 'the mode is "voltage"; set load_power, or mode = "power"'
        if asked.get("mode") == "power":
            idle["v_dc_ref"] = 'the mode is "power"; set secondary_v_dc, or give the secondary a load'
        return idle
    if design.rating:
        return dict.fromkeys(("power", "v_dc_ref"), "the loop is open")
    return {} if asked["d_ac"] is None else {"power": "the loop is open, and d_ac is given"}
