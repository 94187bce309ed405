"""The short, seeded runs in which `check` looks for a trip. `docs/how/check.md` describes each."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign
from sim.built_in_scenarios import TRANSFORMER_SCENARIOS, real_parts, real_plants

Data = dict[str, Any]

SHORTEST = 0.2  # of the full length; less would leave out a kind of wrong sample
RESERVE = 1.02  # of rated power; other sensors' gain errors ask for that much more
SETTLING_PERIODS = 25
NEPERS, LONGEST_GROWTH = 8, 400  # by which a mode must grow to be seen, and the most periods for that
INSIDE = 0.998  # of a trip limit, so that rounding to a code cannot cross it
# Its multiples cover the AC period evenly, however many are taken, and never lock to the carriers.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Trial:
    name: str
    scenario: Data
    at_rated: bool = False
    """It holds rated power, with RESERVE."""


def plan(converter: Converter, length: float = 1.0) -> list[Trial]:
    """``length``, from SHORTEST to 1, scales the number of events and of AC periods."""
    period, seeds = 1 / converter.modulator.f_ac, itertools.count(1)

    def trial(name: str, real: bool, power: float, events: list[Data], periods: float, **more: Any) -> Trial:
        plants = real_plants(converter) if real else {"plant": {}}
        scenario = {
            "duration": periods * period,
            "power": power * converter.circuit.power,
            **plants,
            "plant": plants["plant"] | {"seed": next(seeds)},
            **more,
            "event": [event | {"at": event["at"] * period} for event in events],
        }
        return Trial(f"{name}, {'real' if real else 'ideal'} parts", scenario, not (events or more))

    c = converter.circuit
    steady = max(60 * length, settled_periods(converter))
    if len(converter.sides) > 1:
        rising = TRANSFORMER_SCENARIOS["black-start"](converter)["duration"] / period
        return [
            trial("rated power", True, RESERVE, [], steady),
            trial("rated power backwards", True, -RESERVE, [], max(20 * length, 8)),
            trial("reversals", True, 1, *_reversals(converter, length, 0)),
            trial("wrong samples at rated power", True, 1, *_wrong_samples(converter, length / 2, 0)),
            trial("load steps", True, 0, *_load_steps(converter, length), load="constant_power"),
            trial("reversals", False, -1, *_reversals(converter, length, 0.25)),
            *[trial("black start", False, 0, [], rising / 1.4, start="black")] * (length > SHORTEST),
        ]
    return [
        trial("rated power", True, min(RESERVE, c.max_power / c.power * INSIDE), [], steady),
        trial("full steps", True, 0, *_steps(converter, length, 0)),
        trial("wrong samples at rated power", True, 1, *_wrong_samples(converter, length, 0)),
        trial("every load", True, 1, *_loads(converter, length, 0)),
        trial("full steps", False, 0, *_steps(converter, length, 0.25)),
        trial("wrong samples at 30%", False, 0.3, *_wrong_samples(converter, length, 0.25)),
        trial("every load", False, 1, *_loads(converter, length, 0.5)),
    ]


def settled_periods(converter: Converter) -> int:
    """A run in which the law has learned what it can before the metrics' window starts."""
    return SETTLING_PERIODS + max(side.circuit.cells_per_arm for side in converter.sides)


def held(converter: Converter, share: float, voltage_mode: bool, pole: float = 0.0) -> Data:
    """At this share of rated power, on real parts, for as long as ``pole`` needs to show itself."""
    growing = NEPERS / math.log(pole) if pole > 1 else 0
    periods = settled_periods(converter) + min(math.ceil(growing) + SETTLING_PERIODS, LONGEST_GROWTH)
    power = share * converter.circuit.power
    load = {"load": "constant_power", "load_power": 0, "event": [_rising(converter, power)]}
    scenario = load if voltage_mode else {"power": power}
    return scenario | real_plants(converter) | {"duration": periods / converter.modulator.f_ac}


def _rising(converter: Converter, power: float) -> Data:
    period = 1 / converter.modulator.f_ac
    return {"at": 3 * period, "ramp": 10 * period, "load_power": power}


