"""Plans the logger's rows for a scenario, and makes a run's arrays and figures of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller_dsp.averaged_model import Array
from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign
from gateware.board.register_map import ScopeSignal
from gateware.emulator.emulator import lateness
from gateware.emulator.formats import VOLTAGE_BITS, volt_count
from gateware.rehearsal.logger import SAMPLES, WEIGHT_FRAC
from gateware.rehearsal.signals import EXTREMES, FLAG_BITS, MEANS, TURNS

from ..engines import COILS
from ..hardware import LOAD_KNEE, LOADS
from ..metrics import compute_metrics, window_rows
from ..recorder import CELL_ROWS, METRIC_STEP, polarity_at
from ..ripple import Probe, probe_clocks, ripple_metrics
from ..scenario import Scenario
from ..side_record import SideResult
from ..stress import UNMETERED
from ..waveforms import Waveforms
from .playlist import Ending
from .stage import EmulatedStage

LANES = len(MEANS) + len(TURNS) + 1  # of a side
ROWS_PER_SLOT, FEWEST_PER_SLOT = 4, 3  # with fewer, the switching ripple aliases into the ripple
FEWEST_PER_HALF_PERIOD = 4  # with fewer rows, i_ac is rectified
WINDOW_SHARE = 0.65  # of the log, at most
SPARE_ROWS, SPARE_CLOCKS = 4, 20
MOST_POINTS = 1_000_000


class Rows(NamedTuple):
    """``coarse_rows`` of ``coarse_clocks`` from the start of the list, and then the metrics' window."""

    coarse_rows: int
    coarse_clocks: int
    fine_rows: int
    fine_clocks: int
    rectifies: bool

    @classmethod
    def of(cls, design: Design, origin: int, duration: float) -> Self:
        f_clk, sides = design.timing.f_clk, range(len(design.sides))
        room, cycles = SAMPLES // LANES // len(sides) - SPARE_ROWS, round(duration * f_clk)
        window = max(probe_clocks(design.alone(side), cycles) for side in sides)
        slot = f_clk / max(side.converter.f_slot for side in design.sides)
        scan = 4 * max(side.cells for side in design.sides) + SPARE_CLOCKS
        fine = max(
            math.floor(min(slot / ROWS_PER_SLOT, METRIC_STEP * f_clk)),
            math.ceil(window / WINDOW_SHARE / room),
            scan,
        )
        before, end = origin + cycles - window, origin + cycles + lateness(design)
        coarse = max(math.ceil(before / (room - window // fine)), fine)
        coarse_rows = before // coarse
        while coarse_rows + (fine_rows := math.ceil((end - coarse_rows * coarse) / fine)) > room:
            coarse += 1
            coarse_rows = before // coarse
        return cls(
            coarse_rows,
            coarse,
            fine_rows,
            fine,
            coarse * FEWEST_PER_HALF_PERIOD * design.timing.half_period_rate > 1,
        )

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.repeat([self.coarse_clocks, self.fine_clocks], [self.coarse_rows, self.fine_rows])

    @property
    def settings(self) -> dict[str, int]:
        values = {"log_coarse_rows": self.coarse_rows, "log_rectifies": int(self.rectifies)}
        for kind, clocks in (("coarse", self.coarse_clocks), ("fine", self.fine_clocks)):
            values |= {f"log_{kind}_clocks": clocks, f"log_{kind}_weight": 2**WEIGHT_FRAC // clocks}
        return values


class Record:
    """The log of one scenario. ``signals`` are the scope's."""

    def __init__(
        self,
        design: Design,
        scenario: Scenario,
        rows: Rows,
        origin: int,
        words: Sequence[int],
        signals: Mapping[str, ScopeSignal],
    ) -> None:
        self._design, self._scenario, self._rows, self._origin = design, scenario, rows, origin
        self._signals, f_clk, shape = signals, design.timing.f_clk, (len(rows.lengths), len(design.sides), -1)
        lanes = np.resize(np.array(words, "<u4").view("<i2"), (shape[0], shape[1] * LANES))
        # Every side's means come first.
        self._samples = np.dstack([part.reshape(shape) for part in np.hsplit(lanes, [shape[1] * len(MEANS)])])
        self._ends = (np.cumsum(rows.lengths) - origin - lateness(design)) / f_clk
        self._middles = self._ends - rows.lengths / 2 / f_clk
        self._step = round(max(METRIC_STEP, scenario.duration / MOST_POINTS) * f_clk) / f_clk
        self._t = np.arange(0.5, math.ceil(scenario.duration / self._step - 1e-6)) * self._step

    def side(
        self, index: int, stage: EmulatedStage, ending: Ending, registers: Mapping[str, float]
    ) -> SideResult:
        design, side = self._design.alone(index), self._design.sides[index]
        means, cells = self._means(index), self._cells(index)
        arrays = self._arrays(index, means, stage)
        step = self._step * math.ceil(len(self._t) / CELL_ROWS)
        arrays["t_cell"] = t_cell = np.arange(0.5, math.floor(self._scenario.duration / step + 1e-6)) * step
        arrays["v_cell"] = np.transpose([np.interp(t_cell, *cell) for cell in cells]).reshape(
            -1, 4, side.cells
        )

        window = slice(-window_rows(design, len(self._t), self._step), None)
        cell_means = np.array([np.interp(self._t[window], *cell).mean() for cell in cells])
        i_dc, i_ac, highest, lowest = (registers[side.prefix + name] for name in EXTREMES)
        amperes, volts = self._step_of(side, "i_dc"), volt_count(side)
        held = (
            i_dc * amperes,
            i_ac * amperes,
            highest * volts,
            (2 ** (VOLTAGE_BITS - 1) - 1 - lowest) * volts,
        )
        extremes = dict(zip(EXTREMES, held, strict=True), shoot_through=registers["shoot_through"])
        measured = Waveforms(arrays)
        metrics = compute_metrics(design, self._scenario, measured, cell_means, extremes, ending.trip)
        metrics = self._ripple(design, means["i_dc"]) | metrics | {"limited_time": ending.limited_time}
        ran = bool(arrays["running"][window].all())
        return SideResult(arrays, metrics | UNMETERED.metrics, measured, ran, UNMETERED)

    def _step_of(self, side: SideDesign, name: str) -> float:
        return (self._signals.get(f"true_{side.prefix}{name}") or self._signals[side.prefix + name]).step

    def _means(self, index: int) -> dict[str, Array]:
        """Each rounding down has lost half a count."""
        lengths, side = self._rows.lengths, self._design.sides[index]
        weighted = 2**WEIGHT_FRAC // lengths * lengths / 2**WEIGHT_FRAC
        return {
            name: ((self._samples[:, index, lane] + 0.5) / weighted + 0.5) * self._step_of(side, name)
            for lane, name in enumerate(MEANS)
        }

    def _cells(self, index: int) -> list[tuple[Array, Array]]:
        """Each cell's times and voltages."""
        side = self._design.sides[index]
        volts, count = (self._samples[:, index, -1] + 0.5) * volt_count(side), 4 * side.cells
        return [(self._ends[cell::count], volts[cell::count]) for cell in range(count)]

    def _arrays(self, index: int, means: dict[str, Array], stage: EmulatedStage) -> dict[str, Any]:
        design, side, t = self._design.alone(index), self._design.sides[index], self._t
        arrays: dict[str, Any] = {"t": t, "i_dc": np.interp(t, self._middles, means["i_dc"])}
        for lane, names in enumerate(TURNS, len(MEANS)):
            turn = np.resize(names, len(self._ends))
            for name in set(names):
                ends, raw = self._ends[turn == name], self._samples[turn == name, index, lane]
                if name != "flags":
                    arrays[name] = np.interp(t, ends, raw * self._step_of(side, name))
                    continue
                for bit, flag in enumerate(FLAG_BITS):
                    if flag not in COILS or side.converter.contactors:
                        arrays[flag] = np.interp(t, ends, raw >> bit & 1) > 0.5

        coarse, fine = slice(self._rows.coarse_rows), slice(self._rows.coarse_rows, None)
        early, late = (np.interp(t, self._middles[part], means["i_ac"][part]) for part in (coarse, fine))
        polarity = polarity_at(design, t)
        early *= polarity if self._rows.rectifies else 1
        arrays["i_ac"] = np.where(t < self._ends[coarse][-1], early, late)
        arrays["i_ac_ref"] = polarity * arrays.pop("i_ac_ramped")
        arrays["d_ac"] *= polarity
        arrays["i_ac_squared"] = arrays["i_ac"] ** 2
        return arrays | {"load_power": self._load_power(index, arrays, stage)}

    def _load_power(self, index: int, arrays: Mapping[str, Array], stage: EmulatedStage) -> Array:
        clocks = self._origin + self._t * self._design.timing.f_clk
        if not self._design.rating:
            return stage.course(index, "r_ac", clocks) * arrays["i_ac_squared"]
        load, watts = (stage.course(index, key, clocks) for key in ("load", "load_power"))
        square = (arrays["v_dc"] / self._design.sides[index].circuit.v_dc) ** 2
        powers = {"source": -arrays["v_dc"] * arrays["i_dc"], "resistive": watts * square}
        powers["constant_power"] = watts * np.minimum(square / LOAD_KNEE**2, 1)
        return np.choose(load.astype(int), [powers[name] for name in LOADS])

    def _ripple(self, design: Design, i_dc: Array) -> dict[str, float | None]:
        """The rows are too long for the total ripple, and in a long window for the ripple too."""
        f_clk, clocks = design.timing.f_clk, self._rows.fine_clocks
        count = round(probe_clocks(design, round(self._scenario.duration * f_clk)) / clocks)
        figures = ripple_metrics(design, Probe(i_dc[-count:], math.nan, count * clocks / f_clk))
        return (
            figures if FEWEST_PER_SLOT * clocks * design.converter.f_slot <= f_clk else dict.fromkeys(figures)
        )
