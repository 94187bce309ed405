"""The stages of a run that has more than one: what happened when, and the worst of each."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller_dsp.quantities import format_quantity
from sim.engines import COILS
from sim.metrics import Run, trailing_mean

from ..report import Table
from ..report.chart import Axes, Chart
from .plots import BLACK, BLUE, EVENT_COLOUR, RED, Span, trip_times

AT_ITS_VOLTAGE = 0.97
RISE = 0.005  # of the bus in an AC period
SHORTEST_LABELLED = 0.04  # of the run


class Stage(NamedTuple):
    name: str
    start: float
    stop: float


def has_a_story(run: Run) -> bool:
    return len({stage.name for stage in stages(run)} - {"running"}) > 1


def stages(run: Run) -> list[Stage]:
    names, period = list(_names(run)), 1 / run.design.converter.modulator.f_ac
    edges = [0, *(k for k in range(1, len(names)) if names[k] != names[k - 1]), len(names)]
    return [Stage(names[a], a * period, min(b * period, run.scenario.duration)) for a, b in pairwise(edges)]


def _names(run: Run) -> Iterator[str]:
    """Of each AC period, from the plant's values and the core's flags in its middle."""
    w, sides, scenario = run.waveforms, run.design.sides, run.scenario
    period = 1 / run.design.converter.modulator.f_ac
    times = np.arange(0.5, scenario.duration / period) * period
    rows = np.searchsorted(w["t"], times).clip(0, len(w["t"]) - 1)
    on, unmet, bus = (w[name][rows] for name in ("running", "out_of_reach", f"{sides[-1].prefix}v_dc"))
    bus = bus / (getattr(scenario, "v_dc_ref", None) or sides[-1].circuit.v_dc)
    low_bus = (bus < AT_ITS_VOLTAGE) & (getattr(scenario, "first_mode", "") == "voltage")
    low_cells = w["v_sigma"][rows] < AT_ITS_VOLTAGE * w["v_dc"][rows]
    coils = np.any([w[name][rows] for name in COILS if name in w] or [on], axis=0)
    commands = [(event.at, event.command) for event in scenario.events if event.command in ("start", "stop")]
    name = "off"
    for k, time in enumerate(times):
        last = max((given for given in commands if given[0] <= time), default=(0.0, "start"))
        if not on[k]:
            tripped = any(last[0] <= at <= time for at in trip_times(run))
            name = "tripped" if tripped else "precharge" if coils[k] and last[1] == "start" else "off"
        elif last[1] == "stop":
            name = "stop"
        elif name not in ("running", "overload", "recovery"):
            name = "soft start" if low_bus[k] or low_cells[k] else "running"
        elif low_bus[k] and name != "running":
            name = "recovery" if name == "recovery" or bus[k] > bus[k - 1] + RISE else "overload"
        else:
            name = "overload" if low_bus[k] and unmet[k:][:3].all() else "running"
        yield name


def story(run: Run) -> list[Chart | Table]:
    found = stages(run)
    return [_chart(run, found), _table(run, found)]


def _chart(run: Run, found: list[Stage]) -> Chart:
    duration, sides = run.scenario.duration, run.design.sides
    w, rows = Span(run, 0, duration), run.design.timing.t_half_period / (2 * run.waveforms["t"][0])
    owners = ("primary's ", "secondary's ") if sides[1:] else ("",)
    pens = list(zip(sides, owners, (BLUE, RED), strict=False))
    volts = [w.line(f"{own}cells", 100 * w[f"{s.prefix}v_sigma"] / s.circuit.v_dc, c) for s, own, c in pens]
    volts += [w.line("its bus", 100 * w[f"{s.prefix}v_dc"] / s.circuit.v_dc, BLACK) for s in sides[1:]]
    amperes = [
        w.line(
            f"{own}i_dc",
            100 * trailing_mean(w[f"{s.prefix}i_dc"], rows) / s.circuit.i_base * (-1 if s.prefix else 1),
            c,
        )
        for s, own, c in pens
    ]
    coils = w.where(COILS[0], "through the resistor") if COILS[0] in run.waveforms else []
    axes = [
        Axes("power (kW)", [w.line("", trailing_mean(w["load_power"], rows) / 1e3)]),
        Axes("voltage (% of rated)", volts, coils),
        Axes("current (% of rated)", amperes),
    ]
    marks = [(1e3 * stage.start, EVENT_COLOUR) for stage in found[1:]]
    labels = [
        (500 * (stage.start + stage.stop), stage.name)
        for stage in found
        if stage.stop - stage.start >= SHORTEST_LABELLED * duration
    ]
    caption = "Power and currents are means over half an AC period, towards the load."
    return Chart("", axes, "time (ms)", (0, 1e3 * duration), marks, caption, labels)


def _table(run: Run, found: list[Stage]) -> Table:
    sides, rows = run.design.sides, []
    for stage in found:
        w = Span(run, stage.start, stage.stop)
        peaks = (_rounded(abs(w[f"{side.prefix}i_dc"]).max(), "A") for side in sides)
        lowest = (_rounded(w[f"{side.prefix}v_dc"].min(), "V") for side in sides[1:])
        rows.append((format_quantity(stage.start, "s"), stage.name, *peaks, *lowest))
    own = ("primary's peak i_dc", "secondary's peak i_dc", "lowest bus") if sides[1:] else ("peak i_dc",)
    return Table("", ("from", "stage", *own), rows)


def _rounded(value: float, unit: str) -> str:
    return format_quantity(round(float(value), 2) or 0.0, unit, 3)
