"""Finds the columns of a scope's CSV file from its first lines. `docs/guides/compare.md` lists them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from controller_dsp.quantities import parse_quantity

Cells = Sequence[str]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?(inf|nan)", re.I | re.A)
_QUOTED_DECIMAL = re.compile(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"')
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SIDE_BLOCK = 4  # an older Tektronix puts a channel's settings to the left of its times and values


class Column(NamedTuple):
    place: int
    scale: float = 1.0
    """To SI units."""


@dataclass(frozen=True)
class Layout:
    """A row's time is ``start`` plus ``step`` times the column ``time``, or times the row's number."""

    separator: str | None
    """None stands for white space."""
    first_line: int
    time: int | None
    start: float
    step: float
    columns: dict[str, Column]


def with_points(text: str, separator: str | None) -> str:
    """With no decimal commas, and no quotes."""
    if separator != ",":
        text = text.replace(",", ".")
    return _QUOTED_DECIMAL.sub(r"\1.\2", text).replace('"', "") if '"' in text else text


def layout_of(lines: Sequence[str]) -> Layout:
    """Raises ValueError if ``lines`` have no rows of numbers."""
    for separator in (";", "\t", ",", None):
        rows = [[cell.strip() for cell in with_points(line, separator).split(separator)] for line in lines]
        filled = [row for row in rows if any(row)]
        late = filled[len(filled) // 2 :]
        sound = [row for row in late if _is_data(row) and (len(row) > 1 or separator is None)]
        if 2 * len(sound) > len(late):
            break
    else:
        raise ValueError(
            "found no rows of numbers; save the waveform as CSV, and not in the scope's own format"
        )
    used = sorted({index for row in sound for index, cell in enumerate(row) if cell})
    leading = used[0]
    first = next(number for number, row in enumerate(rows) if _starts_with_number(row, leading))
    heads, data = [row for row in rows[:first] if any(row)], rows[first:]
    if leading:
        return Layout(separator, first, leading, 0, 1, _named_at_the_side(data, leading))
    return _named_above(separator, first, heads, used)


def _is_data(row: Cells) -> bool:
    return all(not cell or _NUMBER.fullmatch(cell) for cell in row)


def _starts_with_number(row: Cells, index: int) -> bool:
    return len(row) > index and bool(_NUMBER.fullmatch(row[index]))


def _named_at_the_side(rows: Sequence[Cells], time: int) -> dict[str, Column]:
    sources = {
        row[n + 1]: Column(n + _SIDE_BLOCK)
        for row in rows
        for n, cell in enumerate(row[:-1])
        if cell == "Source"
    }
    return sources or {"CH1": Column(time + 1)}


def _named_above(separator: str | None, first: int, heads: Sequence[Cells], used: list[int]) -> Layout:
    has_units = len(heads) > 1 and (
        heads[-1][0].lower() == "sequence" or _scale(heads[-1][0], "s") is not None
    )
    names, units = heads[-2:] if has_units else (heads[-1] if heads else [], [])
    if any(index >= len(names) for index in used):
        names, units = ["time", *(f"CH{index}" for index in range(1, used[-1] + 1))], []
    labels = {index: _label(names[index], units[index] if index < len(units) else "") for index in used}
    columns = {
        name: Column(index, _scale(unit, "V") or _scale(unit, "A") or 1)
        for index, (name, unit) in labels.items()
    }

    # Rigol counts the samples, and gives the time of the first and the step in the heading.
    given = dict(re.findall(r"(t0|tInc)\s*=\s*([-+.\deE]+)", " ".join(names)))
    if len(given) == 2:
        return Layout(separator, first, None, float(given["t0"]), float(given["tInc"]), columns)
    time = next((index for index in used if labels[index][0].lower() in ("t", "time")), used[0])
    name, unit = labels[time]
    del columns[name]
    if not columns:
        raise ValueError("has only one column; save it with its times")
    if {"Start", "Increment"} <= set(names[: len(units)]):
        start, step = (float(units[names.index(word)]) for word in ("Start", "Increment"))
        return Layout(separator, first, time, start, step, columns)
    return Layout(separator, first, time, 0, _scale(unit, "s") or 1, columns)


def _label(name: str, unit: str) -> tuple[str, str]:
    both = _NAME_AND_UNIT.fullmatch(name)
    return (both[1], unit or both[2]) if both else (name, unit)


def _scale(unit: str, base: str) -> float | None:
    """None unless ``unit`` is ``base``, with any prefix."""
    with suppress(ValueError):
        if (word := unit.strip("()[]")).isalpha():
            return parse_quantity(f"1 {word}", base)
    return None
