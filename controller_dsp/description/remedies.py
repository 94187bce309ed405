"""Finds which key of a transformer's file is to blame for a conflict, and the value that would end it."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from ..quantities import format_ceiling, format_floor
from .rating import Rating
from .schema import unit_of
from .transformer import SstTables

Test = Callable[[Rating], bool]
WIDEST_FACTOR = 1e7
POWER = "circuit.power"


def remedies(sst: SstTables, problem: str, keys: Sequence[str], *tests: Test) -> str:
    """``problem``, under that one of ``keys`` which has to change least, or else under the power.

    A key's new value passes the first of ``tests`` that it can. A capacitance rises, and all else falls.
    """
    factors = {key: _least_factor(sst, key, tests) for key in (*keys, POWER)}
    ranked = [min(keys, key=factors.__getitem__), POWER]
    if not (enough := [key for key in ranked if factors[key] < math.inf]):
        return f"{keys[0]}: {problem}; check the prefixes of {', '.join(keys)} and {POWER}"
    return f"{enough[0]}: {problem}; " + ", or ".join(_advice(sst, key, factors[key]) for key in enough)


def _least_factor(sst: SstTables, key: str, tests: Sequence[Test]) -> float:
    for test in tests:
        failing, passing = 1.0, WIDEST_FACTOR
        if test(Rating(_changed(sst, key, passing))):
            while passing > 1.0001 * failing:
                middle = math.sqrt(failing * passing)
                passes = test(Rating(_changed(sst, key, middle)))
                failing, passing = (failing, middle) if passes else (middle, passing)
            return passing
    return math.inf


def _rises(key: str) -> bool:
    return key.endswith("c_cell")


def _changed(table: Any, key: str, factor: float) -> Any:
    name, _, rest = key.partition(".")
    if (value := getattr(table, name)) is None:
        return table
    if rest:
        return table.model_copy(update={name: _changed(value, rest, factor)})
    return table.model_copy(update={name: value * factor if _rises(key) else value / factor})


def _advice(sst: SstTables, key: str, factor: float) -> str:
    section, name = key.rsplit(".", 1)
    table = attrgetter(section)(_changed(sst, key, factor))
    value, unit = getattr(table, name), unit_of(type(table).model_fields[name])
    if _rises(key):
        return f"raise {key} to {format_floor(value, unit)} or more"
    return f"lower {key} to {format_ceiling(value, unit)} or less"
