"""Plays a run's gates into the emulator's Verilog, to compare it with the software plant."""

import ctypes
from ctypes import c_int64, c_void_p
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_dsp.design import Design
from gateware.emulator.emulator import lateness
from gateware.emulator.formats import volt_count
from gateware.emulator.side import truth_steps
from gateware.emulator.values import MODES, PLACES

from ..compiler import NATIVE, cached_verilog, parameter_text, verilated_library
from ..metrics import Run
from ..scenario import Scenario
from .stage import EmulatedStage, built_formats, emulator_of

PORT_BYTES = 16


class Replayed(NamedTuple):
    """``arrays`` has each side's currents and ``v_cell``, as a run names and averages them."""

    arrays: dict[str, NDArray[np.float64]]
    shoot_through: bool
    overflow: bool


class Replay:
    """The compiled emulator, at rest as ``scenario`` starts. Its clock 0 is that of the first gate."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        from gateware.verilog.convert import to_verilog

        identity = ("emulator", design.converter.model_dump(exclude={"name", "control"}), design.timing)
        verilog = cached_verilog(identity, lambda: to_verilog(emulator_of(design), "emulator"))
        self._library = verilated_library(
            verilog, NATIVE / "emulator.cpp", {"SECONDARY_CELLS": design.secondary_cells}
        )
        self._library.replay_new.restype, formats = c_void_p, built_formats(design)
        text = parameter_text({"current_bits": [each.current_bits for each in formats]})
        self._handle, self._design = c_void_p(self._library.replay_new(text)), design

        self.stage = stage = EmulatedStage(design, scenario, formats)
        stage.change_plant(scenario)
        words: dict[int, int] = {}
        for frozen in (True, False):
            stage.hold(pinned=True, frozen=frozen)
            for _, address, word in stage.writes(words):
                self.write(address, word)
                self.run(1)
            words = stage.words()
            self.run(stage.settling_clocks)
        self.words = words
        stage.hold(pinned=False)

    def call(self, name: str, *arguments: Any) -> int:
        given = (c_int64(each) if isinstance(each, int) else each for each in arguments)
        return int(getattr(self._library, f"replay_{name}")(self._handle, *given))

    def write(self, address: int, word: int) -> None:
        self.call("write", address, word)

    def run(self, clocks: int) -> None:
        self.call("run", clocks)

    def drive(self, side: int, insert: NDArray[np.bool_], bypass: NDArray[np.bool_]) -> None:
        ports = (np.packbits(np.ravel(each), bitorder="little").tobytes() for each in (insert, bypass))
        self.call("drive", side, *(port.ljust(PORT_BYTES, b"\0") for port in ports))

    def take(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Since the last call: the sums of each side's currents, and of its cells with their counts."""
        currents, cells = np.zeros((2, len(MODES))), np.zeros((2, 2, PLACES))
        self.call("take", *(each.ctypes.data_as(ctypes.c_void_p) for each in (currents, cells)))
        return currents, cells


def replay(run: Run) -> Replayed:
    design, waves, f_clk = run.design, run.waveforms, run.design.timing.f_clk
    emulator, late = Replay(design, run.scenario), lateness(design)
    emulator.stage.apply_events(run.scenario)
    row_clocks, rows = round(2 * waves["t"][0] * f_clk), []
    steps: list[tuple[int, Any, tuple[Any, ...]]] = [
        (late + row * row_clocks, lambda: rows.append(emulator.take()), ())
        for row in range(len(waves["t"]) + 1)
    ]
    free = 0
    for clock, address, word in emulator.stage.writes(emulator.words):
        steps.append((free := max(clock, free + 1), emulator.write, (address, word)))
    for index, side in enumerate(design.sides):
        log = zip(
            *(waves[f"{side.prefix}gate_{name}"] for name in ("cycle", "insert", "bypass")), strict=True
        )
        steps += [(int(cycle), emulator.drive, (index, *gates)) for cycle, *gates in log]
    now = 0
    for clock, action, arguments in sorted(steps, key=lambda step: step[0]):
        emulator.run(clock - now)
        now = clock
        action(*arguments)
    alarms = emulator.call("alarms")
    emulator.call("delete")

    currents, cells = (np.array(each[1:]) for each in zip(*rows, strict=True))
    arrays, per_cell_row = {}, round(waves["t_cell"][0] / waves["t"][0])
    for index, side in enumerate(design.sides):
        for mode, sums in zip(MODES, currents[:, index].T, strict=True):
            arrays[f"{side.prefix}i_{mode}"] = truth_steps(side)[f"i_{mode}"] * sums / row_clocks
        own = cells[: len(waves["t_cell"]) * per_cell_row, index, :, : 4 * side.cells]
        totals, counts = own.reshape(-1, per_cell_row, 2, 4, side.cells).sum(axis=1).swapaxes(0, 1)
        arrays[f"{side.prefix}v_cell"] = (totals / counts + 0.5) * volt_count(side)
    return Replayed(arrays, bool(alarms & 1), bool(alarms & 2))
