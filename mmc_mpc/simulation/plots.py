"""The figures of a run's report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from controller_dsp.averaged_model import Array
from controller_dsp.description.converter import ARMS
from sim.metrics import HIGHEST_HARMONIC, Run, spectrum
from sim.ripple import band_edge

from ..report import COLOURS, REFERENCE, new_figure

BLUE, RED, GREEN = COLOURS[:3]
PALE_BLUE, EVENT_COLOUR = "#b5d5e8", "#8a929c"
MAX_POINTS = 3000  # two for each column of pixels
SPECTRUM_FLOOR_PCT = 1e-4


def waveforms(run: Run, start: float, stop: float) -> Figure:
    """Currents, v_Σ and duties between two times, in seconds."""
    w = run.waveforms
    rows = slice(*np.searchsorted(w["t"], [start, stop]))
    ms = 1e3 * w["t"][rows]
    ripple_rows = max(1, round(1 / run.design.converter.f_slot / (2 * w["t"][0])))
    figure, (ac, dc, sigma, delta, d_dc, d_ac) = new_figure(6, height=10, sharex=True)

    def draw(axes: Any, values: NDArray[Any], label: str, **style: Any) -> None:
        _trace(axes, ms, values, label=label, **style)

    draw(ac, w["i_ac"][rows], "plant", color=BLUE)
    if (stop - start) * run.design.converter.modulator.f_ac < 10:
        draw(ac, w["i_ac_ref"][rows], "reference", **REFERENCE)
    else:  # the reference's own edges would hide the current
        draw(ac, abs(w["i_ac_ref"][rows]), "± reference", **REFERENCE)
        draw(ac, -abs(w["i_ac_ref"][rows]), "", **REFERENCE)
    draw(dc, w["i_dc"][rows], "plant", color=PALE_BLUE)
    draw(dc, uniform_filter1d(w["i_dc"][rows], ripple_rows), "less its switching ripple", color=BLUE)
    draw(sigma, w["v_sigma"][rows], "plant", color=BLUE)
    draw(sigma, w["v_sigma_ref"][rows], "reference", **REFERENCE)
    draw(delta, w["v_delta"][rows], "", color=BLUE)
    draw(d_dc, w["d_dc"][rows], "", color=GREEN)
    draw(d_ac, abs(w["d_ac"][rows]), "", color=GREEN)
    for axes, flag, label in (
        (d_ac, "out_of_reach", "reference out of reach"),
        (d_dc, "limiting", "limited"),
    ):
        if w[flag][rows].any():
            _shade(axes, *_extremes(ms, w[flag][rows]), label)

    labels = ("$i_{ac}$ (A)", "$i_{dc}$ (A)", r"$v_\Sigma$ (V)", r"$v_\Delta$ (V)", "$d_{dc}$", "$|d_{ac}|$")
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.set_ylabel(label)
        _mark_events(axes, run)
    for axes in (ac, dc, sigma):
        _legend_above(axes)
    d_ac.set(xlabel="time (ms)", xlim=(1e3 * start, 1e3 * stop))
    figure.align_ylabels()
    return figure


def transformer(run: Run, start: float, stop: float) -> Figure:
    """The power, the winding's currents and both DC sides between two times, in seconds."""
    w, slot_rows = run.waveforms, max(1, round(1 / run.design.converter.f_slot / (2 * run.waveforms["t"][0])))
    rows = slice(*np.searchsorted(w["t"], [start, stop]))
    smooth = {
        name: uniform_filter1d(w[name], slot_rows)
        for name in ("source_power", "load_power", "i_dc", "secondary_i_dc")
    }
    panels = {
        "power (kW)": {
            "from the primary's source": smooth["source_power"] / 1e3,
            "into the secondary's DC side": smooth["load_power"] / 1e3,
        },
        "$i_{ac}$ (A)": {"primary": w["i_ac"], "secondary": w["secondary_i_ac"]},
        "magnetising (A)": {"": w["i_magnetising"]},
        "$i_{dc}$ (A)": {"primary": smooth["i_dc"], "secondary": smooth["secondary_i_dc"]},
        "secondary (V)": {"bus": w["secondary_v_dc"], r"$v_\Sigma$": w["secondary_v_sigma"]},
    }
    figure, grid = new_figure(len(panels), height=8.5, sharex=True)
    for axes, (title, curves) in zip(grid, panels.items(), strict=True):
        for colour, (label, values) in zip((BLUE, RED), curves.items(), strict=False):
            _trace(axes, 1e3 * w["t"][rows], values[rows], label=label, color=colour, alpha=0.75)
        axes.set_ylabel(title)
        _mark_events(axes, run)
        if len(curves) > 1:
            _legend_above(axes)
    grid[-1].set(xlabel="time (ms)", xlim=(1e3 * start, 1e3 * stop))
    figure.align_ylabels()
    return figure


