"""The scenario file: what happens during a run, and how the real plant differs from the converter file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool, StrictInt

from controller_dsp.converter import ARMS, Converter, Ohms, Ratio, RatioOrZero, Seconds, SecondsOrZero, Volts
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity
from controller_dsp.sequencer import FAST_CHANNELS, OVERLOAD
from controller_dsp.toml_files import Section, key, problems_in, quantity, read_toml, validate

from .built_in_scenarios import SCENARIOS

MAX_DURATION = 10.0
MAX_SCALE = 100

__all__ = ["SCENARIOS", "Conditions", "Event", "Scenario", "ScenarioLike", "cell_names", "load_scenario"]


def _named_fault(given: object) -> object:
    return ("pin" if given else "none") if isinstance(given, bool) else given


Fault = Annotated[Literal["pin", "adc_lost", "stuck", "railed", "none"], BeforeValidator(_named_fault)]


def _scale() -> Any:
    return key("Multiplies the converter file's value", 1.0, ge=1 / MAX_SCALE, le=MAX_SCALE)


class Plant(Section):
    """The controller is not told of any of these."""

    v_dc: Ratio = _scale()
    c_cell: Ratio = _scale()
    r_ac: Ratio = _scale()
    l_ac: Ratio = _scale()
    r_dc: Ratio = _scale()
    l_dc: Ratio = _scale()
    r_arm: Ratio = _scale()
    l_arm: Ratio = _scale()
    c_cell_spread: RatioOrZero = key("Each cell within this part of c_cell, uniformly", 0.0, le=0.9)
    leakage: dict[str, Ohms] = key('Resistance across cells, by name ("ap1") or for "all"', {})
    seed: StrictInt = key("For the spread and the sensors' noise", 0, ge=0, lt=2**32)


class Conditions(Section):
    """What an event can change. A value that is left out stays as it is."""

    power: Annotated[float, quantity("W", zero=True)] | None = key("Reference; rated at first", None, "W")
    v_dc: Volts | None = key("Source voltage", None, "V")
    r_ac: Annotated[float, quantity("ohm", zero=True)] | None = key("The real load", None, "ohm")
    closed_loop: StrictBool | None = key("false: the host writes the duties", None)
    compensator: StrictBool | None = key("Circulating-energy compensator on", None)
    d_dc: RatioOrZero | None = key("In open loop; 1 at first", None, le=2)
    d_ac: RatioOrZero | None = key("In open loop; by default what gives the power", None, le=1)


class Event(Conditions):
    at: SecondsOrZero = key("Time from the start", unit="s")
    fault: Fault | None = key('"pin" (or true), "adc_lost", "stuck", "railed", or "none" (or false)', None)
    channel: str = key('The sensor that is stuck or railed: "v_dc", "i_dc", "i_ac" or a cell', "i_dc")


class Scenario(Conditions):
    """A validated scenario. Get one from :func:`load_scenario`."""

    format: Literal[1] = key("Version of this file format", 1)
    name: str = key("Shown in reports", "scenario", max_length=200)
    duration: Seconds = key("Simulated time", 30e-3, "s", le=MAX_DURATION)
    start: Literal["charged", "precharged"] = key("Cells at v_dc / N, or at half of it", "charged")
    plant: Plant = Plant()
    event: tuple[Event, ...] = ()

    @property
    def events(self) -> list[Event]:
        """In order of time."""
        return sorted(self.event, key=lambda event: event.at)


ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def cell_names(cells: int) -> list[str]:
    return [f"{arm}{cell + 1}" for arm in ARMS for cell in range(cells)]


def load_scenario(source: ScenarioLike, converter: Converter) -> Scenario:
    """Read a built-in, a TOML file, or a mapping with a file's keys, and check it against ``converter``."""
    if isinstance(source, Scenario):
        scenario, label = source, source.name
    elif isinstance(source, Mapping):
        scenario, label = validate(Scenario, source, "scenario"), "scenario"
    else:
        label = os.fspath(source)
        if label not in SCENARIOS and not Path(label).exists():
            raise InputError(f"{label}: no such file; give a TOML file, or one of {', '.join(SCENARIOS)}")
        data = SCENARIOS[label](converter) if label in SCENARIOS else read_toml(Path(label))
        scenario = validate(Scenario, {"name": Path(label).stem} | data, label)
    if conflicts := list(_conflicts(scenario, converter)):
        raise problems_in(label, conflicts)
    return scenario


def _conflicts(scenario: Scenario, converter: Converter) -> Iterator[str]:
    c, period = converter.circuit, 1 / converter.modulator.f_ac
    cells = cell_names(c.cells_per_arm)
    if scenario.duration < period:
        yield f"duration: must be at least one AC period, {format_quantity(period, 's')}"
    for name, resistance in scenario.plant.leakage.items():
        if name not in ("all", *cells):
            yield f'plant.leakage.{name}: no such cell; use "all", or {cells[0]} to {cells[-1]}'
        if resistance * c.c_cell * scenario.plant.c_cell < period:
            yield f"plant.leakage.{name}: would empty the cell within an AC period; raise it"
    most = min(c.max_power, OVERLOAD**2 * c.power)
    moments = {"": scenario} | {f"event[{n + 1}].": event for n, event in enumerate(scenario.event)}
    for prefix, moment in moments.items():
        if moment.power is not None and moment.power > most:
            yield f"{prefix}power: this converter delivers at most {format_quantity(most, 'W')}; lower it"
        if isinstance(moment, Event):
            if moment.at >= scenario.duration:
                end = format_quantity(scenario.duration, "s")
                yield f"{prefix}at: not before the end of the run, {end}; lower it or raise duration"
            if moment.channel not in (*FAST_CHANNELS, *cells):
                yield f"{prefix}channel: use {', '.join(FAST_CHANNELS)}, or {cells[0]} to {cells[-1]}"
