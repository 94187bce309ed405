"""The transformer's figures of `docs/evidence.md`.

python -m benchmarks.transformer [ENGINE] [RANDOM_COUNT]

It draws their picture as out/transformer.png. On rtl, each random transformer takes a minute or two to build.
Their longer runs are on the fixed engine.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import mmc_mpc
from benchmarks.random_converters import PUBLISHED
from benchmarks.random_transformers import black_start, draw, light_load, loaded_starts
from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from mmc_mpc.report import new_figure
from mmc_mpc.simulation import plots
from sim.built_in_scenarios import real_plants
from sim.run import run
from sim.scenario_reader import load_scenario

Data = dict[str, Any]
LOADS = (-1, -0.75, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 0.75, 1)
INSTANTS = [(index * 0.618) % 1 for index in range(8)]


def play(converter: Converter, scenario: Data, engine: str) -> Data:
    design = Design(converter)
    result = run(design, load_scenario(scenario, converter), engine, gate_log=False)
    metrics, rows = result.metrics, round(0.02 / 1e-6)
    magnetising = result.waveforms["i_magnetising"]
    means = [abs(magnetising[start : start + rows].mean()) for start in range(rows, len(magnetising), rows)]
    sides = [(side.prefix, side) for side in design.sides]
    return metrics | {
        "ripple": max(metrics[f"{prefix}i_dc_ripple_pct"] for prefix, _ in sides),
        "spread": max(metrics[f"{prefix}cell_spread_pct"] for prefix, _ in sides),
        "i_ac": max(metrics[f"{p}i_ac_peak"] / side.converter.ratings["i_ac"] for p, side in sides),
        "i_dc": max(metrics[f"{p}i_dc_peak"] / side.circuit.i_base for p, side in sides),
        "cells": max(
            100 * abs(metrics[f"{p}v_cell_{end}"] / side.circuit.v_cell - 1)
            for p, side in sides
            for end in ("min", "max")
        ),
        "bus_error": 100 * abs(metrics["secondary_v_dc_mean"] / sides[1][1].circuit.v_dc - 1),
        "power_error": abs(metrics["power_error_pct"] or 0),
        "settling_ms": 1e3 * metrics["settling_time"] if metrics["settling_time"] is not None else np.inf,
        "magnetising_first": means[0] if means else 0,
        "magnetising_last": means[-1] if means else 0,
        "magnetising_most": max(means, default=0),
    }


def real(converter: Converter, seed: int) -> Data:
    plants = real_plants(converter)
    return plants | {"plant": plants["plant"] | {"seed": PUBLISHED + seed}}


def studies(name: str) -> Iterator[tuple[str, list[Data], tuple[str, ...]]]:
    """Each study's title, its scenarios, and the figures of which it shows the worst."""
    converter = load_converter(name)
    rated, period = converter.circuit.power, 1 / converter.modulator.f_ac
    steady = [{"duration": 50 * period, "power": load * rated} for load in LOADS]
    yield "steady", [s | {"plant": {"seed": PUBLISHED}} for s in steady], ("ripple", "power_error")
    yield (
        "steady, real parts",
        [s | real(converter, n) for n, s in enumerate(steady)],
        ("ripple", "power_error"),
    )

    def event(first: Data, instant: float, periods: float, **change: Any) -> Data:
        return first | {
            "duration": (20 + periods) * period,
            "event": [{"at": (20 + instant) * period, **change}],
        }

    signs = [(-1) ** n for n in range(len(INSTANTS))]
    reversals = [
        event({"power": s * rated}, at, 15, power=-s * rated) for s, at in zip(signs, INSTANTS, strict=True)
    ]
    yield "reversal", reversals, ("settling_ms", "i_ac")
    steps = [
        event({"load": load, "load_power": before * rated}, at, 20, load_power=after * rated)
        for load in ("resistive", "constant_power")
        for (before, after), at in zip(((0, 0.5), (0.5, 1), (1, 0.5), (0.5, 0)), INSTANTS, strict=False)
    ]
    yield "load step", steps, ("secondary_v_dc_deviation_pct", "settling_ms")
    black = {"start": "black", "duration": 100 * period}
    starts = [
        black | {"load_power": load * rated} | parts
        for load in (0, 0.25)
        for parts in ({}, real(converter, 0))
    ]
    yield "black start", starts, ("i_ac", "i_dc", "settling_ms")
    yield "loaded start", list(loaded_starts(converter, real(converter, 0))), ("i_ac", "i_dc", "bus_error")
    ends = [
        event({"power": s * rated} | real(converter, 1), at, 6, **change)
        for change in ({"command": "stop"}, {"command": "block"})
        for s, at in zip(signs[:2], INSTANTS[1:], strict=False)
    ]
    yield "stop and block", ends, ("cells",)
    if name == "sst":
        drift = ("magnetising_first", "magnetising_last", "magnetising_most", "spread")
        for ms in (200, 1000):
            long = [{"duration": ms / 1e3, "power": s * rated} | real(converter, 2 + s) for s in (1, -1)]
            yield f"{ms} ms, real parts", long, drift


def show(title: str, results: list[Data], figures: tuple[str, ...]) -> None:
    trips = sum(metrics["tripped"] not in (None, "blocked") for metrics in results)
    worst = ", ".join(f"{figure} {max(metrics[figure] for metrics in results):.3g}" for figure in figures)
    print(f"{title}: {len(results)} runs, {trips} trips; worst {worst}", flush=True)


def draw_reversal(engine: str, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    chart = plots.transformer(
        mmc_mpc.simulate("sst", scenario="reversal", engine=engine), "", 13.2e-3, 17.2e-3
    )
    figure, grid = new_figure(len(chart.axes), height=6.5, sharex=True)
    for drawn, axes in zip(grid, chart.axes, strict=True):
        for line in axes.lines:
            drawn.plot(line.x, line.y, label=line.name, alpha=0.75)
        drawn.set_ylabel(axes.title)
        if len(axes.lines) > 1:
            drawn.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False, fontsize=9)
    grid[-1].set_xlabel(chart.x_title)
    figure.savefig(path, dpi=100)


def main(engine: str, count: int) -> None:
    draw_reversal(engine, Path("out/transformer.png"))
    parallel = Parallel(n_jobs=-1)
    for name in ("sst", "sst-lab"):
        for title, scenarios, figures in studies(name):
            results = parallel(
                delayed(play)(load_converter(name), scenario, engine) for scenario in scenarios
            )
            show(f"{name}, {title}", results, figures)
    if not count:
        return
    seeds = range(PUBLISHED, PUBLISHED + count)
    for title, case, on, figures in (
        ("held at light load", light_load, "fixed", ("ripple", "spread")),
        ("black start", black_start, "fixed", ("i_ac", "i_dc")),
        ("steady", draw, engine, ("ripple",)),
    ):
        results = parallel(delayed(play)(*case(seed), on) for seed in seeds)
        show(f"random, {title}", results, figures)
        for figure in figures:
            values = np.percentile([metrics[figure] for metrics in results], [50, 90])
            print(f"  median and 90th percentile of {figure}:", values.round(2), flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "rtl", int(sys.argv[2]) if len(sys.argv) > 2 else 50)
