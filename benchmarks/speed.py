"""CPU time of the engines against ngspice's, or of the command against another checkout's, in one run.

    python -m benchmarks.speed
    python -m benchmarks.speed --against CHECKOUT [--float SECONDS] [--rtl SECONDS] [--turns COUNT]

ngspice runs the `mvdc` circuit in open loop at a 10 ns step. The engines run it under the enhanced law.
If pulsim is installed, it runs ngspice's circuit too.
"""

import argparse
import importlib.util
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim import ngspice
from sim.built_in_scenarios import real_parts
from sim.cache import cache_directory
from sim.run import run
from sim.scenario_reader import load_scenario

from . import pulsim_peer

ROOT = Path(__file__).resolve().parents[1]
TRIES = 7
ONE_SECOND = (
    "import resource, mmc_mpc; mmc_mpc.simulate(scenario={'duration': 1}, engine='float', out='.');"
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
)


def cpu_seconds(action: Callable[..., object], *arguments: object) -> float:
    """Of this process, and of those that it starts."""

    def used() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    action(*arguments)
    return used() - before


def engine_cpu(
    engine: str,
    duration: float,
    settings: dict[str, Any] | None = None,
    scenario: dict[str, Any] | None = None,
) -> float:
    """Simulating and computing the metrics, without the build."""
    converter = load_converter("mvdc", settings)
    loaded = load_scenario({"duration": duration, **(scenario or {})}, converter)
    return run(Design(converter), loaded, engine).timings["cpu"]


def against_ngspice() -> None:
    design = Design(load_converter("mvdc"))
    short, long = (cpu_seconds(ngspice.solve, ngspice.open_loop_netlist(design, t)) for t in (1e-3, 5e-3))
    reference = (long - short) / 4e-3
    print("| engine | CPU seconds a simulated second | against ngspice | first build | later start-up |")
    print("| --- | --- | --- | --- | --- |")
    print(f"| ngspice | {reference:.0f} | | | |")

    def row(name: str, rate: float, times: str = "|") -> None:
        print(f"| {name} | {rate:.4g} | {reference / rate:.1f} times | {times} |", flush=True)

    for step in (10e-9, 100e-9) if importlib.util.find_spec("pulsim") else ():
        short, long = (cpu_seconds(pulsim_peer.i_dc, design, steps * step, step) for steps in (8e4, 2.4e5))
        row(f"pulsim, at {step * 1e9:.0f} ns", (long - short) / (1.6e5 * step))
    for engine, duration in (("float", 0.3), ("fixed", 0.3), ("rtl", 0.03)):
        build, start = (cpu_seconds(engine_cpu, engine, 4e-4) for _ in range(2))
        row(f"`{engine}`", engine_cpu(engine, duration) / duration, f"{build:.1f} s | {start:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        through_the_command(ROOT, "float", 1, Path(folder))  # builds
        row("`float`, through the command", through_the_command(ROOT, "float", 1, Path(folder)).cpu)


class Times(NamedTuple):
    cpu: float
    wall: float


def through_the_command(checkout: Path, engine: str, duration: float | None, folder: Path) -> Times:
    """With Python's start, every file and the report. With no duration, of the default scenario.

    What is built or compiled stays in ``folder``, Python's bytecode too, as it would for a user.
    """
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "mmc_mpc", "simulate", "--engine", engine]
    if duration:
        (folder / "steady.toml").write_text(f"duration = {duration}", encoding="utf-8")
        command += ["--scenario", "steady.toml"]
    places = {
        "PYTHONPATH": checkout,
        "MMC_MPC_CACHE": folder / "cache",
        "PYTHONPYCACHEPREFIX": folder / "pyc",
    }
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | {k: str(v) for k, v in places.items()}
    began = time.perf_counter()
    cpu = cpu_seconds(
        partial(subprocess.run, cwd=folder, env=environment, capture_output=True, check=True), command
    )
    return Times(cpu, time.perf_counter() - began)


