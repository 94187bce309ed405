"""How often `mmc-mpc check` is wrong, against runs that it has not seen.

python -m benchmarks.check_accuracy [--count 40] [--first N] [--jobs N] [--advice]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.stability import analyse
from mmc_mpc.checking import TRIAL_TIME
from mmc_mpc.checking.advice import advise
from mmc_mpc.checking.analysis import ADVICE_TIME
from mmc_mpc.checking.examination import examine
from mmc_mpc.checking.findings import REACH, of_stability
from mmc_mpc.checking.playing import play
from sim.built_in_scenarios import real_parts
from sim.scenario import cell_names

from .random_converters import PUBLISHED, Data, draw, full_steps, steady

SETS = ("random", "harsher")


@dataclass(frozen=True)
class Comparison:
    family: str
    seed: int
    warning: str | None
    """What `check` found; None if it says fine."""
    fault: str | None
    """What the independent runs found: a trip, or REACH."""
    settles: bool
    advice: tuple[bool, bool] | None
    """Whether `check` confirmed its advice, and whether the independent runs then pass."""


def harsher(seed: int) -> Converter:
    """The random converter, with one to three of its L, C, f_sw and dead time 2 to 8 times worse."""
    converter, rng = draw(seed)[0], np.random.default_rng([seed, 1])
    c, m = converter.circuit, converter.modulator
    while True:
        factor = np.exp(rng.uniform(np.log(2), np.log(8), 4)).tolist()
        changes = [
            {"circuit.l_dc": c.l_dc / factor[0], "circuit.l_arm": c.l_arm / factor[0]},
            {"circuit.c_cell": c.c_cell / factor[1]},
            {"modulator.f_sw": max(round(m.f_sw / factor[2], -2), 2 * m.f_ac)},
            {"modulator.dead_time": m.dead_time * factor[3]},
        ]
        chosen = rng.choice(4, rng.integers(1, 4), replace=False)
        try:
            return load_converter(converter, {k: v for index in chosen for k, v in changes[index].items()})
        except InputError:
            continue


def independent_runs(converter: Converter, seed: int) -> Iterator[tuple[str, Data]]:
    """They share no scenario, seed or instant with the trials of `check`."""
    rng, period = np.random.default_rng([seed, 2]), 1 / converter.modulator.f_ac

    def plant(real: bool) -> Data:
        return (real_parts(converter) if real else {}) | {"seed": int(rng.integers(1000, 2**31))}

    def held(load: float, real: bool) -> Data:
        return steady(converter, load, 0) | {"plant": plant(real)}

    yield "rated", held(1, True) | {"duration": 150 * period}
    for real in (True, False):
        yield "steady", held(rng.uniform(0, 1), real)
        yield "steady", held(rng.uniform(0, 1), real) | {"duration": 80 * period}
        for _ in range(3):
            yield "steps", full_steps(converter, rng.uniform(0, 1), plant(real))
    for real, load in ((True, 1), (True, rng.uniform(0, 1)), (False, rng.uniform(0, 1))):
        events = []
        for index in range(32):
            kind = ("i_dc", "v_dc", "i_ac", "v_cell")[index % 4]
            high = converter.limits[f"{kind}_max"]
            low = converter.limits.get(f"{kind}_min", -high)
            cell = str(rng.choice(cell_names(converter.circuit.cells_per_arm)))
            events.append(
                {
                    "at": (10 + 1.5 * index + rng.uniform(0, 0.5)) * period,
                    "fault": "glitch",
                    "channel": cell if kind == "v_cell" else kind,
                    "reading": low + (high - low) * (0.002 if index // 4 % 2 else 0.998),
                }
            )
        yield "wrong samples", held(load, real) | {"duration": 60 * period, "event": events}


def first_fault(design: Design, seed: int) -> str | None:
    short = False
    for name, scenario in independent_runs(design.converter, seed):
        outcome = play(design, scenario, "fixed")
        if outcome.tripped:
            return f"{outcome.tripped} ({name})"
        short |= name == "rated" and outcome.out_of_reach
    return REACH if short else None


def compare(family: str, seed: int, follows_advice: bool) -> Comparison:
    design = Design(draw(seed)[0] if family == "random" else harsher(seed))
    # The steps of `check`, less the margins, which are slow and decide nothing.
    stability, trials = analyse(design, margins=False), examine(design)
    finding = trials.finding or of_stability(stability)
    followed = None
    if finding and follows_advice:
        advice = advise(design, finding, trials.length, ADVICE_TIME * TRIAL_TIME)
        followed = (
            advice.confirmed,
            not first_fault(Design(load_converter(design.converter, advice.settings)), seed),
        )
    warning = finding.text if finding else None if trials.length else "not tried"
    settles = all(case.settles for case in stability.cases)
    return Comparison(family, seed, warning, first_fault(design, seed), settles, followed)


def report(results: list[Comparison]) -> None:
    rows: dict[str, Callable[[Comparison], object]] = {
        "Says fine, and the runs pass": lambda r: not r.warning and not r.fault,
        "Says fine, but a run trips": lambda r: not r.warning and r.fault not in (None, REACH),
        "Says fine, but rated power is out of reach": lambda r: not r.warning and r.fault == REACH,
        "Warns, and a run trips": lambda r: r.warning and r.fault not in (None, REACH),
        "Warns, and rated power is out of reach": lambda r: r.warning and r.fault == REACH,
        "Warns, but the runs pass": lambda r: r.warning and not r.fault,
        "Newton's method finds both steady states": lambda r: r.settles,
    }
    if any(result.advice for result in results):
        rows |= {
            "Confirmed advice, and the runs then pass": lambda r: r.advice == (True, True),
            "Confirmed advice, but the runs then fail": lambda r: r.advice == (True, False),
            "Estimated advice, and the runs then pass": lambda r: r.advice == (False, True),
            "Estimated advice, but the runs then fail": lambda r: r.advice == (False, False),
        }
    print(f"| | {' | '.join(SETS)} |\n| --- | --- | --- |")
    for label, holds in rows.items():
        counts = (sum(bool(holds(r)) for r in results if r.family == family) for family in SETS)
        print(f"| {label} | {' | '.join(map(str, counts))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="How often `mmc-mpc check` is wrong.")
    parser.add_argument("--count", type=int, default=40, help="converters in each set")
    parser.add_argument("--first", type=int, default=PUBLISHED, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one for each core")
    parser.add_argument("--advice", action="store_true", help="also follow each warning's advice")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    work = (delayed(compare)(family, seed, given.advice) for seed in seeds for family in SETS)
    results = []
    for r in Parallel(n_jobs=given.jobs, return_as="generator")(work):
        results.append(r)
        if r.warning or r.fault:
            print(f"{r.family} {r.seed}: runs: {r.fault or 'pass'}; check: {r.warning or 'FINE'}", flush=True)
    report(results)


if __name__ == "__main__":
    main()
