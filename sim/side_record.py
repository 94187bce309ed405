"""All that a run keeps of one converter: its waveforms, and what its metrics are taken from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller_dsp.design import Design

from .bench import EXTREMES, Bench
from .driven import Trip
from .metrics import compute_metrics, window_rows
from .recorder import MetricRecorder, Recorder
from .ripple import probe_clocks, probe_points, ripple_metrics
from .scenario import Scenario
from .stress import Stress, metered, start_metering
from .waveforms import Waveforms


class SideResult(NamedTuple):
    arrays: dict[str, Any]
    metrics: dict[str, Any]
    measured: Waveforms
    """At the metrics' own step."""
    gates_ran: bool
    """Throughout the window."""
    stress: Stress


class SideRecord:
    """The bench must stop at each of ``stops``. The metrics have their own step, whatever step is saved."""

    def __init__(self, design: Design, side: int, scenario: Scenario, step: float, *, gate_log: bool) -> None:
        self._design, self._side, self._scenario = design.alone(side), side, scenario
        self.saved = Recorder(self._design, scenario.duration, step, gate_log=gate_log)
        self.metered = rows = MetricRecorder(design, scenario.duration)
        self.apart = rows.row_clocks != self.saved.row_clocks
        self.end = rows.rows * rows.row_clocks
        self._window = window_rows(self._design, rows.rows, rows.step) * rows.row_clocks
        self._probed = probe_clocks(self._design, self.end)
        self.stops = (self.end - self._window, self.end - self._probed, self.end)

    def collect(self, bench: Bench, cycle: int, hardware: Mapping[str, Any]) -> None:
        side, timing = self._side, self._design.timing
        self.saved.collect(bench, side)
        if self.apart:
            self.metered.collect(bench, side)
        if cycle == self.end - self._window:
            self._cell_totals = bench.take("cell_totals", side=side)
            start_metering(bench, self._design.sides[0], side)
        if cycle == self.end - self._probed:
            bench.call("probe_i_dc", self._probed, probe_points(self._design, self._probed), side)
        if cycle == self.end:
            gained = bench.take("cell_totals", side=side) - self._cell_totals
            self._cell_means = gained * timing.f_clk / self._window
            self._extremes = dict(zip(EXTREMES, bench.take("extremes", side=side).tolist(), strict=True))
            self._probe = bench.probed(side, self._probed)
            self._stress = metered(bench, self._design.sides[0], side, self._window / timing.f_clk, hardware)
            self._limited = bench.call("limited_samples", side) * timing.t_sample

    def result(self, hardware: Mapping[str, Any], trip: Trip | None) -> SideResult:
        design, names = (
            self._design,
            {"v_cell0": "v_cell", "c_cell": "c_cell", "switch_delay": "switch_delays"},
        )
        at_start = {name: hardware[design.sides[0].prefix + source] for name, source in names.items()}
        arrays = self.saved.arrays() | {"i_arm0": np.zeros(4)} | at_start | self._stress.arrays
        measured = Waveforms(self.metered.arrays() if self.apart else arrays)
        metrics = compute_metrics(design, self._scenario, measured, self._cell_means, self._extremes, trip)
        metrics = (
            ripple_metrics(design, self._probe)
            | metrics
            | {"limited_time": self._limited}
            | self._stress.metrics
        )
        running = measured["running"][-self._window // self.metered.row_clocks :]
        return SideResult(arrays, metrics, measured, bool(running.all()), self._stress)
