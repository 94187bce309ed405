"""Plays a scenario on one of the engines."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller_dsp.design import Design
from controller_dsp.errors import InputError

from .bench import EXTREMES, Bench
from .compiler import Progress, no_progress
from .engines import ENGINES, Trace
from .hardware import hardware_parameters
from .metrics import Run, compute_metrics, window_rows
from .recorder import MetricRecorder, Recorder
from .ripple import Probe, probe_clocks, probe_points, ripple_metrics
from .scenario import Conditions, Event, Scenario
from .waveforms import Waveforms

__all__ = ["ENGINES", "Run", "Trace", "run"]

# Short enough that Ctrl-C is answered within about a second, even on the largest design.
CHUNK_CLOCKS = 100_000


def run(
    design: Design,
    scenario: Scenario,
    engine: str = "rtl",
    *,
    step: float = 1e-6,
    gate_log: bool = True,
    trace: Trace | None = None,
    progress: Progress | None = None,
) -> Run:
    """Simulate the closed loop, and record its means over each ``step``, which is rounded to whole clocks."""
    if engine not in ENGINES:
        raise InputError(f"engine: use {', '.join(ENGINES)}, not {engine!r}")
    if trace and engine != "rtl":
        raise InputError("Only the rtl engine has signals to trace; use --engine rtl, or leave out --vcd")
    progress = progress or no_progress
    recorder = Recorder(design, scenario.duration, step, gate_log=gate_log)
    hardware = hardware_parameters(design, scenario)
    # The metrics have a step of their own, so that none depends on the one that is saved.
    metered = MetricRecorder(design, scenario.duration)
    apart = metered.row_clocks != recorder.row_clocks
    end, saved_end = (record.rows * record.row_clocks for record in (metered, recorder))
    window_start = end - window_rows(design, metered.rows, metered.step) * metered.row_clocks
    probe_start = end - probe_clocks(design, end)
    events: dict[int, list[Event]] = {}
    for event in scenario.events:
        events.setdefault(min(round(event.at * design.timing.f_clk), end), []).append(event)

    began = time.perf_counter()
    with Bench(
        design,
        engine,
        hardware,
        row_clocks=recorder.row_clocks,
        rows_per_cell_row=recorder.rows_per_cell_row,
        logs_gates=gate_log,
        trace=trace,
        progress=progress,
        metric_row_clocks=metered.row_clocks if apart else None,
        duration=scenario.duration,
    ) as bench:
        built, cpu = time.perf_counter(), time.process_time()
        operator = _Operator(design, scenario, bench)
        bench.start()
        for cycle in sorted({*range(0, end, CHUNK_CLOCKS), window_start, probe_start, end, *events}):
            bench.run_to(cycle)
            recorder.collect(bench)
            if apart:
                metered.collect(bench)
            if cycle == window_start:
                cell_totals = bench.take("cell_totals")
            if cycle == probe_start:
                bench.call("probe_i_dc", end - cycle, probe_points(design, end - cycle))
            for event in events.get(cycle, ()):
                operator.apply(event)
            progress("Simulating", cycle / end)
        cell_means = (bench.take("cell_totals") - cell_totals) * design.timing.f_clk / (end - window_start)
        extremes = dict(zip(EXTREMES, bench.take("extremes").tolist(), strict=True))
        seconds = (end - probe_start) / design.timing.f_clk
        probe = Probe(bench.take("probe_means"), bench.call("probe_mean_square"), seconds)
        limited = bench.call("limited_samples") * design.timing.t_sample
        bench.run_to(saved_end)  # the last saved row may reach past the scenario's end
        recorder.collect(bench)
        trip = bench.trip()
        cleared = [earlier for earlier in bench.trips_at_clear() if earlier != trip]

    at_start = {"i_arm0": np.zeros(4), "v_cell0": hardware["v_cell"], "c_cell": hardware["c_cell"]}
    at_start["switch_delay"] = hardware["switch_delays"]
    waveforms = Waveforms(recorder.arrays() | at_start)
    measured = Waveforms(metered.arrays()) if apart else waveforms
    metrics = compute_metrics(design, scenario, measured, cell_means, extremes, trip)
    metrics = ripple_metrics(design, probe) | metrics | {"limited_time": limited}
    keys = ("tripped", "trip_channel", "trip_time")
    metrics["cleared_trips"] = [dict(zip(keys, earlier, strict=True)) for earlier in cleared]
    timings = {
        "build": built - began,
        "simulate": time.perf_counter() - built,
        "cpu": time.process_time() - cpu,
    }
    return Run(design, scenario, engine, waveforms, metrics, timings)


@dataclass
class _Operator:
    """Carries out a scenario: writes registers as a host would, and changes the plant."""

    design: Design
    scenario: Scenario
    bench: Bench

    def __post_init__(self) -> None:
        c = self.design.circuit
        self._state: dict[str, Any] = {"power": c.power, "v_dc": c.v_dc, "d_dc": 1.0, "d_ac": None}
        self._state |= {"closed_loop": True, "compensator": True}
        self.apply(self.scenario)

    def apply(self, moment: Conditions) -> None:
        bench, c, state = self.bench, self.design.circuit, self._state
        state |= moment.model_dump(include=set(state), exclude_none=True)
        i_ac, command = c.i_ac_for(state["power"]), moment.command if isinstance(moment, Event) else None
        if command and command != "start":
            bench.command(command)
        bench.set(
            **moment.model_dump(include={"watchdog", "sensor_check"}, exclude_none=True),
            i_ac_ref=i_ac,
            external=self.design.law.name == "open" or not state["closed_loop"],
            compensator=state["compensator"],
            d_dc_set=state["d_dc"],
            d_ac_set=min(i_ac * c.r_ac_loop / state["v_dc"], 1) if state["d_ac"] is None else state["d_ac"],
        )
        if command == "start":
            bench.command(command)
        bench.change_plant(moment)
        if isinstance(moment, Event):
            bench.falsify(moment, self.design.converter.ranges)
