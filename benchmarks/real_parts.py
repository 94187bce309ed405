"""The enhanced law on real parts, at every load, and through steps: the first tables of `docs/evidence.md`.

    python -m benchmarks.real_parts [--first-seed N] [--no-rtl] [STUDY ...]

Each study runs on the `fixed` engine, and its worst case once more on `rtl`.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.built_in_scenarios import real_parts, typical_switches
from sim.run import run
from sim.scenario_reader import load_scenario

from .random_converters import PUBLISHED, Data, draw, full_steps, steady, wrong_samples

FIRST_SEED = PUBLISHED + 2000
RIPPLE = "i_dc_ripple_pct"
LOADS = np.linspace(0.1, 1, 19).tolist()
SEEDS, INSTANTS, CONVERTERS = 5, 74, 200


class Case(NamedTuple):
    converter: Converter
    scenario: Data
    label: str


Study = Iterator[tuple[str, list[Case]]]


def told(name: str) -> Converter:
    """A built-in whose file gives its switches' typical ``c_node`` and ``delay``."""
    c_node, _ = typical_switches(load_converter(name).circuit.v_cell)
    return load_converter(name, {"circuit.c_node": c_node, "gates.delay": 120e-9})


def ideal_and_real(name: str, seed: int) -> list[tuple[str, Converter, Data]]:
    return [
        ("ideal", load_converter(name), {"seed": seed}),
        ("real", told(name), real_parts(told(name)) | {"seed": seed}),
    ]


def loads(first: int) -> Study:
    for name in ("mvdc", "lab"):
        for what, converter in (("told", told(name)), ("not told", load_converter(name))):
            cases = [
                Case(converter, steady(converter, load, seed), f"{load:.0%}, seed {seed}")
                for load in LOADS
                for seed in range(first, first + SEEDS)
            ]
            yield f"`{name}`, real parts, {what}, 10 to 100% of power", cases


def converters(first: int) -> Study:
    drawn = [(seed, *draw(seed)) for seed in range(first, first + CONVERTERS)]
    yield (
        "Random converters, real parts",
        [Case(x, steady(x, load, seed), f"seed {seed}") for seed, x, load in drawn],
    )


def source_ripple(first: int) -> Study:
    for parts, x, plant in ideal_and_real("mvdc", first):
        scenarios = {
            load: {"power": load * x.circuit.power, "plant": plant | {"source_ripple": 0.01}}
            for load in LOADS
        }
        yield (
            f"`mvdc`, {parts}, 1% of 360 Hz on the source",
            [Case(x, s, f"{load:.0%}") for load, s in scenarios.items()],
        )


def other_loads(first: int) -> Study:
    for parts, x, plant in ideal_and_real("lab", first):
        cases = [
            Case(
                x,
                {"power": load * x.circuit.power, "plant": plant | {"r_ac": ratio}},
                f"{ratio:.2f} times, {load:.0%}",
            )
            for ratio in np.linspace(0.6, 2, 29).tolist()
            for load in (0.5, 0.9, 1)
        ]
        yield f"`lab`, {parts}, a load of 0.6 to 2 times the file's", cases


def _at_every_instant(title: str, scenario: Callable[[Converter, float, Data], Data], first: int) -> Study:
    instants = [n / INSTANTS for n in range(INSTANTS)]
    for name in ("mvdc", "lab"):
        cases = [
            Case(x, scenario(x, at, plant), f"{parts}, at {at:.2f}")
            for parts, x, plant in ideal_and_real(name, first)
            for at in instants
        ]
        yield f"`{name}`, {title}", cases
    cases = []
    for seed in range(first, first + CONVERTERS):
        x, _ = draw(seed)
        for at in np.random.default_rng(seed).uniform(0, 1, 2).tolist():
            cases.append(
                Case(x, scenario(x, at, real_parts(x) | {"seed": seed}), f"seed {seed}, at {at:.2f}")
            )
    yield f"Random converters, {title}", cases


def steps(first: int) -> Study:
    return _at_every_instant("full steps", full_steps, first)


def samples(first: int) -> Study:
    return _at_every_instant("wrong samples", wrong_samples, first)


def source_steps(first: int) -> Study:
    cases = []
    for parts, x, plant in ideal_and_real("mvdc", first):
        for n in range(INSTANTS):
            at, v_dc = (10 + n / INSTANTS) / x.modulator.f_ac, x.circuit.v_dc * (1.05 if n % 4 else 0.95)
            scenario = {"duration": 12e-3, "plant": plant, "event": [{"at": at, "v_dc": v_dc}]}
            cases.append(Case(x, scenario, f"{parts}, to {v_dc:.0f} V at {n / INSTANTS:.2f}"))
    yield "`mvdc`, 5% steps of the source", cases


RIPPLE_STUDIES = {study.__name__: study for study in (loads, converters, source_ripple, other_loads)}
PEAK_STUDIES = {study.__name__: study for study in (steps, source_steps, samples)}


def measure(case: Case, engine: str = "fixed") -> dict[str, Any]:
    scenario = load_scenario(case.scenario, case.converter)
    metrics = run(Design(case.converter), scenario, engine, gate_log=False).metrics
    return metrics | {"peak_pct": 100 * metrics["i_dc_peak"] / case.converter.limits["i_dc_max"]}


def row(title: str, cases: list[Case], key: str, confirm: bool) -> str:
    results = Parallel(n_jobs=-1)(delayed(measure)(case) for case in cases)
    figures = np.array([np.inf if metrics["tripped"] else metrics[key] for metrics in results])
    trips = [f"{case.label}: {m['tripped']}" for case, m in zip(cases, results, strict=True) if m["tripped"]]
    worst = cases[int(np.argmax(figures))]
    cells = [title, len(cases), "; ".join(trips) or 0]
    cells += [f"{figure:.2f}" for figure in np.percentile(figures, [50, 95, 100], method="higher")]
    cells += [worst.label, f"{measure(worst, 'rtl')[key]:.2f}" if confirm else ""]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*RIPPLE_STUDIES, *PEAK_STUDIES])
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--no-rtl", action="store_true")
    options = parser.parse_args()
    for key, studies in ((RIPPLE, RIPPLE_STUDIES), ("peak_pct", PEAK_STUDIES)):
        print(f"\n| {key} | runs | trips | median | 95th percentile | worst | at | on rtl |\n{'| --- ' * 8}|")
        for name in (name for name in options.studies if name in studies):
            for title, cases in studies[name](options.first_seed):
                print(row(title, cases, key, not options.no_rtl), flush=True)


if __name__ == "__main__":
    main()
