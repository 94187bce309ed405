"""Plays a scenario only as far as its first trip. A blocked converter is a hundred times slower to solve."""

import math
from dataclasses import dataclass

import numpy as np

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.bus.register_map import register_map
from sim.bench import COLUMNS, EXTREMES, Bench
from sim.hardware import hardware_parameters
from sim.operator import Operator
from sim.ripple import probe_clocks, probe_points, ripple_metrics, unrepeated_pct
from sim.scenario_reader import ScenarioLike, load_scenario

_ROWS_PER_PERIOD = 41
_LOOKS_PER_PERIOD = 2
_NOISELESS = {"noise": 0, "bits": 16}


@dataclass(frozen=True)
class Outcome:
    """As in ``metrics.json``. ``power`` and ``out_of_reach`` are of the last N AC periods that were run."""

    tripped: str | None
    seconds: float
    """Until the trip, or else the end."""
    extremes: dict[str, float]
    power: float
    out_of_reach: bool
    channel: str | None = None
    limited_time: float = 0.0
    ripples: tuple[float, ...] = ()
    """Each side's, unless it tripped."""
    unrepeated: float = 0.0
    """The largest part of one that differs from period to period."""
    cell_spread: float = 0.0
    """In percent of a cell, on the worse side."""


def engine_for(design: Design) -> str:
    """The bit-true model, unless the law has no gateware."""
    try:
        register_map(design)
    except InputError:
        return "float"
    return "fixed"


def play(design: Design, source: ScenarioLike, engine: str, *, noiseless: bool = False) -> Outcome:
    scenario, f_clk = load_scenario(source, design.converter), design.timing.f_clk
    period, end = 2 * design.timing.t_half_period * f_clk, round(scenario.duration * f_clk)
    events = [(round(event.at * f_clk), event) for event in scenario.events]
    looks = range(0, end, math.ceil(period / _LOOKS_PER_PERIOD))
    row_clocks = math.ceil(period / _ROWS_PER_PERIOD)
    hardware = hardware_parameters(design, scenario)
    if noiseless:
        hardware |= {side.prefix + name: value for side in design.sides for name, value in _NOISELESS.items()}
    views = [design.alone(index) for index in range(len(design.sides))]
    probed = [probe_clocks(view, end) for view in views]
    with Bench(
        design,
        engine,
        hardware,
        row_clocks=row_clocks,
        rows_per_cell_row=end,
        logs_gates=False,
        duration=scenario.duration,
    ) as bench:
        operator = Operator(design, scenario, bench)
        if noiseless:
            bench.set(stuck_check=0)
        operator.start()
        cell_totals = {}
        for cycle in sorted({*looks, end, *(at for at, _ in events), *(end - clocks for clocks in probed)}):
            bench.run_to(cycle)
            if trip := bench.trip():
                break
            for index, clocks in enumerate(probed):
                if cycle == end - clocks:
                    bench.call("probe_i_dc", clocks, probe_points(views[index], clocks), index)
                    cell_totals[index] = bench.take("cell_totals", side=index)
            while events and events[0][0] == cycle:
                operator.apply(events.pop(0)[1])
        # The last side is the one with the load.
        rows = bench.take("rows", side=len(design.sides) - 1).reshape(-1, len(COLUMNS))
        window, extremes = rows[-design.cells * _ROWS_PER_PERIOD :], dict[str, float]()
        for index, side in enumerate(design.sides):
            values = bench.take("extremes", side=index).tolist()
            extremes |= {side.prefix + name: value for name, value in zip(EXTREMES, values, strict=True)}
        if scenario.start == "black":
            del extremes["secondary_v_cell_min"]
        probes = [] if trip else [bench.probed(index, clocks) for index, clocks in enumerate(probed)]
        gained = (
            [] if trip else [bench.take("cell_totals", side=n) - before for n, before in cell_totals.items()]
        )
        # A winding's duty meets its bound in healthy running too, under the same flag.
        limited = 0 if design.secondary_cells else bench.call("limited_samples") * design.timing.t_sample
    shorted = any(extremes[f"{side.prefix}shoot_through"] for side in design.sides)
    columns = dict(zip(COLUMNS, window.T, strict=True))
    return Outcome(
        tripped=trip[0] if trip else "shoot_through" if shorted else None,
        seconds=max(trip[2], 0) if trip else scenario.duration,
        extremes=extremes,
        power=float(columns["load_power"].sum() * f_clk / (row_clocks * max(len(window), 1))),
        out_of_reach=bool(np.any(columns["out_of_reach"])),
        channel=trip[1] if trip else None,
        limited_time=limited,
        ripples=tuple(figures["i_dc_ripple_pct"] or 0.0 for figures in map(ripple_metrics, views, probes)),
        unrepeated=max(map(unrepeated_pct, views, probes), default=0.0),
        cell_spread=max((100 * np.ptp(cells) / cells.mean() for cells in gained if cells.any()), default=0.0),
    )
