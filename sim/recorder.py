"""Collects what the bench records into the arrays of `waveforms.npz`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_ceiling, format_floor, format_quantity

from .bench import COLUMNS, TOTALS, Bench
from .engines import COILS, FLAGS, MONITOR_SCALES
from .waveforms import PackedGates

MAX_ROWS = 10_000_000
MAX_GATE_LOG_BYTES = 2e9
CELL_ROWS = 5000
METRIC_STEP = 1e-6


def polarity_at(design: Design, t: NDArray[np.float64]) -> NDArray[np.int8]:
    """Of the square wave."""
    return 1 - 2 * ((t / design.timing.t_half_period).astype(np.int32) & 1).astype(np.int8)


class Recorder:
    """Refuses at once a run whose record would not fit in memory."""

    def __init__(self, design: Design, duration: float, step: float, *, gate_log: bool) -> None:
        f_clk, longest = design.timing.f_clk, 1 / (40 * design.converter.modulator.f_ac)
        if not 0 < step <= max(longest, 1e-6):
            raise InputError(
                f"step: must be above zero and at most {format_quantity(max(longest, 1e-6), 's')}"
            )
        self._design, self._logs_gates = design, gate_log
        self.row_clocks = max(1, round(step * f_clk))
        self.step = self.row_clocks / f_clk
        self.rows = math.ceil(duration / self.step - 1e-6)
        if self.rows > MAX_ROWS:
            least = math.ceil(duration * f_clk / MAX_ROWS) / f_clk
            coarser = f"raise it to {format_floor(least, 's')}, or " * (least <= max(longest, 1e-6))
            shorter = f"shorten the duration to {format_ceiling(MAX_ROWS * self.step, 's')}"
            raise InputError(f"step: gives over {MAX_ROWS:,} rows; {coarser}{shorter}")
        # Each arm has two edges in a slot, and dead time makes two changes of each.
        changes = 16 * design.converter.f_slot * duration
        if gate_log and (excess := changes * 8 * (design.cells + 1) / MAX_GATE_LOG_BYTES) > 1:
            raise InputError(
                "duration: the gate log would pass 2 GB; "
                f"shorten the run to {format_ceiling(duration / excess, 's')}, or use --no-gate-log"
            )
        self.rows_per_cell_row = math.ceil(self.rows / CELL_ROWS)
        self._columns = {name: np.empty(self.rows, bool if name in FLAGS else float) for name in COLUMNS}
        self._scales = dict.fromkeys(TOTALS, self.step) | MONITOR_SCALES
        self._filled = 0
        self._cell_rows = [np.zeros(4 * design.cells)]
        self._changes = 1  # every gate is off at cycle 0
        self._cycles = np.zeros(1 + gate_log * math.ceil(changes), np.int64)
        words = math.ceil(design.cells / 8)  # the masks of four arms take that many words of 32 bits
        self._entry = np.dtype([("cycle", "<i8"), ("insert", "<u4", (words,)), ("bypass", "<u4", (words,))])
        self._masks = {name: np.zeros((len(self._cycles), words), "<u4") for name in ("insert", "bypass")}

    def collect(self, bench: Bench, side: int = 0) -> None:
        rows = bench.take("rows", side=side).reshape(-1, len(COLUMNS))[: self.rows - self._filled]
        for name, raw in zip(COLUMNS, rows.T, strict=True):
            self._columns[name][self._filled : self._filled + len(rows)] = raw / self._scales[name]
        self._filled += len(rows)
        self._cell_rows.append(bench.take("cell_rows", side=side))
        changes = bench.take("gate_log", self._entry, side)
        start, self._changes = self._changes, self._changes + len(changes)
        if self._changes > len(self._cycles):  # reversals and trims can add edges to the estimate
            for log in (self._cycles, *self._masks.values()):
                log.resize((self._changes * 9 // 8, *log.shape[1:]), refcheck=False)
        self._cycles[start : self._changes] = changes["cycle"]
        for name, masks in self._masks.items():
            masks[start : self._changes] = changes[name]

    def arrays(self) -> dict[str, NDArray[Any] | PackedGates]:
        design, c = self._design, self._design.circuit
        arrays: dict[str, NDArray[Any]] = dict(self._columns)
        for name in () if design.converter.contactors else COILS:
            del arrays[name]
        arrays["t"] = np.arange(0.5, self.rows) * self.step
        polarity = polarity_at(design, arrays["t"])
        arrays["d_ac"] *= polarity
        arrays["i_ac_ref"] = arrays.pop("i_ac_ramped")
        arrays["i_ac_ref"] *= polarity
        arrays["i_ac_ref"] *= c.i_base
        arrays["v_sigma_ref"] *= c.v_dc

        cell_step = self.step * self.rows_per_cell_row
        totals = np.concatenate(self._cell_rows).reshape(-1, 4, design.cells)[
            : self.rows // self.rows_per_cell_row + 1
        ]
        arrays["v_cell"] = np.diff(totals, axis=0) / cell_step
        arrays["t_cell"] = (np.arange(len(totals) - 1) + 0.5) * cell_step
        if not self._logs_gates:
            return dict(arrays)
        gates = {
            f"gate_{name}": PackedGates(
                masks[: self._changes].view("u1").reshape(self._changes, 4, -1), design.cells
            )
            for name, masks in self._masks.items()
        }
        return {**arrays, "gate_cycle": self._cycles[: self._changes], **gates}


class MetricRecorder:
    """What the metrics need, at METRIC_STEP, for a run whose waveforms have another step."""

    _NAMES = ("i_dc", "i_ac", "v_sigma", "v_dc", "i_ac_squared", "load_power", "out_of_reach", "running")

    def __init__(self, design: Design, duration: float) -> None:
        self.row_clocks = max(1, round(METRIC_STEP * design.timing.f_clk))
        self.step = self.row_clocks / design.timing.f_clk
        self.rows = math.ceil(duration / self.step - 1e-6)
        self._parts: list[NDArray[Any]] = []

    def collect(self, bench: Bench, side: int = 0) -> None:
        rows = bench.take("metric_rows", side=side).reshape(-1, len(COLUMNS))
        self._parts.append(rows[:, [COLUMNS.index(name) for name in self._NAMES]].T)

    def arrays(self) -> dict[str, NDArray[Any]]:
        columns = dict(zip(self._NAMES, np.hstack(self._parts)[:, : self.rows], strict=True))
        means = {name: column / self.step if name in TOTALS else column for name, column in columns.items()}
        return means | {"t": (np.arange(self.rows) + 0.5) * self.step}
