"""Drives the emulator of a board: changes its power stage, and plays scenarios on it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from controller_dsp.description.toml_files import apply_settings
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from gateware.board.protocol import MAX_WORDS
from gateware.board.register_map import BOARD_BASE, ScopeSignal
from gateware.rehearsal.player import ENTRIES
from gateware.rehearsal.register_map import (
    ANSWERS_BASE,
    PAGE_WORDS,
    PAGED_BASE,
    emulator_registers,
    formats_in,
)
from sim.emulated.board import SimulatedEmulator
from sim.emulated.limits import PLANTS, left_out
from sim.emulated.playlist import Playlist, entries, stage_writes
from sim.emulated.record import LANES, Record, Rows
from sim.emulated.stage import EmulatedStage, first_stage
from sim.metrics import Run
from sim.run import concluded
from sim.scenario import Scenario
from sim.scenario_reader import load_scenario, resting_scenario
from sim.stage import injected

from ..terminal import Progress
from .link import POLL, Link
from .registers import Registers

WRITING_CLOCKS = 10 * ENTRIES  # for the longest list
MOST_REPORTS = 50  # of progress, while a list plays
OVERFLOW = "A current left the emulator's range, which is at least 8 times the trip level"


class Emulation:
    """Its values cannot be read. So unless the board is ``simulated``, the first change writes them all."""

    def __init__(self, link: Link, design: Design, simulated: SimulatedEmulator | None) -> None:
        self._link, self._design, self._simulated = link, design, simulated
        self._registers = Registers(link, emulator_registers(design), base=BOARD_BASE)
        self.formats = formats = formats_in(self._registers, design)
        self._scenario = resting_scenario(design)
        self._stage = EmulatedStage(design, self._scenario, formats)
        self._words = self._stage.words() if simulated else {}

    @property
    def warnings(self) -> Iterator[str]:
        if self._registers["shoot_through"]:
            yield "both switches of a cell have been on together, which would have destroyed it"
        if self._registers["overflow"]:
            yield f"{OVERFLOW}, so its values mean nothing until the next play or reset"

    @contextmanager
    def exchanging(self, design: Design) -> Iterator[None]:
        """Afterwards the power stage is that of ``design``, as it would begin. A misfit is refused first."""
        scenario = resting_scenario(design)
        stage = EmulatedStage(design, scenario, self.formats)
        stage.words()
        yield
        self._design = design
        self._update(_pinned(stage, release=True), scenario)

    def inject(self, changes: Mapping[str, Any]) -> None:
        """It returns when any ramp has ended."""
        parts = {name: value for name, value in changes.items() if name.partition(".")[0] in PLANTS}
        event = injected(self._design, {name: changes[name] for name in changes if name not in parts})
        apply_settings(data := self._scenario.model_dump(exclude_unset=True), parts)
        scenario = load_scenario(data, self._design.converter)
        if ignored := [name for name in left_out(self._design, scenario) if name in parts]:
            raise InputError(f"inject: {ignored[0]}: the emulator has no such part; use simulate for it")
        stage = self._stage.settled(scenario)
        stage.apply(event, self._design.converter)
        self._update(stage, scenario)

    def prepare(self, scenario: Scenario) -> tuple[EmulatedStage, Playlist]:
        """Refuses a scenario that does not fit, and writes nothing."""
        stage = first_stage(self._design, scenario, self.formats)
        stage.hold(pinned=True)
        return stage, Playlist(self._design, scenario, stage)

    def rewind(self, scenario: Scenario) -> None:
        """Holds the power stage as ``scenario`` begins. The gates must be off."""
        self._update(_pinned(first_stage(self._design, scenario, self.formats)), scenario)

    def play(
        self, stage: EmulatedStage, playlist: Playlist, signals: Mapping[str, ScopeSignal], progress: Progress
    ) -> Run:
        """What :meth:`prepare` gave, after :meth:`rewind`, with the core idle."""
        design, scenario, began = self._design, self._scenario, time.perf_counter()
        rows = Rows.of(design, playlist.origin, scenario.duration)
        self._perform(playlist.words, stage, rows.settings, progress)
        if self._registers["overflow"]:
            raise ToolError(f"{OVERFLOW}, so there is no record; use simulate for this scenario")
        ending = playlist.ending(self._read(ANSWERS_BASE, playlist.questions))

        count = (len(rows.lengths) * len(design.sides) * LANES + 1) // 2
        words = self._simulated.log(count) if self._simulated else self._log(count, progress)
        record = Record(design, scenario, rows, playlist.origin, words, signals)
        sides = [record.side(k, stage, ending, self._registers) for k in range(len(design.sides))]
        timings = {"build": 0.0, "simulate": time.perf_counter() - began, "cpu": 0.0}
        return concluded(design, scenario, "emulator", sides, ending.sent, ending.state, ending.trip, timings)

    def _update(self, stage: EmulatedStage, scenario: Scenario) -> None:
        words, self._scenario = entries(stage_writes(stage, self._words), stage.end), scenario
        self._perform(words, stage)

    def _perform(
        self,
        words: Sequence[int],
        stage: EmulatedStage,
        settings: Mapping[str, float] = {},
        progress: Progress | None = None,
    ) -> None:
        """Plays a list, which leaves the power stage as ``stage`` ends."""
        registers, link = self._registers, self._link
        for number, word in enumerate(words):
            if not number % PAGE_WORDS:
                registers.set({"play": 0, "page": number // PAGE_WORDS})
            link.write(PAGED_BASE + 4 * (number % PAGE_WORDS), word)
        self._words = {}  # unknown, if the list is cut short
        registers.set({**settings, "play": 1})
        seconds = stage.end / self._design.timing.f_clk
        reports = min(int(seconds / POLL) + 1, MOST_REPORTS)
        for report in range(reports):
            if progress:
                progress("Playing", report / reports)
            link.wait(seconds / reports)
        if not link.until(
            lambda: bool(registers["played"]), 2 / self._design.converter.modulator.f_ac + POLL
        ):
            raise ToolError("The board did not finish its list of events. Was it reset?")
        self._stage = stage.settled(self._scenario)
        self._words = self._stage.words()

    def _log(self, count: int, progress: Progress) -> list[int]:
        words = []
        for page, first in enumerate(range(0, count, PAGE_WORDS)):
            progress("Reading the record", first / count)
            self._registers.set({"page": page})
            words += self._read(PAGED_BASE, min(PAGE_WORDS, count - first))
        return words

    def _read(self, address: int, count: int) -> list[int]:
        blocks = range(0, count, MAX_WORDS)
        return [
            w
            for first in blocks
            for w in self._link.read_block(address + 4 * first, min(MAX_WORDS, count - first))
        ]


def _pinned(stage: EmulatedStage, *, release: bool = False) -> EmulatedStage:
    """Its cells first charge with the currents frozen, and then the currents settle too."""
    stage.hold(pinned=True, frozen=True)
    stage.now = WRITING_CLOCKS + stage.settling_clocks // 2
    stage.hold(pinned=True)
    stage.now = WRITING_CLOCKS + stage.settling_clocks
    stage.hold(pinned=not release)
    return stage
