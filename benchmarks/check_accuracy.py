"""How often `mmc-mpc check` is wrong, against runs that it has not seen.

python -m benchmarks.check_accuracy [--count 40] [--first N] [--jobs N] [random | harsher | wide ...]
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
from controller_dsp.stability import Stability, analyse, load_cases
from mmc_mpc.checking.advice import advise
from mmc_mpc.checking.examination import examine, instability, put_to_the_test
from mmc_mpc.checking.findings import HIGH_RIPPLE_PCT, REACH, Finding
from mmc_mpc.checking.playing import play
from sim.built_in_scenarios import real_parts, real_plants
from sim.scenario import cell_names

from .random_converters import PUBLISHED, Data, draw, full_steps, steady
from .random_transformers import wide


@dataclass(frozen=True)
class Comparison:
    family: str
    seed: int
    warning: str | None
    """What `check` found; None if it says fine."""
    fault: str | None
    """What the independent runs found: a trip, or REACH. The wide set has none, as they take too long."""
    doubted: bool
    """The linearised loop is not stable."""
    unstable: bool
    steady: bool
    """If it is called unstable: independent runs are steady all the same."""
    cleared: bool
    """`check` finds nothing once its advice is followed."""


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


def is_steady(design: Design, seed: int) -> bool:
    converter = design.converter
    plants = real_plants(converter)
    plants["plant"]["seed"] = 1000 + seed
    period = 1 / converter.modulator.f_ac
    for share, voltage_mode in load_cases(design):
        power = share * converter.circuit.power
        rising = [{"at": 5 * period, "ramp": 20 * period, "load_power": power}]
        load = (
            {"load": "constant_power", "load_power": 0, "event": rising} if voltage_mode else {"power": power}
        )
        outcome = play(design, plants | load | {"duration": 600 * period}, "fixed")
        if outcome.tripped or max(outcome.ripples) > HIGH_RIPPLE_PCT:
            return False
    return True


def findings(design: Design) -> tuple[Finding | None, Stability]:
    """The steps of `check`, less the margins and the ripple's source, which are slow and decide nothing."""
    stability = put_to_the_test(design, analyse(design, margins=False))
    return examine(design).finding or instability(stability), stability


SETS = {"random": lambda seed: draw(seed)[0], "harsher": harsher, "wide": wide}


def compare(family: str, seed: int) -> Comparison:
    design = Design(SETS[family](seed))
    finding, stability = findings(design)
    settings = advise(design, finding).settings if finding else {}
    cleared = bool(settings) and not findings(Design(load_converter(design.converter, settings)))[0]
    doubted = any(case.holds_in_a_run is not None for case in stability.cases)
    unstable = instability(stability) is not None
    warning = f"{finding.text}; advice {settings}" if finding else None
    fault = None if family == "wide" else first_fault(design, seed)
    return Comparison(
        family, seed, warning, fault, doubted, unstable, unstable and is_steady(design, seed), cleared
    )


def report(results: list[Comparison], families: list[str]) -> None:
    rows: dict[str, Callable[[Comparison], object]] = {
        "Says fine": lambda r: not r.warning,
        "Says fine, but a run trips or misses rated power": lambda r: not r.warning and r.fault,
        "Warns": lambda r: r.warning,
        "Warns, and a run trips or misses rated power": lambda r: r.warning and r.fault,
        "Warns, and following the advice once clears it": lambda r: r.cleared,
        "The linearised loop is not stable": lambda r: r.doubted,
        "Says UNSTABLE": lambda r: r.unstable,
        "Says UNSTABLE, but runs are steady": lambda r: r.steady,
    }
    print(f"| | {' | '.join(families)} |\n|{' --- |' * (len(families) + 1)}")
    for label, holds in rows.items():
        counts = (
            "not run"
            if family == "wide" and "a run trips" in label
            else str(sum(bool(holds(r)) for r in results if r.family == family))
            for family in families
        )
        print(f"| {label} | {' | '.join(counts)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="How often `mmc-mpc check` is wrong.")
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--count", type=int, default=40, help="converters in each set")
    parser.add_argument("--first", type=int, default=PUBLISHED + 200, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one for each core")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    work = (delayed(compare)(family, seed) for seed in seeds for family in given.sets)
    results = []
    for r in Parallel(n_jobs=given.jobs, return_as="generator")(work):
        results.append(r)
        print(
            f"{r.family} {r.seed}: runs: {r.fault or '-'}; check: {r.warning or 'FINE'}",
            *["UNSTABLE"] * r.unstable,
            flush=True,
        )
    report(results, given.sets)


if __name__ == "__main__":
    main()
