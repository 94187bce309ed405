"""The emulator against the software plant, under the same gates and in closed loop; its area and speed."""

import argparse
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mmc_mpc
from mmc_mpc import hdl
from mmc_mpc.synthesis import ecp5, xilinx
from mmc_mpc.synthesis.area import total_area
from sim.built_in_scenarios import SCENARIOS
from sim.emulated.replay import replay

from . import random_converters, random_transformers

PERIODS = 8
IDEAL = {"circuit.c_node": 0}
FAULTS = list(SCENARIOS)[list(SCENARIOS).index("ac-short") :]
OF_A_RESISTOR = ("ac-short", "open-load")
OF_A_TRIP = ("tripped", "trip_channel", "trip_time", "i_dc_peak")
OF_A_RUN = ("i_dc_ripple_pct", "i_dc_mean", "cell_spread_pct", "i_magnetising_mean", "state")


def differences(converter: Any, scenario: dict[str, Any]) -> dict[str, float]:
    """The RMS error of each current and of the worst cell, in percent of rated, on the worse side."""
    with warnings.catch_warnings(action="ignore"):
        run = mmc_mpc.simulate(converter, engine="fixed", scenario=scenario)
    emulated, worst = replay(run), dict[str, float]()
    assert not emulated.overflow and not emulated.shoot_through
    for side in run.design.sides:
        rated = side.converter.ratings | {"i_circ": side.circuit.i_base}
        for name in ("i_dc", "i_ac", "i_circ", "v_cell"):
            error = emulated.arrays[side.prefix + name] - run.waveforms[side.prefix + name]
            share = 100 * np.sqrt(np.mean(error**2, axis=0)).max() / rated[name]
            worst[name] = max(worst.get(name, 0), share)
    return worst


def stepped(converter: mmc_mpc.Converter) -> dict[str, Any]:
    """From rest to rated power, and then to half of it, with unequal cells."""
    period = 1 / converter.modulator.f_ac
    event = {"at": PERIODS / 2 * period, "power": "50%"}
    return {"duration": PERIODS * period, "plant": {"c_cell_spread": 0.05}, "event": [event]}


def drawn(seed: int) -> mmc_mpc.Converter:
    """A transformer for every fourth seed. The emulator has no node capacitance."""
    if seed % 4:
        return mmc_mpc.load_converter(random_converters.draw(seed)[0], IDEAL)
    return mmc_mpc.load_converter(random_transformers.draw(seed)[0], IDEAL | {"secondary.c_node": 0})


def same_gates(name: str | int) -> None:
    converter = drawn(name) if isinstance(name, int) else mmc_mpc.load_converter(name)
    try:
        found = differences(converter, stepped(converter))
        print(f"{name}:", ", ".join(f"{key} {value:.3f}%" for key, value in found.items()), flush=True)
    except mmc_mpc.InputError as error:
        print(f"{name}: refused: {error}", flush=True)


def closed_loop(name: str, scenarios: Sequence[str]) -> None:
    """Each figure is the emulator's, and then the simulator's."""
    with mmc_mpc.Board("sim", name, emulate=True) as board, warnings.catch_warnings(action="ignore"):
        for scenario in scenarios:
            if board.design.rating and scenario in OF_A_RESISTOR:
                continue
            runs = board.play(scenario), mmc_mpc.simulate(name, scenario=scenario, engine="fixed")
            tripped = any(run.metrics["tripped"] for run in runs)
            keys = [key for key in runs[0].metrics if key.endswith(OF_A_TRIP if tripped else OF_A_RUN)]
            pairs = (" / ".join(_text(run.metrics[key]) for run in runs) for key in keys)
            print(f"{name} {scenario}:", *map("{} {};".format, keys, pairs), flush=True)


def area(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        mmc_mpc.export(name, board="skoll", emulate=True, out=(folder := Path(scratch)))
        cells = xilinx.synthesise((folder / "top.v").read_text("utf-8"), "top", folder)
        print(f"{name}: {total_area(cells)}, {xilinx.logic_delay_ns('top', folder)} ns", flush=True)


def route(name: str) -> None:
    """On the largest ECP5, since the others have too few multipliers."""
    with tempfile.TemporaryDirectory() as scratch:
        print(
            f"{name}: {ecp5.routed_mhz(hdl.emulator(name), 100e6, Path(scratch), '85k'):.0f} MHz", flush=True
        )


def _text(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("gates", "loop", "faults", "area", "route"))
    parser.add_argument("converters", nargs="*", default=["mvdc", "lab", "sst", "sst-lab"])
    parser.add_argument("--count", type=int, default=20, help="random designs, under the same gates")
    parser.add_argument("--first-seed", type=int, default=random_converters.PUBLISHED)
    parser.add_argument("--scenario", action="append", help="in place of the study's own")
    given = parser.parse_args()
    if given.study == "gates":
        for name in (*given.converters, *range(given.first_seed, given.first_seed + given.count)):
            same_gates(name)
        return
    for name in given.converters:
        if given.study in ("area", "route"):
            (area if given.study == "area" else route)(name)
        else:
            closed_loop(name, given.scenario or (FAULTS if given.study == "faults" else ["default"]))


if __name__ == "__main__":
    main()
