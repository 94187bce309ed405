"""The page that ``sweep`` writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from controller_dsp.description.transformer import SECONDARY

from ..metric_text import LOSSES, metric_of
from ..report import COLOURS, Code, Notice, Plot, Section, new_figure, write_report
from .result import Sweep, column_of
from .summary import (
    efficiency_table,
    summarised,
    summary_table,
    tolerance_table,
    varies_power,
    verdicts,
    while_running,
    without_figures,
    worst_table,
)
from .tolerances import UNITS, Tolerance

FLOOR_PCT = 1e-4  # of the logarithmic axes


def write_sweep_report(result: Sweep, subtitle: str, path: Path) -> None:
    plots = [
        Plot(
            "",
            _distributions(result),
            "The part of all runs at or below each value. A run with no figures is above all.",
        )
    ]
    if varied := [tolerance for tolerance in result.tolerances if tolerance.low < tolerance.high]:
        caption = "One dot for each run. A cross at the top is a run with no figures, such as a trip."
        plots.append(Plot("What the ripple depends on", _sensitivities(result, varied), caption))
    replays: list[str | Code] = [Code(command) for command in result.replays.values()]
    if replays:
        replays.insert(0, "These commands replay them. With --engine rtl they run on the exported Verilog.")
    sections = [
        Section("", [*(Notice(*verdict) for verdict in verdicts(result)), summary_table(result)]),
        *([_efficiency_section(result)] if varies_power(result) else []),
        Section("Distributions", plots),
        Section("Worst cases", [worst_table(result), *replays]),
        Section("Tolerances", [tolerance_table(result)]),
    ]
    write_report(path, f"{result.converter.name}: tolerance study", subtitle, sections)


def _efficiency_section(result: Sweep) -> Section:
    figure, (efficiency, losses) = new_figure(1, 2, height=3.8)
    table = efficiency_table(result)
    style = {"marker": "o", "markersize": 4, "linestyle": "-" if table else ""}
    for law in result.laws:
        order = np.argsort(power := result.column("power_ref", law))
        efficiency.plot(power[order], while_running(result, "efficiency_pct", law)[order], label=law, **style)
    law = result.laws[0]
    order = np.argsort(power := result.column("power_ref", law))
    for key, metric in LOSSES.items():
        sides = [result.column(name, law) for name in (key, SECONDARY + key) if name in result.rows[0]]
        if np.nansum(sides):
            watts = np.where(without_figures(result, law), np.nan, np.nansum(sides, axis=0))
            losses.plot(power[order], watts[order], label=metric.label, **style)
    for axes, label in ((efficiency, "efficiency (%)"), (losses, f"loss under {law}")):
        axes.set(xlabel="power", ylabel=label)
        axes.xaxis.set_major_formatter(EngFormatter("W"))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.margins(x=0.04)
        if axes.lines:
            axes.legend(frameon=False, fontsize=9)
    losses.yaxis.set_major_formatter(EngFormatter("W"))
    lacking = not all(side.switch for side in result.converter.sides)
    caption = "Without [switch] in the converter file, the switching loss is missing." * lacking
    return Section("Efficiency", [Plot("", figure, caption), *([table] if table else [])])


def _distributions(result: Sweep) -> Figure:
    figure, grid = new_figure(2, 4, height=5.4, sharey=True)
    for axes, key in zip(grid.flat, summarised(result), strict=True):
        for law in result.laws:
            values = np.sort(np.maximum(while_running(result, key, law), FLOOR_PCT))
            share = 100 * np.arange(len(values) + 1) / len(values)
            axes.step([values[0], *values], share, where="post", linewidth=1.8, label=law)
        axes.set(xlabel="{} ({})".format(*metric_of(key)).replace(", ", ",\n"), ylim=(0, 102))
        axes.margins(x=0.05)
        _logarithmic(axes, "x")
    for axes in grid[:, 0]:
        axes.set_ylabel("% of runs")
    _legend(figure)
    return figure


def _sensitivities(result: Sweep, varied: list[Tolerance]) -> Figure:
    columns = min(3, len(varied))
    rows = math.ceil(len(varied) / columns)
    figure, grid = new_figure(rows, columns, height=0.6 + 2.4 * rows, sharey=True, squeeze=False)
    for axes, tolerance in zip(grid.flat, varied, strict=False):
        for index, law in enumerate(result.laws):
            colour = COLOURS[index % len(COLOURS)]
            x = result.column(column_of(tolerance.name), law)
            ripples = [key for key in summarised(result) if key.endswith("i_dc_ripple_pct")]
            y = np.max([while_running(result, key, law) for key in ripples], axis=0)
            axes.plot(x, np.maximum(y, FLOOR_PCT), "o", color=colour, markersize=3, alpha=0.7, label=law)
            trips = x[without_figures(result, law)]
            axes.plot(
                trips, np.full(len(trips), 0.97), "x", color=colour, transform=axes.get_xaxis_transform()
            )
        axes.set_xlabel(tolerance.name)
        axes.margins(x=0.05)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if unit := UNITS[tolerance.name]:
            axes.xaxis.set_major_formatter(EngFormatter(unit))
    _logarithmic(grid[0, 0], "y")
    for axes in grid.flat[len(varied) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("ripple of $i_{dc}$ (%)")
    _legend(figure)
    return figure


def _logarithmic(axes: Any, name: str) -> None:
    """Only where the values span decades, as they do between laws."""
    low, high = getattr(axes.dataLim, f"interval{name}")
    if 0 < 10 * low < high < math.inf:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
