"""Runs the enhanced law on converters drawn at random, each with wrong parts.

python -m benchmarks.other_converters [COUNT]
"""

import sys
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.random_converters import Spans, draw_settings
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.run import run
from sim.scenario_reader import load_scenario

SHOWN = ("i_dc_h2_pct", "i_dc_h4_pct", "i_dc_distortion_pct", "power_error_pct", "cell_spread_pct")


def draw(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A converter's settings, with per-unit values on either side of the built-ins', and its scenario."""
    rng = np.random.default_rng(seed)
    settings = draw_settings(rng, Spans(cells=5, v_dc=1500, i_dc=20, l_loop=0.02, c_cell=3))
    cells, f_ac = settings["circuit.cells_per_arm"], settings["modulator.f_ac"]
    stray, power = float(rng.choice([0.7, 1.3])), settings["circuit.power"] * rng.uniform(0.5, 1)
    plant = {
        "l_dc": stray,
        "l_arm": stray,
        "l_ac": float(rng.choice([0.7, 1.3])),
        "c_cell": float(rng.choice([0.8, 1.2])),
        "c_cell_spread": 0.1,
        "seed": seed,
    }
    return settings, {"duration": max(0.03, (cells + 25) / f_ac), "power": power, "plant": plant}


def measure(seed: int) -> dict[str, Any]:
    settings, scenario = draw(seed)
    converter = load_converter("mvdc", settings)
    return run(Design(converter), load_scenario(scenario, converter), "fixed", gate_log=False).metrics


def main(count: int) -> None:
    results = Parallel(n_jobs=-1)(delayed(measure)(seed) for seed in range(count))
    healthy = {seed: metrics for seed, metrics in enumerate(results) if not metrics["tripped"]}
    over = [seed for seed, m in healthy.items() if max(m["i_dc_h2_pct"], m["i_dc_h4_pct"]) > 0.5]
    print(f"{count} converters, {count - len(healthy)} tripped; 2ω or 4ω over 0.5% on seeds {over}")
    print("| metric | median | 95th percentile | worst |\n| --- | --- | --- | --- |")
    for name in SHOWN:
        figures = np.percentile([abs(metrics[name]) for metrics in healthy.values()], [50, 95, 100])
        print(f"| {name} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
