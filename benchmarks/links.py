"""Converters on links: their ripple, how soon a fault blocks the cells, and what bit errors do."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mmc_mpc
from controller_dsp.description.converter import ARMS
from sim.built_in_scenarios import real_plants

Data = dict[str, Any]
LINKED = {"gates.signals": "link"}
FIRST_SEED = 4000
SETTLED_PERIODS = 8
FAULTS: dict[str, Data] = {
    "the fibre to a cell is cut": {"fault": "link_lost", "fibre": "down"},
    "the fibre from it": {"fault": "link_lost", "fibre": "up"},
    "both": {"fault": "link_lost"},
    "the line to it is stuck lit": {"fault": "link_stuck", "fibre": "down"},
    "the line to it is garbled": {"fault": "link_garbled", "fibre": "down"},
    "its driver reports a fault": {"fault": "driver"},
    "the fault pin": {"fault": "pin"},
}


def on_real_parts(name: str, engine: str, scenario: Data, **plant: Any) -> mmc_mpc.Run:
    plants = real_plants(mmc_mpc.load_converter(name, LINKED))
    scenario = scenario | {table: own | plant for table, own in plants.items()}
    return mmc_mpc.simulate(name, settings=LINKED, engine=engine, scenario=scenario)


def switches(run: mmc_mpc.Run) -> Iterator[tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]]:
    """Of each side: the times of the gate log, and its insert and bypass gates as [time, cell]."""
    for side in run.design.sides:
        cycles, *gates = (run.waveforms[f"{side.prefix}gate_{x}"] for x in ("cycle", "insert", "bypass"))
        insert, bypass = (np.reshape(each, (len(cycles), -1)).astype(bool) for each in gates)
        yield cycles / side.timing.f_clk, insert, bypass


def last_on(run: mmc_mpc.Run, cell: int | None = None) -> float:
    """When a gate last turned off: of that cell of the first side, or of any."""
    ends = []
    for times, insert, bypass in list(switches(run))[: None if cell is None else 1]:
        on = (insert | bypass)[:, slice(None) if cell is None else [cell]].any(axis=1)
        ends.append(np.inf if on[-1] else times[np.flatnonzero(on)[-1] + 1])
    return float(max(ends))


def shortest_dead_time(run: mmc_mpc.Run) -> float:
    """Negative if both gates of a cell were ever on."""
    gaps = []
    for times, insert, bypass in switches(run):
        for first, second in zip(insert.T, bypass.T, strict=True):
            state = first + 2 * second
            changes = np.flatnonzero(np.diff(state)) + 1
            before, after = state[changes - 1], state[changes]
            if (after == 3).any():
                return -1.0
            gaps += [0.0] * bool((before * after).any())
            gaps += list(np.diff(times[changes])[before[1:] == 0])
    return float(min(gaps))


def highest_current(run: mmc_mpc.Run) -> float:
    """As a part of its trip level."""
    return max(
        run.metrics[f"{side.prefix}{name}_peak"] / side.converter.limits[f"{name}_max"]
        for side in run.design.sides
        for name in ("i_dc", "i_ac")
    )


def ripple(name: str, engine: str, seeds: range) -> None:
    rated = mmc_mpc.load_converter(name).circuit.power
    step = {"event": [{"at": 14e-3, "power": 0.9 * rated}]}
    runs = [on_real_parts(name, engine, step, seed=seed).metrics for seed in seeds]
    worst = [max(v for key, v in run.items() if key.endswith("i_dc_ripple_pct")) for run in runs]
    print(f"{name}: ripple median {np.median(worst):.2f}%, worst {max(worst):.2f}%", flush=True)


def faults(name: str, engine: str, seeds: range) -> None:
    converter = mmc_mpc.load_converter(name)
    period, cells = 1 / converter.modulator.f_ac, converter.circuit.cells_per_arm
    for title, fault in FAULTS.items():
        rows, ends = [], set()
        for seed in seeds:
            rng = np.random.default_rng(seed)
            at, cell = (SETTLED_PERIODS + rng.random()) * period, int(rng.integers(4 * cells))
            channel = f"{ARMS[cell // cells]}{cell % cells + 1}"
            event = {"at": at, "channel": channel, **fault}
            run = on_real_parts(name, engine, {"duration": at + 30e-6, "event": [event]}, seed=seed)
            tripped = run.metrics["trip_time"]
            ends.add(
                (run.metrics["tripped"], "named" if run.metrics["trip_channel"] == channel else "not named")
            )
            times = last_on(run, cell) - at, tripped - at, last_on(run) - tripped
            rows.append((*(1e6 * time for time in times), 100 * highest_current(run)))
        blocked, trip, off, current = np.max(rows, axis=0)
        print(
            f"{name}, {title}: blocked in {blocked:.2f} us, tripped in {trip:.2f} us, all off {off:.2f} us "
            f"later, currents {current:.0f}% of their limits; {sorted(ends)}",
            flush=True,
        )


def errors(name: str, engine: str, seeds: range) -> None:
    for rate in (1e-5, 1e-4):
        runs = [on_real_parts(name, engine, {}, seed=seed, bit_error_rate=rate) for seed in seeds]
        ends = [
            f"{run.metrics['tripped']} at {run.metrics['trip_time']}"
            for run in runs
            if run.metrics["tripped"]
        ]
        print(
            f"{name}, {rate:g}: shortest dead time {1e9 * min(map(shortest_dead_time, runs)):.0f} ns, "
            f"currents {100 * max(map(highest_current, runs)):.0f}% of their limits; {ends or 'no trip'}",
            flush=True,
        )


STUDIES = {study.__name__: study for study in (ripple, faults, errors)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--converters", nargs="+", default=["lab", "mvdc", "sst", "sst-lab"])
    parser.add_argument("--engine", default="rtl")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--count", type=int, default=3)
    given = parser.parse_args()
    for study in given.studies:
        for name in given.converters:
            STUDIES[study](name, given.engine, range(given.first_seed, given.first_seed + given.count))


if __name__ == "__main__":
    main()