def cost(design: Design, trials: list[Trial]) -> float:
    """Seconds on a typical core. It is counted and not timed, so that no verdict depends on the machine."""
    return sum(_side_cost(side, trials) for side in design.sides)


def _side_cost(design: SideDesign, trials: list[Trial]) -> float:
    samples, slots = 1 / design.timing.t_sample, design.converter.f_slot
    per_second = samples * (1.6e-6 + 0.06e-6 * design.cells) + slots * (4e-6 + 0.3e-6 * design.cells)
    # While a node swings, the solver follows its ringing with the arm.
    c, c_node = design.circuit, real_parts(design.converter)["node_capacitance"]
    per_second += (
        0.15e-6 * slots * design.converter.modulator.dead_time * math.sqrt(design.cells / (c.l_arm * c_node))
    )
    return float(sum(0.06 + trial.scenario["duration"] * per_second for trial in trials))


def _instants(first: float) -> Iterator[float]:
    return ((first + index * _GOLDEN) % 1 for index in itertools.count())


def _steps(converter: Converter, length: float, first: float) -> tuple[list[Data], float]:
    """After a long hold, a law has learned a power that the step then takes away."""
    events, start = [], 3
    holds = [3, 2, 2, 2, 10, 3, *6 * [2], 6, 6, *6 * [2]][: 2 * math.ceil(10 * length)]
    for index, (hold, instant) in enumerate(zip(holds, _instants(first), strict=False)):
        events.append({"at": start + instant, "power": 0 if index % 2 else converter.circuit.power})
        start += hold
    return events, start + 1


def _reversals(converter: Converter, length: float, first: float) -> tuple[list[Data], float]:
    """Each starts from the other direction, and lasts until the law has begun to learn."""
    count, sign = math.ceil(4 * length), -1 if first else 1
    events = [
        {"at": 6 + 8 * index + instant, "power": -sign * (-1) ** index * converter.circuit.power}
        for index, instant in zip(range(count), _instants(first), strict=False)
    ]
    return events, 7 + 8 * count


def _load_steps(converter: Converter, length: float) -> tuple[list[Data], float]:
    loads = [0.5, 1, 0.5, 0, -0.5][: math.ceil(5 * length)]
    events = [
        {"at": 3 + 5 * index + instant, "load_power": load * converter.circuit.power}
        for index, (load, instant) in enumerate(zip(loads, _instants(0), strict=False))
    ]
    return events, 4 + 5 * len(loads)


def _loads(converter: Converter, length: float, first: float) -> tuple[list[Data], float]:
    """Down from rated power in equal steps of the duty, on which the switching ripple depends."""
    levels = math.ceil(12 * length)
    duties = [1 - (level + 1 - first) / levels for level in range(levels)]
    events = [
        {"at": 6 + 4 * level, "power": duty**2 * converter.circuit.power} for level, duty in enumerate(duties)
    ]
    return events, 6 + 4 * levels


def _wrong_samples(converter: Converter, length: float, first: float) -> tuple[list[Data], float]:
    """Each kind of channel at both of its trip limits; i_dc and V_dc, which act at once, most often."""
    wrong = []
    for prefix, side in zip(("", SECONDARY), converter.sides, strict=False):
        fast = [("i_dc", "i_dc"), ("v_dc", "v_dc")]
        for channel, kind in [*fast, ("i_ac", "i_ac"), ("ap1", "v_cell"), *fast]:
            limits, high = side.limits, side.limits[f"{kind}_max"]
            low = limits[f"{kind}_min"] / INSIDE if f"{kind}_min" in limits else -high * INSIDE
            wrong += [(prefix + channel, low), (prefix + channel, high * INSIDE)]
    wrong *= math.ceil(5 * length / len(converter.sides))
    events = [
        {"at": 5 + first + index * _GOLDEN, "fault": "glitch", "channel": channel, "reading": reading}
        for index, (channel, reading) in enumerate(wrong)
    ]
    return events, 7 + len(events) * _GOLDEN