def against_checkout(other: Path, durations: dict[str, float], turns: int) -> None:
    """The two take turns, since a machine's speed drifts. Each figure is the median of the turns."""
    print("| run | CPU seconds: here, there | times as fast | wall seconds: here, there | times as fast |")
    print("| --- " * 5 + "|")

    def row(name: str, pairs: list[list[Times]]) -> None:
        cells = []
        for here, there in np.transpose(pairs):
            ratios = there / here
            spread = f" ({ratios.min():.2f} to {ratios.max():.2f})" * (len(pairs) > 1)
            cells += [f"{np.median(here):.3g}, {np.median(there):.3g}", f"{np.median(ratios):.2f}{spread}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    with tempfile.TemporaryDirectory() as folder:

        def turn(engine: str, duration: float | None) -> list[Times]:
            checkouts = {"here": ROOT, "there": other.resolve()}
            return [through_the_command(c, engine, duration, Path(folder, n)) for n, c in checkouts.items()]

        turn("float", durations["float"])  # builds the simulator and the law
        row("`float`, the default scenario", [turn("float", None) for _ in range(turns)])
        for engine, duration in durations.items():
            if duration and engine == "rtl":
                row("`rtl`, its first build and 1 ms", [turn(engine, 1e-3)])
            if duration:
                row(f"`{engine}`, {duration:g} s", [turn(engine, duration) for _ in range(turns)])


def fresh_cpu(*arguments: Any) -> float:
    """In a new process. An old one has freed memory that a short run gets without page faults."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(engine_cpu, arguments)


def ratio(larger: tuple[Any, ...], smaller: tuple[Any, ...]) -> str:
    """The median and the range of several tries, since a machine's speed drifts."""
    ratios = sorted(fresh_cpu(*larger) / fresh_cpu(*smaller) for _ in range(TRIES))
    return f"{ratios[TRIES // 2]:.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})"


def scaling() -> None:
    sixty_four = {"circuit.cells_per_arm": 64, "circuit.c_cell": 800e-6}
    print("| engine | ten times the duration | N = 64 against N = 8 | real parts against ideal |")
    print("| --- " * 4 + "|")
    on_real_parts = {"plant": real_parts(load_converter("mvdc"))}
    for engine, duration in (("float", 0.3), ("rtl", 0.004)):
        longer = ratio((engine, 10 * duration), (engine, duration))
        # The same f_sw makes eight times the edges, so a shorter run keeps the gate log within its limit.
        larger = ratio((engine, duration / 4, sixty_four), (engine, duration / 4))
        real = ratio((engine, duration, None, on_real_parts), (engine, duration))
        print(f"| `{engine}` | {longer} | {larger} | {real} |")

    built = set(cache_directory().iterdir())
    engine_cpu("rtl", 1e-3, None, {"power": 1e5, "plant": {"l_dc": 1.3, "c_cell_spread": 0.1}})
    added = set(cache_directory().iterdir()) - built
    print(f"\nAnother scenario and plant added {len(added)} files to the cache")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="time the command here and there")
    for engine, duration in (("float", 1.0), ("rtl", 0.1)):
        text = f"simulated on this engine; 0 leaves it out (default: {duration})"
        parser.add_argument(f"--{engine}", type=float, default=duration, metavar="SECONDS", help=text)
    parser.add_argument("--turns", type=int, default=3, metavar="COUNT", help="of each checkout (default: 3)")
    given = parser.parse_args()
    if given.against and not (given.against / "mmc_mpc").is_dir():
        parser.error(f"--against: {given.against} has no folder mmc_mpc, so it is no checkout")
    if given.turns < 1:
        parser.error("--turns: give at least 1")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    if given.against:
        against_checkout(given.against, {"float": given.float, "rtl": given.rtl}, given.turns)
        return
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MMC_MPC_CACHE"] = folder
        against_ngspice()
        print()
        scaling()
        kilobytes = int(subprocess.check_output([sys.executable, "-c", ONE_SECOND], cwd=folder))
        print(f"A simulated second, with its gate log and report, needs {kilobytes / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
