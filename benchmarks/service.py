"""The transformer in service: the figures of `docs/evidence.md`, on real parts and the `fixed` engine.

python -m benchmarks.service [--first-seed N] [--count N] [STUDY ...]

The studies are steady, overload, starts, iron, leaks and misuse.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from mmc_mpc.checking import playing
from sim.built_in_scenarios import charging_time, real_plants, service_settings
from sim.metrics import Run, trailing_mean
from sim.run import run
from sim.scenario_reader import load_scenario

from .misuse import NoiseLaw, wild_writes
from .random_converters import PUBLISHED
from .random_transformers import draw, loaded_starts

Data = dict[str, Any]
Name = str | int  # a built-in, or the seed of a random transformer
FIRST_SEED = PUBLISHED + 700
OVERLOAD_LASTS, HELD_AFTER = 6e-3, 3e-3


def fitted(name: Name, settings: Callable[[Converter], Data] = lambda _: {}) -> tuple[Converter, Data]:
    """The converter, and its real parts as a scenario's tables."""
    converter, tables = draw(name) if isinstance(name, int) else (c := load_converter(name), real_plants(c))
    plants = {table: tables[table] for table in ("plant", "secondary_plant") if table in tables}
    return load_converter(converter, settings(converter)), plants


def play(design: Design, scenario: Data) -> Run:
    return run(design, load_scenario(scenario, design.converter), "fixed", gate_log=False)


def end_of(result: Run) -> str:
    return result.metrics["tripped"] or (
        "" if result.metrics["regulating"] is not False else "not regulating"
    )


def steady(name: Name) -> Iterator[tuple[str, str, Data]]:
    if isinstance(name, str):  # `benchmarks.transformer` has the built-ins
        return
    converter, scenario = draw(name)
    result = play(design := Design(converter), scenario)
    figures = {
        "ripple, %": max(result.metrics[f"{side.prefix}i_dc_ripple_pct"] for side in design.sides),
        "peak of i_circ, over rated": max(
            abs(result.waveforms[f"{side.prefix}i_circ"]).max() / side.circuit.i_base for side in design.sides
        ),
    }
    yield "sound cells at a steady power", end_of(result), figures


def overload_scenario(design: Design, times: float) -> Data:
    """From three quarters of the rated load and back to it."""
    period, rated = 1 / design.converter.modulator.f_ac, design.circuit.power
    begins, usual = 20.3 * period, 0.75 * rated
    events = [
        {"at": begins, "load_power": times * rated},
        {"at": begins + OVERLOAD_LASTS, "load_power": usual},
    ]
    duration = begins + OVERLOAD_LASTS + charging_time(design, "black") + 20 * period
    return {"load_power": usual, "duration": duration, "event": events}


def overload_figures(result: Run) -> Data:
    design, w, begins = result.design, result.waveforms, result.scenario.events[0].at
    assert design.rating
    given = -trailing_mean(w["secondary_i_dc"], 1e6 * design.timing.t_half_period) / design.rating.i_overload
    held = (w["t"] > begins + HELD_AFTER) & (w["t"] < begins + OVERLOAD_LASTS)
    bus = w["secondary_v_dc"] / design.sides[1].circuit.v_dc - 1
    return {
        "current off by, %": 100 * abs(given[held] - 1).max(),
        "overshoot, %": 100 * bus[w["t"] > begins].max(),
        "bus off by at the end, %": 100 * abs(bus[-1000:].mean()),
    }


def overload(name: Name) -> Iterator[tuple[str, str, Data]]:
    converter, plants = fitted(name, lambda _: {"protection.overload_time": 10e-3})
    design = Design(converter)
    for times in (1.6, 10):
        result = play(design, plants | overload_scenario(design, times))
        yield f"{times:.0%} of the load", end_of(result), overload_figures(result)


def starts(name: Name) -> Iterator[tuple[str, str, Data]]:
    converter, plants = fitted(name)
    design, scenarios = Design(converter), list(loaded_starts(converter, plants))
    for scenario in scenarios[name % 4 :: 4] if isinstance(name, int) else scenarios:
        yield "starts into a load", end_of(play(design, scenario)), {}
    design = Design(fitted(name, service_settings)[0])
    duration = 1.5 * charging_time(design, "dead") + 30 / converter.modulator.f_ac
    dead = {"start": "dead", "load_power": converter.circuit.power, "duration": duration}
    yield "starts from dead", end_of(play(design, plants | dead)), {}


