"""Reads some columns of a large CSV file, in pieces."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from controller_dsp.averaged_model import Array
from controller_dsp.errors import InputError

from .layout import Layout, layout_of, with_points

MAX_ROWS, MAX_VALUES = 10_000_000, 160_000_000
SPARE_ROWS = 1000  # for the heading, and as a scope adds a few to a round number
HEAD_LINES, LONGEST_LINE, PIECE = 400, 1 << 16, 1 << 22
OFF_SCALE = 1e30  # Keysight and Tektronix write about 1e37 for a sample that has no value


class ScopeFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            head = [line for _ in range(HEAD_LINES) if (line := file.readline(LONGEST_LINE))]
            if any("\0" in line or len(line) == LONGEST_LINE for line in head):
                raise ValueError("not a text file; save the waveform as CSV")
            self.layout = layout_of([line.rstrip("\n") for line in head])
            self._most_rows = len(head) + 1
            while self._most_rows <= MAX_ROWS + SPARE_ROWS and (text := file.read(PIECE)):
                self._most_rows += text.count("\n")
            if self._most_rows > MAX_ROWS + SPARE_ROWS:
                raise ValueError(
                    f"has over {MAX_ROWS:,} rows; save a shorter record, or one with fewer points"
                )

    def column_named(self, wanted: str) -> str:
        """``CH1``, ``C1``, ``1`` and ``Channel 1`` are the same."""
        for plain in (str, lambda name: re.sub(r"^(channel|ch|c) ?(?=\d)", "", name.strip().lower())):
            for name in self.layout.columns:
                if plain(name) == plain(wanted):
                    return name
        raise InputError(
            f"{self.path}: has no column {wanted}; it has {', '.join(list(self.layout.columns)[:40])}"
        )

    def read(self, names: Sequence[str]) -> tuple[Array, NDArray[np.float32]]:
        """The times, and [column, row] in SI units. A missing value is NaN."""
        layout, rows = self.layout, 0
        columns = [layout.columns[name] for name in names]
        indices = [*(column.place for column in columns), layout.time or 0]
        with self._open() as file:
            if self._most_rows * len(names) > MAX_VALUES:
                raise ValueError(f"has over {MAX_VALUES:,} values in those columns; compare fewer at a time")
            t, values = np.empty(self._most_rows), np.empty((len(names), self._most_rows), np.float32)
            next(islice(file, layout.first_line, layout.first_line), None)
            for first, lines in _pieces(file, layout):
                block = _numbers(lines, indices, layout, first)
                block[~(abs(block) < OFF_SCALE)] = np.nan
                filled = slice(rows, rows := rows + len(block))
                t[filled], values[:, filled] = block[:, -1], (block[:, :-1] * [c.scale for c in columns]).T
            t = (np.arange(rows) if layout.time is None else t[:rows]) * layout.step + layout.start
            if np.isnan(t).any():
                raise ValueError(f"its row {np.isnan(t).argmax() + 1} of numbers has no time")
            if rows < 2 or not t[-1] > t[0] or not np.all(t[1:] >= t[:-1]):
                raise ValueError(
                    "its times do not rise from row to row; save one record, and not several segments"
                )
        return t, values[:, :rows]

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            if not self.path.is_file():
                raise ValueError("no such file")
            with self.path.open("rb") as raw:
                wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with self.path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace") as file:
                yield file
        except OSError as error:
            raise InputError(f"{self.path}: cannot read the file: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from None


def _pieces(file: TextIO, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Whole lines, with the number of the first."""
    number = layout.first_line + 1
    while text := file.read(PIECE):
        if len(rest := file.readline(LONGEST_LINE)) == LONGEST_LINE:
            raise ValueError(f"has a line of over {LONGEST_LINE:,} characters")
        lines = with_points(text + rest, layout.separator).removesuffix("\n").split("\n")
        yield number, lines
        number += len(lines)


def _numbers(lines: list[str], indices: list[int], layout: Layout, first: int) -> Array:
    try:
        if any(lines):
            return np.loadtxt(lines, delimiter=layout.separator, usecols=indices, ndmin=2, comments=None)
    except ValueError:
        pass  # the slower way below knows empty cells, and can name the line
    rows = []
    for number, line in enumerate(lines, first):
        cells = [cell.strip() for cell in line.split(layout.separator)]
        try:
            if any(cells):
                rows.append([float(cells[index] or "nan") for index in indices])
        except (ValueError, IndexError):
            raise ValueError(f"line {number}: cannot read {line[:60]!r} as numbers") from None
    return np.reshape(rows, (-1, len(indices)))
