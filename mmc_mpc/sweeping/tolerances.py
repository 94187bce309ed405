"""What a study varies, and the points at which it samples that space."""

import itertools
import math
import random
import re
from collections.abc import Mapping
from dataclasses import dataclass

from controller_dsp.description.converter import Converter
from controller_dsp.description.schema import unit_of
from controller_dsp.description.spelling import plain_word
from controller_dsp.errors import InputError, likely_meant
from controller_dsp.quantities import (
    format_quantity,
    is_percentage,
    parse_factor,
    parse_of_rated,
    parse_quantity,
    parse_spread,
)
from sim.scenario import Plant
from sim.transformer_scenario import TransformerPlant

Span = float | str | tuple[float | str, float | str]
"""One value, ``(low, high)`` or ``"low:high"``."""
Point = dict[str, float]

MAX_POINTS = 100_000
UNITS = {name: unit_of(field) for name, field in TransformerPlant.model_fields.items() if name != "seed"}
UNITS |= {"power": "W", "dead_time": "s"}
MULTIPLIERS = {name for name, field in TransformerPlant.model_fields.items() if field.default == 1}
# These keys of [plant] are tables by cell, and a study varies one cell's entry.
BY_CELL, VARIED_CELL = ("leakage", "v_cell"), "ap1"
# The plant's names for keys of the converter file, which spelling alone would not suggest.
_REAL_NAMES = {"c_node": "node_capacitance", "delay": "driver_delay"}
DEFAULT_SPANS: dict[str, Span] = {
    "l_dc": (0.7, 1.3),
    "l_arm": (0.7, 1.3),
    "l_ac": (0.7, 1.3),
    "c_cell": (0.8, 1.2),
    "c_cell_spread": 0.1,
    "power": ("50%", "100%"),
    "dead_time": ("75%", "125%"),
}


def default_spans(converter: Converter) -> dict[str, Span]:
    if len(converter.sides) == 1:
        return DEFAULT_SPANS
    spans = {name.replace("l_ac", "l_leakage"): span for name, span in DEFAULT_SPANS.items()}
    return spans | {"l_magnetising": (0.7, 1.3), "power": ("-100%", "100%")}


@dataclass(frozen=True)
class Tolerance:
    name: str
    low: float
    high: float

    def at(self, part: float) -> float:
        # Four digits keep a replay command short, and it must give exactly the same run.
        return min(max(float(f"{self.low + part * (self.high - self.low):.4g}"), self.low), self.high)

    def text(self, value: float) -> str:
        return format_quantity(value, UNITS[self.name])


def read_tolerances(spans: Mapping[str, Span], converter: Converter) -> list[Tolerance]:
    """A percentage of ``power`` or ``dead_time`` is of the converter's own value."""
    nominal = {"power": converter.circuit.power, "dead_time": converter.modulator.dead_time}

    def read(name: str, given: object) -> float:
        if name == "power" and is_percentage(given):  # its sign is its direction, as in -100%:+100%
            return float(f"{parse_quantity(given, '') * nominal[name]:.12g}")
        if name in nominal:
            return parse_of_rated(given, UNITS[name], nominal[name])
        if UNITS[name]:
            return parse_quantity(given, UNITS[name])
        return parse_factor(given) if name in MULTIPLIERS else parse_spread(given)

    others = (
        TransformerPlant.model_fields.keys() - Plant.model_fields
        if len(converter.sides) == 1
        else {"r_ac", "l_ac"}
    )
    known = [name for name in UNITS if name not in others]
    tolerances, problems = [], []
    for name, span in ((plain_word(name), span) for name, span in spans.items()):
        if name in (*MULTIPLIERS, "dead_time") and (
            either := re.fullmatch(r"(?:±|\+/?-)(.*%)", str(span).strip())
        ):
            span = (f"-{either[1]}", f"+{either[1]}")
        ends = (
            span.split(":") if isinstance(span, str) else span if isinstance(span, tuple | list) else [span]
        )
        try:
            if name not in known:
                last = name.rpartition(".")[2]
                nearest = _REAL_NAMES.get(last) or likely_meant(last, known)
                guess = f"; did you mean {nearest}?" if nearest else "."
                raise ValueError(f"unknown{guess} The names are {', '.join(known)}")
            values = [read(name, end) for end in ends]
            if len(values) not in (1, 2) or values[0] > values[-1]:
                raise ValueError("write one value, or LOW:HIGH with the lower first")
            tolerances.append(Tolerance(name, values[0], values[-1]))
        except ValueError as error:
            problems.append(f"--vary {name}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    return tolerances


def random_points(tolerances: list[Tolerance], draws: int, seed: int) -> list[Point]:
    """Uniform and independent. More draws, or one more tolerance, leave the values so far as they were."""
    if not 1 <= draws <= MAX_POINTS:
        raise InputError(f"--draws: must be from 1 to {MAX_POINTS}, not {draws}")
    streams = [random.Random(f"{seed} {tolerance.name}") for tolerance in tolerances]
    return [
        {
            tolerance.name: tolerance.at(stream.random())
            for tolerance, stream in zip(tolerances, streams, strict=True)
        }
        for _ in range(draws)
    ]


def grid_points(tolerances: list[Tolerance], levels: int) -> list[Point]:
    """Every combination of ``levels`` evenly spaced values. Two levels give the corners."""
    if levels < 2:
        raise InputError(f"--grid: must be at least 2, not {levels}")
    counts = [levels if tolerance.low < tolerance.high else 1 for tolerance in tolerances]
    if math.prod(counts) > MAX_POINTS:
        raise InputError(f"--grid: {levels} levels give over {MAX_POINTS} points; use fewer, or vary less")
    axes = [
        [(tolerance.name, tolerance.at(k / (levels - 1))) for k in range(count)]
        for tolerance, count in zip(tolerances, counts, strict=True)
    ]
    return [dict(point) for point in itertools.product(*axes)]
