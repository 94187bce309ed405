"""CPU time of the engines against ngspice's, in one run.

    python -m benchmarks.speed

ngspice runs the `mvdc` circuit in open loop at a 10 ns step. The engines run it under the enhanced law.
If pulsim is installed, it runs ngspice's circuit too.
"""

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
from pathlib import Path
from typing import Any

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim import ngspice
from sim.built_in_scenarios import real_parts
from sim.cache import cache_directory
from sim.run import run
from sim.scenario_reader import load_scenario

from . import pulsim_peer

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
    row("`float`, through the command", cpu_seconds(one_second_through_the_command))


def one_second_through_the_command() -> None:
    """With Python's start, every file and the report."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "second.toml").write_text("duration = 1", encoding="utf-8")
        command = ["simulate", "--scenario", "second.toml", "--engine", "float"]
        subprocess.run(
            [sys.executable, "-m", "mmc_mpc", *command], cwd=folder, capture_output=True, check=True
        )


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
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MMC_MPC_CACHE"] = folder
        against_ngspice()
        print()
        scaling()
        kilobytes = int(subprocess.check_output([sys.executable, "-c", ONE_SECOND], cwd=folder))
        print(f"A simulated second, with its gate log and report, needs {kilobytes / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
