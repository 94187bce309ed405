"""Waveforms that a reader can zoom and pan. This packs their data; `viewer.js` draws it with Plotly."""

import base64
import gzip
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .figures import COLOURS

MOST_POINTS = 1_600_000  # of all curves together, which bounds the page and the time that it takes to open
MOST_EDGES = 1_000_000
OVERVIEW_BINS = 10_000
Span = tuple[float, float]
Switching = tuple[NDArray[np.int64], NDArray[np.uint8]]
"""The clocks on which a cell's gates change, and to what: 1 if inserted, plus 2 if bypassed."""


class Curve(NamedTuple):
    """``values`` are means over equal steps from time zero."""

    name: str
    values: NDArray[Any]
    step: float
    dashed: bool = False


class Panel(NamedTuple):
    title: str
    curves: Sequence[Curve]


class Arm(NamedTuple):
    """The cells of one arm, of which a reader sees one arm's at a time."""

    name: str
    cells: Sequence[Curve]
    switches: Callable[[Span], Sequence[Switching]]
    """Each cell's, from the last entry of the gate log before a span to that span's end."""


@dataclass(frozen=True)
class Viewer:
    """Panels on one time axis. A run with too many points keeps them all only around ``moments``."""

    panels: Sequence[Panel]
    arms: Sequence[Arm]
    edges: int
    """How often any cell's gates change in the whole run."""
    duration: float
    f_clk: float
    moments: Sequence[float]
    views: Mapping[str, Span]
    marks: Sequence[tuple[float, str]] = ()
    """Times, each with the colour of its line."""
    _arrays: list[bytes] = field(default_factory=list, init=False, repr=False)

    @property
    def detailed(self) -> list[Span]:
        """Where the page has every point and every gate edge."""
        points = sum(len(curve.values) for panel in self.panels for curve in panel.curves)
        share = min(MOST_POINTS / points, MOST_EDGES / max(self.edges, 1))
        if share >= 1:
            return [(0, self.duration)]
        width, spans = self.duration * share * 0.7 / len(self.moments), list[Span]()
        for moment in sorted(self.moments):
            start = min(max(moment - width / 4, 0), self.duration - width)
            first = spans.pop()[0] if spans and spans[-1][1] >= start else start
            spans.append((first, start + width))
        return spans

    def payload(self) -> str:
        """Base64 of gzip of: the length of a JSON header, that header, and the arrays that it points into."""
        spans = self.detailed
        self._arrays.clear()
        header = {
            "duration": self.duration,
            "clock": self.f_clk,
            "views": self.views,
            "marks": self.marks,
            "colours": COLOURS,
            "panels": [
                {"title": p.title, "curves": [self._curve(c, spans) for c in p.curves]} for p in self.panels
            ],
            "arms": [
                {
                    "name": arm.name,
                    "cells": [self._curve(cell, []) for cell in arm.cells],
                    "gates": [[self._gates(*cell) for cell in arm.switches(span)] for span in spans],
                }
                for arm in self.arms
            ],
            "spans": spans,
        }
        text = json.dumps(header).encode()
        text += b" " * (-len(text) % 4)
        packed = gzip.compress(b"".join([len(text).to_bytes(4, "little"), text, *self._arrays]), 1, mtime=0)
        return base64.b64encode(packed).decode()

    @staticmethod
    def script() -> str:
        return Path(__file__).with_suffix(".js").read_text(encoding="utf-8")

    def _stored(self, array: NDArray[Any]) -> list[int]:
        """Its offset and its length."""
        offset = sum(map(len, self._arrays))
        self._arrays.append(array.tobytes() + bytes(-array.nbytes % 4))
        return [offset, len(array)]

    def _curve(self, curve: Curve, spans: Sequence[Span]) -> dict[str, Any]:
        """Tracks of 16-bit values. The first covers the whole run, if need be as each bin's two extremes."""
        values = np.asarray(curve.values, float)
        if not np.isfinite(values).all():
            values = np.nan_to_num(values, posinf=0, neginf=0)
        low = float(values.min())
        size = (float(values.max()) - low) / 65535 or 1.0

        def track(part: NDArray[Any], start: float, step: float) -> dict[str, Any]:
            # Differences compress far better.
            counts = np.diff(np.round((part - low) / size).astype(np.int64), prepend=0).astype("<u2")
            return {"start": start, "step": step, "data": self._stored(counts)}

        if list(spans) == [(0, self.duration)] or len(values) <= 2 * OVERVIEW_BINS:
            tracks = [track(values, 0, curve.step)]
        else:
            starts = np.arange(0, len(values), rows := -(-len(values) // OVERVIEW_BINS))
            extremes = np.column_stack(
                [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
            )
            tracks = [track(extremes.ravel(), 0, rows * curve.step / 2)]
            for first, last in (
                (int(start / curve.step), int(stop / curve.step) + 1) for start, stop in spans
            ):
                tracks.append(track(values[first:last], first * curve.step, curve.step))
        return {"name": curve.name, "dashed": curve.dashed, "low": low, "size": size, "tracks": tracks}

    def _gates(self, clocks: NDArray[np.int64], states: NDArray[np.uint8]) -> dict[str, Any]:
        gaps = np.diff(clocks, prepend=clocks[0]).astype("<u4")
        return {"first": int(clocks[0]), "gaps": self._stored(gaps), "states": self._stored(states)}
