"""The closed-loop tables of `docs/evidence.md`.

python -m benchmarks.closed_loop [ENGINE]
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from controller_dsp.description.reader import BUILT_IN, load_converter
from mmc_mpc import simulate

STEPS = {"mvdc": "default", "lab": "step-up"}
FAULTS = ("ac-short", "open-load", "dc-surge", "dc-sag", "stuck-sensor", "lost-adc", "fault-pin")
FAILED_PARTS = ("dc-short", "cell-short", "switch-open")


def measure(engine: str, name: str, scenario: str, settings: dict[str, Any]) -> dict[str, Any]:
    run = simulate(name, scenario=scenario, settings=settings, engine=engine, gate_log=False)
    v_cell, events = run.waveforms["v_cell"], run.scenario.events
    arms = v_cell[-len(v_cell) // 10 :].mean(axis=(0, 2))
    tripped_after = (
        run.metrics["trip_time"] - (events[0].at if events else 0) if run.metrics["tripped"] else None
    )
    return run.metrics | {"arm_spread_pct": 100 * np.ptp(arms) / arms.mean(), "tripped_after": tripped_after}


def table(engine: str, cases: Iterable[tuple[str, str, dict[str, Any]]], keys: Sequence[str]) -> None:
    cases = list(cases)
    results = Parallel(n_jobs=-1)(delayed(measure)(engine, *case) for case in cases)
    print(
        "\n| converter | scenario | settings | "
        + " | ".join(keys)
        + " |\n"
        + "| --- " * (3 + len(keys))
        + "|"
    )
    for case, metrics in zip(cases, results, strict=True):
        cells = [f"{value:.3g}" if isinstance(value, float) else value for value in map(metrics.get, keys)]
        print("| " + " | ".join(map(str, [*case, *cells])) + " |", flush=True)


def larger_cells(name: str, times: float) -> dict[str, Any]:
    sides = zip(("circuit", "secondary"), load_converter(name).sides, strict=False)
    return {f"{section}.c_cell": side.circuit.c_cell * times for section, side in sides}


def main(engine: str) -> None:
    table(
        engine,
        [
            (name, scenario, {"control.law": law})
            for name, step in STEPS.items()
            for scenario in (step, "real-parts")
            for law in ("enhanced", "paper")
        ],
        (
            *("i_dc_ripple_pct", "i_dc_total_ripple_pct", "cell_spread_pct"),
            *("i_dc_h2_pct", "i_dc_h4_pct", "i_dc_distortion_pct", "v_sigma_deviation_pct"),
            *("power_error_pct", "settling_periods", "tripped"),
        ),
    )
    table(
        engine,
        [(name, scenario, {}) for name in STEPS for scenario in (*FAULTS, *FAILED_PARTS, "soft-start")],
        ("tripped", "tripped_after", "i_dc_peak", "i_ac_peak", "v_cell_max", "v_cell_min"),
    )
    table(
        engine,
        [("sst", scenario, {}) for scenario in FAILED_PARTS],
        ("tripped", "tripped_after", "i_dc_peak", "secondary_i_dc_peak", "i_ac_peak", "v_cell_max"),
    )
    table(
        "fixed" if engine == "rtl" else engine,  # the same bits, and a second takes minutes on rtl
        [(name, "leaky-cell", {"control.balancing": on}) for name in STEPS for on in (True, False)],
        ("cell_spread_pct", "arm_spread_pct", "tripped", "tripped_after"),
    )
    table(
        engine,
        [
            (name, "real-parts", larger_cells(name, times))
            for name in BUILT_IN
            for times in (1, 3, 10, 30, 100)
        ],
        ("i_dc_ripple_pct", "secondary_i_dc_ripple_pct", "tripped"),
    )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "rtl")