def dc_spectrum(run: Run) -> Figure:
    hertz, percent = spectrum(run)
    order = hertz / run.design.converter.modulator.f_ac
    figure, (low, whole) = new_figure(1, 2, height=3.2, sharey=True)
    shown = order <= HIGHEST_HARMONIC + 0.01
    even = shown & (abs(order / 2 - np.round(order / 2)) < 0.2 * order[0])
    low.vlines(order[shown], SPECTRUM_FLOOR_PCT, percent[shown], color=BLUE, linewidth=1, label="other bins")
    low.vlines(
        order[even], SPECTRUM_FLOOR_PCT, percent[even], color=RED, linewidth=2.5, label="even harmonics"
    )
    low.set(
        xlabel="multiple of $f_{ac}$",
        ylabel="% of mean $i_{dc}$",
        yscale="log",
        xlim=(0, HIGHEST_HARMONIC + 0.5),
    )
    low.set_xticks(range(0, HIGHEST_HARMONIC + 1, 2))
    low.set_ylim(SPECTRUM_FLOOR_PCT, max(100, 2 * percent.max()))
    _legend_above(low)
    _trace(whole, hertz / 1e3, percent, color=BLUE, linewidth=0.6)
    edge = band_edge(run.design) / 1e3
    whole.axvspan(0, edge, color=PALE_BLUE, alpha=0.35, linewidth=0, zorder=0, label="counted in the ripple")
    whole.axvline(edge, label="$N f_{sw}$ / 2", **REFERENCE)
    whole.set_xlabel("frequency (kHz)")
    _legend_above(whole)
    return figure


def cell_voltages(run: Run) -> Figure:
    w, f_ac = run.waveforms, run.design.converter.modulator.f_ac
    ms, volts = 1e3 * w["t_cell"], w["v_cell"]
    period_rows = max(1, round(1 / f_ac / (2 * w["t_cell"][0])))
    figure, (actual, averaged) = new_figure(2, sharex=True)
    for axes, values in ((actual, volts), (averaged, uniform_filter1d(volts, period_rows, axis=0))):
        whole = slice(period_rows // 2, len(ms) - period_rows // 2) if axes is averaged else slice(None)
        for index, arm in enumerate(ARMS):
            for cell, curve in enumerate(values[whole, index].T):
                label = "" if cell else f"arm {arm.upper()}"
                _trace(axes, ms[whole], curve, color=COLOURS[index], linewidth=0.6, alpha=0.8, label=label)
        _mark_events(axes, run)
    _legend_above(actual)
    actual.set_ylabel("each cell (V)")
    averaged.set(xlabel="time (ms)", ylabel="its mean over\nan AC period (V)")
    figure.align_ylabels()
    return figure


def _trace(axes: Any, x: Array, y: Array, **style: Any) -> None:
    """A dense curve is the band that it covers, which is drawn many times faster than its zigzag."""
    at, values = _extremes(x, y)
    if len(y) <= MAX_POINTS or "linestyle" in style:
        axes.plot(at, values, **style)
    else:
        axes.fill_between(at[::2], values[::2], values[1::2], **{"linewidth": 1.0, **style})


def _extremes(x: Array, y: Array) -> tuple[Array, Array]:
    """Few enough points to draw, with every peak kept."""
    if len(y) <= MAX_POINTS:
        return x, y
    starts = np.linspace(0, len(y), MAX_POINTS // 2, endpoint=False).astype(int)
    pairs = np.column_stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
    return np.repeat(x[starts], 2), pairs.ravel()


def _shade(axes: Any, x: Array, flag: Array, label: str) -> None:
    style = {"color": RED, "alpha": 0.2, "linewidth": 0, "step": "mid"}
    axes.fill_between(x, 0, flag, transform=axes.get_xaxis_transform(), label=label, **style)
    _legend_above(axes)


def _mark_events(axes: Any, run: Run) -> None:
    for event in run.scenario.events:
        axes.axvline(1e3 * event.at, color=EVENT_COLOUR, linestyle=":", linewidth=1.2)
    for trip in (*run.metrics.get("cleared_trips", ()), run.metrics):
        if trip["trip_time"] is not None:
            axes.axvline(1e3 * trip["trip_time"], color=RED, linewidth=1)


def _legend_above(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9, borderaxespad=0)
