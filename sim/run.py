"""Plays a scenario on one of the engines."""

import time
from collections.abc import Mapping, Sequence

from controller_dsp.design import Design
from controller_dsp.errors import InputError

from .bench import Bench
from .compiler import Progress, no_progress
from .driven import Sent, Trip
from .engines import ENGINES, Trace
from .hardware import hardware_parameters
from .metrics import Run
from .operator import Operator
from .outcome import command_metrics, outcome_metrics
from .scenario import Event, Scenario
from .side_record import SideRecord, SideResult
from .stress import efficiency
from .transformer_metrics import joined
from .vcd import TracedCurrents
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
    registers: Mapping[str, float] | None = None,
) -> Run:
    """Simulate the closed loop, and record its means over each ``step``, which is rounded to whole clocks.

    A host has set ``registers`` beforehand.
    """
    if engine not in ENGINES:
        raise InputError(f"engine: use {', '.join(ENGINES)}, not {engine!r}")
    if trace and engine != "rtl":
        raise InputError("Only the rtl engine has signals to trace; use --engine rtl, or leave out --vcd")
    progress = progress or no_progress
    records = [
        SideRecord(design, side, scenario, step, gate_log=gate_log) for side in range(len(design.sides))
    ]
    hardware, first = hardware_parameters(design, scenario), records[0]
    events: dict[int, list[Event]] = {}
    for event in scenario.events:
        events.setdefault(min(round(event.at * design.timing.f_clk), first.end), []).append(event)
    stops = {*range(0, first.end, CHUNK_CLOCKS), *events, *(cycle for r in records for cycle in r.stops)}

    began = time.perf_counter()
    with Bench(
        design,
        engine,
        hardware,
        row_clocks=first.saved.row_clocks,
        rows_per_cell_row=first.saved.rows_per_cell_row,
        logs_gates=gate_log,
        trace=trace,
        progress=progress,
        metric_row_clocks=first.metered.row_clocks if first.apart else None,
        duration=scenario.duration,
    ) as bench:
        built, cpu = time.perf_counter(), time.process_time()
        traced = TracedCurrents(design, trace, bench) if trace else None
        if registers:
            bench.set(**registers)
        operator = Operator(design, scenario, bench)
        operator.start()
        for cycle in sorted(stops):
            bench.run_to(cycle)
            for record in records:
                record.collect(bench, cycle, hardware)
            for event in events.get(cycle, ()):
                operator.apply(event)
            progress("Simulating", cycle / first.end)
        bench.run_to(first.saved.rows * first.saved.row_clocks)  # the last row may reach past the end
        for side, record in enumerate(records):
            record.saved.collect(bench, side)
        if traced:
            traced.collect(bench)
        sent, state, trip = bench.sent(), bench.state(), bench.trip()

    if traced:
        traced.write()
    sides = [record.result(hardware, trip) for record in records]
    timings = {
        "build": built - began,
        "simulate": time.perf_counter() - built,
        "cpu": time.process_time() - cpu,
    }
    return concluded(design, scenario, engine, sides, sent, state, trip, timings)


def concluded(
    design: Design,
    scenario: Scenario,
    engine: str,
    sides: Sequence[SideResult],
    sent: Sequence[Sent],
    state: str,
    trip: Trip | None,
    timings: dict[str, float],
) -> Run:
    """From what was recorded of each side, and what the core said."""
    arrays, metrics = joined(design, scenario, sides) if design.secondary_cells else sides[0][:2]
    metrics |= efficiency([side.stress for side in sides], metrics["power"] or 0, design.circuit.power)
    ran = all(side.gates_ran for side in sides)
    metrics |= outcome_metrics(design, scenario, metrics, state="fault" if trip else state, gates_ran=ran)
    metrics |= command_metrics(sent, trip)
    return Run(design, scenario, engine, Waveforms(arrays), metrics, timings)
