"""Curves that the browser draws, with the Plotly that a run's report has anyway.

Drawing them here, with matplotlib, would take longer than all else that a short run does.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PANEL_PIXELS, GAP_PIXELS = 150, 34
MOST_POINTS = 2000  # of a curve: two for each column of pixels
MARGIN = {"l": 70, "r": 10, "t": 30, "b": 45}


class Line(NamedTuple):
    """A NaN lifts the pen. ``style`` has keys of a Plotly trace."""

    name: str
    x: NDArray[Any]
    y: NDArray[Any]
    colour: str
    width: float = 1.0
    dashed: bool = False
    style: Mapping[str, Any] = {}


class Axes(NamedTuple):
    """``shaded`` are spans of x, each with its name. ``style`` has keys of a Plotly axis."""

    title: str
    lines: Sequence[Line]
    shaded: Sequence[tuple[str, NDArray[Any]]] = ()
    style: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Chart:
    """Axes above each other, which share x. ``marks`` are values of x, each with the colour of its line."""

    title: str
    axes: Sequence[Axes]
    x_title: str
    x_range: tuple[float, float]
    marks: Sequence[tuple[float, str]] = ()
    caption: str = ""
    labels: Sequence[tuple[float, str]] = ()
    """Texts above the first axes, each centred on its x."""

    def figure(self) -> dict[str, Any]:
        """What ``Plotly.newPlot`` takes."""
        height = len(self.axes) * (PANEL_PIXELS + GAP_PIXELS) - GAP_PIXELS
        x_axis = {"title": {"text": self.x_title}, "range": self.x_range, "anchor": _name(len(self.axes) - 1)}
        layout: dict[str, Any] = {
            "height": height + MARGIN["t"] + MARGIN["b"],
            "margin": MARGIN,
            "showlegend": False,
            "separators": ".",
            "xaxis": x_axis | {"zeroline": False, "exponentformat": "none"},
            "shapes": [_mark(x, colour) for x, colour in self.marks],
            "annotations": [_label(x, text) for x, text in self.labels],
        }
        traces = []
        for index, axes in enumerate(self.axes):
            top = 1 - index * (PANEL_PIXELS + GAP_PIXELS) / height
            domain = [max(top - PANEL_PIXELS / height, 0), top]
            y_axis = {"title": {"text": axes.title}, "domain": domain, "exponentformat": "none"}
            layout[_name(index).replace("y", "yaxis")] = y_axis | {"zeroline": False, **axes.style}
            traces += [_trace(line) | {"yaxis": _name(index)} for line in axes.lines]
            layout["shapes"] += [_shade(span, domain) for _, spans in axes.shaded for span in spans.tolist()]
            layout["annotations"].append(_legend(axes, top))
        return {"data": traces, "layout": layout, "config": {"staticPlot": True, "responsive": True}}


def extremes(
    x: NDArray[Any], y: NDArray[Any], points: int = MOST_POINTS
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Few enough points to draw, with every peak kept."""
    if len(y) <= points:
        return x, y
    starts = np.linspace(0, len(y), points // 2, endpoint=False).astype(int)
    pairs = np.stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)], axis=1)
    return np.repeat(x[starts], 2), pairs.reshape(-1, *y.shape[1:])


def _name(index: int) -> str:
    return f"y{index + 1}" if index else "y"


def _packed(values: NDArray[Any], dtype: str) -> dict[str, str]:
    return {"dtype": dtype, "bdata": base64.b64encode(np.asarray(values, f"<{dtype}").tobytes()).decode()}


def _trace(line: Line) -> dict[str, Any]:
    pen = {"color": line.colour, "width": line.width, "dash": "dash" if line.dashed else "solid"}
    points = {"x": _packed(line.x, "f8"), "y": _packed(line.y, "f4")}
    return {"name": line.name, "mode": "lines", "line": pen, **points, **line.style}


def _mark(x: float, colour: str) -> dict[str, Any]:
    pen = {"color": colour, "width": 1.2, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": pen}


def _label(x: float, text: str) -> dict[str, Any]:
    return {
        "text": f"<b>{text}</b>",
        "x": x,
        "y": 1,
        "yref": "paper",
        "yanchor": "bottom",
        "showarrow": False,
    }


def _shade(span: Sequence[float], domain: Sequence[float]) -> dict[str, Any]:
    place = {"x0": span[0], "x1": span[1], "yref": "paper", "y0": domain[0], "y1": domain[1]}
    return {"type": "rect", **place, "fillcolor": "#f7e3c4", "line": {"width": 0}, "layer": "below"}


def _legend(axes: Axes, top: float) -> dict[str, Any]:
    keys = [(line.colour, "╌" if line.dashed else "━", line.name) for line in axes.lines if line.name]
    keys += [("#f0c987", "█", name) for name, _ in axes.shaded]
    text = "   ".join(f'<span style="color:{colour}">{sign}</span> {name}' for colour, sign, name in keys)
    place = {"xref": "paper", "yref": "paper", "x": 1, "y": top, "xanchor": "right", "yanchor": "bottom"}
    return {"text": text or " ", "showarrow": False, **place}