def iron_scenarios(design: Design, plants: Data) -> dict[str, Data]:
    assert design.rating
    period, rated = 1 / design.converter.modulator.f_ac, design.circuit.power
    plants = plants | {"plant": plants["plant"] | {"i_saturation": 1.3 * design.rating.i_magnetising}}
    reversals = [{"at": (10.3 + 10.2 * n) * period, "power": (-1) ** (n + 1) * rated} for n in range(2)]
    drift = {"at": 10 * period, "ramp": 50 * period, "fault": "drift", "channel": "i_ac", "offset": 0.005}
    black = {
        "start": "black",
        "load_power": rated / 2,
        "duration": 1.5 * charging_time(design, "black") + 30 * period,
    }
    return {
        "a knee, through reversals": plants | {"duration": 50 * period, "event": reversals},
        "a knee, through a black start": plants | black,
        "a knee, and an offset that drifts": plants | {"duration": 100 * period, "event": [drift]},
    }


def iron(name: Name) -> Iterator[tuple[str, str, Data]]:
    converter, plants = fitted(name)
    design = Design(converter)
    assert design.rating
    for title, scenario in iron_scenarios(design, plants).items():
        result = play(design, scenario)
        last = result.waveforms["i_magnetising"][-round(8e6 * design.timing.t_half_period) :]
        yield (
            title,
            end_of(result),
            {"mean magnetising, % of its peak": 100 * abs(last.mean()) / design.rating.i_magnetising},
        )


def leak_scenario(converter: Converter, load: float, duration: float) -> Data:
    c = converter.circuit
    leak = {"at": 0, "leakage": {"ap1": (c.v_dc / c.cells_per_arm) ** 2 / (1e-3 * c.power)}}
    return {"duration": duration, "power": load * c.power, "event": [leak]}


def leaks(name: Name) -> Iterator[tuple[str, str, Data]]:
    converter, plants = fitted(name)
    design = Design(converter)
    for load in (0, 0.05, 0.2, 1):
        outcome = playing.play(design, plants | leak_scenario(converter, load, 1.0), "fixed")
        figures = {"spread, %": outcome.cell_spread, "ripple, %": max(outcome.ripples, default=0)}
        yield f"a leak at {load:.0%} of the load", outcome.tripped or "", figures


def misuse(name: Name) -> Iterator[tuple[str, str, Data]]:
    converter, first = fitted(name)[0], 10 * name if isinstance(name, int) else FIRST_SEED
    for title, law in (("wild writes", None), ("a law of noise", NoiseLaw)):
        design = Design(converter, law)
        for seed in range(first, first + (4 if isinstance(name, int) else 40)):
            metrics = play(design, wild_writes(converter, seed) | ({"event": []} if law else {})).metrics
            peaks = {
                f"{i}, % of its limit": max(
                    100 * metrics[f"{side.prefix}{i}_peak"] / side.converter.limits[f"{i}_max"]
                    for side in design.sides
                )
                for i in ("i_dc", "i_ac")
            }
            yield title, metrics["tripped"] or "", peaks


STUDIES = {study.__name__: study for study in (steady, overload, starts, iron, leaks, misuse)}


def _listed(study: str, name: Name) -> list[tuple[Name, str, str, Data]]:
    return [(name, *row) for row in STUDIES[study](name)]


def show(study: str, names: list[Name]) -> None:
    groups: dict[tuple[str, str], list[tuple[Name, str, Data]]] = {}
    for rows in Parallel(n_jobs=-1)(delayed(_listed)(study, name) for name in names):
        for name, title, end, figures in rows:
            groups.setdefault((name if isinstance(name, str) else "random", title), []).append(
                (name, end, figures)
            )
    for (kind, title), rows in groups.items():
        failed = Counter(f"{name} {end}" for name, end, _ in rows if end)
        print(f"{kind}, {title}: {len(rows)} runs, {failed.total()} fail", *failed, sep="; ")
        if study == "misuse":
            print("    over 110%:", sum(max(figures.values()) > 110 for *_, figures in rows))
        if study == "leaks":
            print("    spread over 5%:", sum(figures["spread, %"] > 5 for *_, figures in rows))
            print("    ripple over 4%:", sum(figures["ripple, %"] > 4 for *_, figures in rows))
        # A run that has tripped has no figures of service, but its peaks count.
        judged = [(name, figures) for name, end, figures in rows if not end or study == "misuse"]
        for figure in judged[0][1] if judged else ():
            values = [figures[figure] for _, figures in judged]
            worst = judged[int(np.argmax(values))][0]
            print(
                f"    {figure}: median {np.median(values):.3g}, worst {max(values):.3g} ({worst})", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--count", type=int, default=50)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    for study in options.studies:
        show(study, ["sst", "sst-lab", *(("mvdc", "lab") if study == "leaks" else ()), *seeds])


if __name__ == "__main__":
    main()
