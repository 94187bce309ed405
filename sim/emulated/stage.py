"""The emulator as a :class:`Stage`: each call becomes writes of its words, at their clocks."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from gateware.emulator.emulator import Emulator
from gateware.emulator.formats import Formats

from ..hardware import LOADS, hardware_parameters
from ..scenario import Scenario
from ..scenario_reader import resting_scenario
from ..stage import Stage
from .limits import refuse_unresolved
from .words import settling_clocks, stage_words

RAMP_STAIRS = 32
# The calls that set one key of a side's state, from the arguments between the side and the value.
_KEYS = {
    "set_leak": "leak",
    "set_cell_short": "short",
    "set_open": "open",
    "set_health": "health",
    "set_scale": "scale",
}
_KEYS |= {"set_dc_short": "dc_short", "set_contactor": "contactor"}


class Change(NamedTuple):
    clock: int
    side: int
    key: Any
    value: Any


def built_formats(design: Design) -> list[Formats]:
    return [Formats.of(design, index) for index in range(len(design.sides))]


def first_stage(
    design: Design, scenario: Scenario | None = None, formats: Sequence[Formats] = ()
) -> "EmulatedStage":
    """As ``scenario`` starts, or else as a converter does whose source is on."""
    stage = EmulatedStage(design, scenario or resting_scenario(design), formats or built_formats(design))
    if scenario:
        stage.change_plant(scenario)
    return stage


def emulator_of(design: Design, scenario: Scenario | None = None) -> Emulator:
    stage = first_stage(design, scenario)
    return Emulator(design, stage.words(), stage.settling_clocks)


class EmulatedStage(Stage):
    """A call takes effect on the clock ``now``. ``formats`` are those of the build."""

    def __init__(self, design: Design, scenario: Scenario, formats: Sequence[Formats]) -> None:
        refuse_unresolved(design)
        Stage.__init__(self, design)
        self.now, self._design, self._formats = 0, design, formats
        self._changes: list[Change] = []
        parameters = hardware_parameters(design, scenario)
        own = {
            name.removeprefix(SECONDARY): value
            for name, value in parameters.items()
            if name.startswith(SECONDARY)
        }
        self._parts = [parameters, parameters | own][: len(self._design.sides)]

    def settled(self, scenario: Scenario) -> "EmulatedStage":
        """A stage that begins as this one ends, but with the real parts of ``scenario``."""
        stage = EmulatedStage(self._design, scenario, self._formats)
        last = {change[1:3]: change for change in sorted(self._changes, key=lambda change: change.clock)}
        stage._changes = [change._replace(clock=0) for change in last.values()]
        return stage

    @property
    def end(self) -> int:
        """The clock of its last change, or ``now``."""
        return max([self.now, *(change.clock for change in self._changes)])

    def course(self, side: int, key: str, clocks: Array) -> Array:
        """A value at each of ``clocks``."""
        changes = sorted((c for c in self._changes if c[1:3] == (side, key)), key=lambda change: change.clock)
        values = np.array([self._parts[side].get(key, 0), *(change.value for change in changes)])
        return values[np.searchsorted([change.clock for change in changes], clocks, side="right")]

    @property
    def settling_clocks(self) -> int:
        return settling_clocks(self._design, self._formats, self._parts)

    def words(self, clock: float = math.inf) -> dict[int, int]:
        return stage_words(self._design, self._formats, self._states(clock))

    def writes(self, words: dict[int, int]) -> Iterator[tuple[int, int, int]]:
        """The clock, address and word of each change, if the emulator has ``words`` at first."""
        for clock in sorted({0, *(change.clock for change in self._changes)}):
            before, words = words, self.words(clock)
            yield from (
                (clock, address, word) for address, word in words.items() if before.get(address) != word
            )

    def apply_events(self, scenario: Scenario) -> None:
        """What each does to the power stage, at its time."""
        for event in scenario.events:
            self.now = round(event.at * self._design.timing.f_clk)
            self.apply(event, self._design.converter)

    def hold(self, *, pinned: bool, frozen: bool = False) -> None:
        for side in range(len(self._parts)):
            self._set(side, "pinned", pinned)
            self._set(side, "frozen", frozen)

    def call(self, name: str, *arguments: Any) -> None:
        called: tuple[Any, ...] = (name, *arguments)
        match called:
            case "set_v_dc", volts, ramp, *side:
                self._set(sum(side), "load", LOADS.index("source"))
                self._set(sum(side), "v_dc", volts, ramp)
            case "set_r_ac", ohms, ramp:
                self._set(0, "r_ac", ohms, ramp)
            case "set_load_power", watts, ramp:
                self._set(1, "load", self._states(self.now)[1]["load"] or LOADS.index("resistive"))
                self._set(1, "load_power", watts, ramp)
            case "set_drift", side, channel, part, ramp:
                self._set(side, ("drift", channel), part, ramp)
            case "falsify", side, channel, reading:
                self._set(side, ("false", channel), reading)
                self._changes.append(
                    Change(self.now + self._design.timing.sample_clocks, side, ("false", channel), None)
                )
            case (("set_fault_pin" | "set_adc_lost"), active):
                self._set(0, "fault" if name == "set_fault_pin" else "adc_lost", active)
            case _, side, *place, value:
                self._set(side, (_KEYS[name], *place) if place else _KEYS[name], value)

    def _set(self, side: int, key: Any, value: Any, ramp: float = 0.0) -> None:
        """It ends any ramp of the same key."""
        start = self._states(self.now)[side].get(key, 0) if ramp else 0
        self._changes = [c for c in self._changes if c.clock <= self.now or c[1:3] != (side, key)]
        clocks, stairs = ramp * self._design.timing.f_clk, RAMP_STAIRS if ramp else 0
        for stair in range(stairs):
            level = start + (value - start) * (stair + 0.5) / stairs
            self._changes.append(Change(self.now + round(clocks * stair / stairs), side, key, level))
        self._changes.append(Change(self.now + round(clocks), side, key, value))

    def _states(self, clock: float) -> list[dict[Any, Any]]:
        states = [dict(parts) for parts in self._parts]
        for change in sorted(self._changes, key=lambda change: change.clock):
            if change.clock <= clock:
                states[change.side][change.key] = change.value
        return states
