"""The limiter and the sensor check: the tables of `docs/evidence.md`, on the `fixed` engine.

python -m benchmarks.safety [--first-seed N] [--scale PART] [writes | healthy | sensors | false_trips ...]
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import Parallel, delayed

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.laws import Law
from mmc_mpc.checking.playing import Outcome, play
from sim.built_in_scenarios import real_parts
from sim.run import run
from sim.scenario_reader import load_scenario

from .misuse import SENSOR_FAULTS, NoiseLaw, honest_sensors, lying_sensor, wild_writes
from .random_converters import PUBLISHED, Data, draw, full_steps

FIRST_SEED = PUBLISHED + 2000
BUILT_INS = ("mvdc", "lab")
LOADS, PERIODS = (0.05, 0.2, 0.6, 1), (0, 8.3)
Name = str | int  # a built-in, or the seed of a random converter
Row = Iterable[object]


def design_of(name: Name, law: str | type[Law] = "enhanced") -> Design:
    source = name if isinstance(name, str) else draw(name)[0]
    return (
        Design(load_converter(source, {"control.law": law}))
        if isinstance(law, str)
        else Design(load_converter(source), law)
    )


def in_parallel(work: Callable[..., list[Any]], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    return [
        result for results in Parallel(n_jobs=-1)(delayed(work)(*job) for job in jobs) for result in results
    ]


def peaks(design: Design, outcome: Outcome) -> tuple[float, float]:
    """Of i_dc and i_ac, in percent of their trip levels."""
    i_dc, i_ac = (
        100 * outcome.extremes[f"{i}_peak"] / design.converter.limits[f"{i}_max"] for i in ("i_dc", "i_ac")
    )
    return i_dc, i_ac


def commanded(name: Name, law: str | type[Law], seeds: range) -> list[tuple[float, float, bool, str]]:
    design, results = design_of(name, law), []
    for seed in seeds:
        scenario = wild_writes(design.converter, seed) | ({"event": []} if law is NoiseLaw else {})
        outcome = play(design, scenario, "fixed")
        results.append((*peaks(design, outcome), bool(outcome.tripped), f"{name}, {seed}"))
    return results


def writes(first: int, scale: float) -> Iterator[Row]:
    yield "source", "converter", "runs", "trips", "peak i_dc", "peak i_ac", "over 110%", "worst"
    for law, count in (("enhanced", 400), ("paper", 100), (NoiseLaw, 100)):
        half = max(round(scale * count / 2), 1)
        sets: dict[str, list[tuple[Name, range]]] = {
            f"`{name}`": [(name, range(start, start + half)) for start in (first, first + half)]
            for name in BUILT_INS
        }
        sets["random"] = [
            (seed, range(10 * seed, 10 * seed + 10)) for seed in range(first, first + half // 2 + 1)
        ]
        for title, jobs in sets.items():
            found = in_parallel(commanded, ((name, law, seeds) for name, seeds in jobs))
            i_dc, i_ac, tripped, _ = zip(*found, strict=True)
            over = sum(max(result[:2]) > 110 for result in found)
            source = f"Writes, with `{law}`" if isinstance(law, str) else "A law of noise"
            yield (
                source,
                title,
                len(found),
                sum(tripped),
                f"{max(i_dc):.0f}%",
                f"{max(i_ac):.0f}%",
                over,
                max(found)[-1],
            )


def measured(design: Design, scenario: Data | str) -> dict[str, Any]:
    return run(design, load_scenario(scenario, design.converter), "fixed", gate_log=False).metrics


def limited(name: Name, law: str) -> list[str]:
    """For each healthy run, its name if the limiter acted."""
    design = design_of(name, law)
    scenarios: dict[str, Data | str] = {
        name: name for name in ("default", "step-up", "real-parts", "soft-start")
    }
    if isinstance(name, int):
        scenarios = {}
    if law != "paper":
        scenarios["full steps"] = full_steps(design.converter, 0.7, real_parts(design.converter))
    return [
        f"{name} {title}" if measured(design, s)["limited_time"] else "" for title, s in scenarios.items()
    ]


def healthy(first: int, scale: float) -> Iterator[Row]:
    yield "converters", "law", "runs", "limited"
    sets: list[tuple[str, str, Iterable[Name]]] = [
        ("built-in", law, BUILT_INS) for law in ("enhanced", "paper", "open")
    ]
    for title, law, names in [*sets, ("random", "enhanced", range(first, first + round(100 * scale)))]:
        found = in_parallel(limited, ((name, law) for name in names))
        yield title, f"`{law}`", len(found), "; ".join(filter(None, found)) or 0


def with_a_liar(name: Name, channel: str, fault: str) -> list[tuple[str, float, float, float]]:
    """For each load and instant: the ending, and the peaks of i_dc, i_ac and the cells over their limits."""
    design, results = design_of(name), []
    for load in LOADS:
        for periods in PERIODS:
            scenario = lying_sensor(design.converter, channel, fault, load, periods)
            outcome = play(design, scenario, "fixed")
            ending = f"`{outcome.tripped}`" + ("" if outcome.channel == channel else f" ON {outcome.channel}")
            if not outcome.tripped:
                metrics = measured(design, scenario)
                off = abs(metrics["power"] / design.circuit.power - load)
                ending = (
                    "harmless" if off <= 0.1 and metrics["i_dc_ripple_pct"] < 10 else f"HARMFUL at {load:.0%}"
                )
            cell = 100 * outcome.extremes["v_cell_max"] / design.converter.limits["v_cell_max"]
            results.append((ending, *peaks(design, outcome), cell))
    return results


def sensors(first: int, scale: float) -> Iterator[Row]:
    yield "sensor", "fault", "endings", "peak i_dc", "peak i_ac", "highest cell"
    names = [*BUILT_INS, *range(first, first + round(2 * scale))]
    for channel in ("v_dc", "i_dc", "i_ac", "ap1"):
        for fault in SENSOR_FAULTS:
            endings, *extremes = zip(
                *in_parallel(with_a_liar, ((name, channel, fault) for name in names)), strict=True
            )
            counts = ", ".join(f"{count} {ending}" for ending, count in Counter(endings).most_common())
            yield channel, fault, counts, *(f"{max(values):.0f}%" for values in extremes)


def with_honest_sensors(name: Name, seeds: range) -> list[str]:
    design = design_of(name)
    endings = (
        (seed, play(design, honest_sensors(design.converter, seed), "fixed").tripped) for seed in seeds
    )
    return [f"{tripped} ({name}, {seed})" if tripped else "" for seed, tripped in endings]


def false_trips(first: int, scale: float) -> Iterator[Row]:
    yield "converters", "runs", "trips"
    batches = range(first, first + max(round(scale * 40), 1))
    sets: dict[str, list[tuple[Name, int]]] = {
        f"`{name}`": [(name, n) for n in batches] for name in BUILT_INS
    }
    sets["random"] = [(seed, seed) for seed in range(first, first + 3 * len(batches))]
    for title, jobs in sets.items():
        found = in_parallel(with_honest_sensors, ((name, range(50 * n, 50 * n + 50)) for name, n in jobs))
        yield title, len(found), "; ".join(filter(None, found)) or 0


STUDIES = {study.__name__: study for study in (writes, healthy, sensors, false_trips)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    options = parser.parse_args()
    for name in options.studies:
        print()
        for number, row in enumerate(STUDIES[name](options.first_seed, options.scale)):
            cells = list(map(str, row))
            print(f"| {' | '.join(cells)} |" + ("" if number else f"\n{'| --- ' * len(cells)}|"), flush=True)


if __name__ == "__main__":
    main()
