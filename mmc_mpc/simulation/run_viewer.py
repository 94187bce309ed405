"""Which of a run's waveforms the report's viewer shows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from controller_dsp.description.converter import ARMS
from controller_dsp.quantities import format_quantity
from sim.metrics import Run
from sim.transformer_metrics import side_view
from sim.waveforms import PackedGates

from ..report.viewer import Arm, Curve, Panel, Span, Switching, Viewer
from .plots import marks, trip_times

MOST_MOMENTS = 6
EDGE_CLOCKS = 40  # on either side of a dead time


def viewer_of(run: Run) -> Viewer:
    duration, period = run.scenario.duration, 1 / run.design.converter.modulator.f_ac
    trips = trip_times(run)
    events = [event.at for event in run.scenario.events]
    moments = [duration, *trips, *events][:MOST_MOMENTS]
    arms = [arm for side in range(len(run.design.sides)) for arm in _arms(side_view(run, side))]
    views = {"Whole run": (0.0, duration), "Last two periods": (duration - 2 * period, duration)}
    for title, times in (("First event", events), ("Trip", trips)):
        views |= {title: (times[0] - period / 2, times[0] + 1.5 * period)} if times else {}
    if (cells := arms[0].switches((duration - period, duration))) and len(clocks := cells[0][0]) > 3:
        edge, f_clk, dead_time = int(clocks[-3]), run.design.timing.f_clk, run.design.timing.dead_time
        views["One gate edge"] = (
            (edge - dead_time - EDGE_CLOCKS) / f_clk,
            (edge + dead_time + EDGE_CLOCKS) / f_clk,
        )
    edges = sum(log.edges for log in run.waveforms.packed.values() if isinstance(log, PackedGates))
    return Viewer(
        list(_panels(run)), arms, edges, duration, run.design.timing.f_clk, moments, views, marks(run)
    )


def caption_of(viewer: Viewer, run: Run) -> str:
    text = (
        "Drag to zoom, drag the time axis to pan, and double-click for the whole run. A grey line marks an "
        "event, and a red one a trip. "
    )
    if run.engine == "emulator":
        return text + (
            "Only in the last AC periods is the board's record fine enough to show the switching ripple, "
            "so the curves widen there. It has no gate edges."
        )
    text += f"Curves are means over {format_quantity(2 * run.waveforms['t'][0], 's')}, which --step sets."
    if (spans := viewer.detailed) != [(0, viewer.duration)]:
        where = ", ".join(
            f"{format_quantity(start, 's')} to {format_quantity(stop, 's')}" for start, stop in spans
        )
        text += f" The page has every point and gate edge from {where}, and elsewhere their envelope."
    return text


def _panels(run: Run) -> Iterator[Panel]:
    w, step, sides = run.waveforms, 2 * run.waveforms["t"][0], [side.prefix for side in run.design.sides]

    def panel(title: str, name: str) -> Panel:
        curves = [Curve(prefix + name, w[prefix + name], step) for prefix in sides]
        return Panel(title, curves)

    if len(sides) > 1:
        yield Panel(
            "power (kW)", [Curve(name, w[name] / 1e3, step) for name in ("source_power", "load_power")]
        )
        yield panel("i_ac (A)", "i_ac")
        yield Panel("magnetising (A)", [Curve("i_magnetising", w["i_magnetising"], step)])
    else:
        yield Panel(
            "i_ac (A)", [Curve("i_ac", w["i_ac"], step), Curve("i_ac_ref", w["i_ac_ref"], step, dashed=True)]
        )
    yield panel("i_dc (A)", "i_dc")
    for prefix in sides:
        curves = [
            Curve(prefix + name, w[prefix + name], step, name == "v_dc") for name in ("v_sigma", "v_dc")
        ]
        yield Panel("v_Σ (V)", curves)
    yield panel("v_Δ (V)", "v_delta")
    yield panel("d_dc", "d_dc")
    yield Panel("|d_ac|", [Curve(f"{prefix}d_ac", abs(w[f"{prefix}d_ac"]), step) for prefix in sides])
    flags = ("out_of_reach", *(f"{prefix}limiting" for prefix in sides))
    if raised := [Curve(name, w[name], step) for name in flags if w[name].any()]:
        yield Panel("flags", raised)


def _arms(run: Run) -> Iterator[Arm]:
    w, prefix, cells = run.waveforms, run.design.sides[0].prefix, range(run.design.cells)
    for index, arm in enumerate(ARMS):
        volts = [
            Curve(f"{prefix}{arm}{cell + 1}", w["v_cell"][:, index, cell], 2 * w["t_cell"][0])
            for cell in cells
        ]
        yield Arm(prefix.replace("_", " ") + arm.upper(), volts, partial(_switches, run, index))


def _switches(run: Run, arm: int, span: Span) -> list[Switching]:
    w = run.waveforms
    if "gate_cycle" not in w:
        return []
    clocks = np.multiply(span, run.design.timing.f_clk).astype(np.int64)
    first, last = np.searchsorted(w["gate_cycle"], clocks, side="right")
    rows = slice(max(first - 1, 0), last)
    insert, bypass = (
        w.packed[name][rows][:, arm].T.astype(np.uint8) for name in ("gate_insert", "gate_bypass")
    )
    cells = insert + 2 * bypass
    changes = [np.flatnonzero(np.diff(states, prepend=np.uint8(255))) for states in cells]
    return [(w["gate_cycle"][rows][at], states[at]) for states, at in zip(cells, changes, strict=True)]
