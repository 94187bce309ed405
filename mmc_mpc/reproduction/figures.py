"""The paper's figures, drawn from our runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from controller_dsp.voltage_loop import VoltageLoop
from sim.metrics import spectrum
from sim.run import Run

from ..report import COLOURS, REFERENCE, new_figure
from .measures import STATES, averaged_model_of, between, without_switching_ripple

BLUE, RED, GREEN = COLOURS[:3]
PALE_BLUE = "#b5d5e8"
LABELS = {
    "i_dc": "$i_{dc}$ (A)",
    "i_ac": "$i_{ac}$ (A)",
    "v_sigma": r"$v_\Sigma$ (V)",
    "v_delta": r"$v_\Delta$ (V)",
    "d_dc": "$d_{dc}$",
    "d_ac": "$|d_{ac}|$",
    "v_cell": "cells of leg A (V)",
}
Span = tuple[float, float]


def panels(columns: Mapping[str, tuple[Run, Span]], signals: Sequence[str], *, model: bool = False) -> Figure:
    """A column for each titled span of a run, and a row for each signal. ``model`` adds (4)."""
    figure, grid = new_figure(
        len(signals),
        len(columns),
        height=0.8 + 1.45 * len(signals),
        sharex="col",
        sharey="row",
        squeeze=False,
    )
    for column, (title, (run, span)) in zip(grid.T, columns.items(), strict=True):
        rows = between(run, *span)
        averaged = averaged_model_of(run) if model else {}
        for axes, name in zip(column, signals, strict=True):
            _draw(axes, run, name, span)
            if model and name in STATES:
                axes.plot(
                    1e3 * run.waveforms["t"][rows], averaged[name][rows], "--", color=RED, label="model (4)"
                )
            for event in run.scenario.events:
                axes.axvline(1e3 * event.at, color="#8a929c", linestyle=":")
        column[0].set_title(title, fontsize=10, loc="left")
        column[-1].set(xlabel="time (ms)", xlim=(1e3 * span[0], 1e3 * span[1]))
    for axes, name in zip(grid[:, 0], signals, strict=True):
        axes.set_ylabel(LABELS[name])
    _legend(figure)
    figure.align_ylabels()
    return figure


def modulation(run: Run) -> Figure:
    """The last AC period of an open-loop run: reference and carriers, and what the gates made of them."""
    w, m, cells = run.waveforms, run.design.converter.modulator, run.design.cells
    t = run.scenario.duration + np.linspace(-1.1, -0.1, 8000) / m.f_ac
    row = np.searchsorted(w["t"] + w["t"][0], t)
    inserted = w["gate_insert"][np.searchsorted(w["gate_cycle"], t * m.f_clk, "right") - 1].sum(axis=2)
    figure, (compared, arms, load) = new_figure(3, height=5.6, sharex=True)
    for k in range(cells):
        carrier = 1 - 4 * abs((t * m.f_sw - k / cells) % 1 - 0.5)
        compared.plot(
            1e3 * t, carrier, color="#c9ced4" if k else "#555555", linewidth=0.5, zorder=2 - bool(k)
        )
    for index, (arm, sign, colour) in enumerate((("AP", -1, BLUE), ("AN", 1, RED))):
        compared.plot(1e3 * t, w["d_dc"][row] - 1 + sign * w["d_ac"][row], color=colour, linewidth=1.8)
        arms.plot(1e3 * t, inserted[:, index], color=colour, linewidth=0.7, label=f"arm {arm}")
    load.plot(1e3 * t, w["i_ac"][row], color=GREEN)
    compared.set_ylabel("$m$ and carriers")
    arms.set_ylabel("cells inserted")
    load.set(xlabel="time (ms)", ylabel=LABELS["i_ac"])
    _legend(figure)
    figure.align_ylabels()
    return figure


def spectra(runs: Mapping[str, Run]) -> Figure:
    figure, axes = new_figure(height=3)
    orders = np.arange(2, 21, 2)
    for index, (label, run) in enumerate(runs.items()):
        hertz, percent = spectrum(run)
        heights = np.interp(orders * run.design.converter.modulator.f_ac, hertz, percent)
        bars = axes.bar(orders + 0.5 * (index - 1), heights, 0.5, color=COLOURS[index], label=label)
        axes.bar_label(bars, [f"{height:.1f}" for height in heights], fontsize=7)
    axes.set(xlabel="multiple of $f_{ac}$", ylabel="% of mean $i_{dc}$", xticks=orders, xlim=(1, 21))
    _legend(figure)
    return figure


def bode(loop: VoltageLoop) -> Figure:
    hertz = np.geomspace(10, 0.5 / loop.delay, 600)
    figure, (magnitude, phase) = new_figure(2, sharex=True)
    for label, variant in (("as the paper designs it", replace(loop, delay=0)), ("one update late", loop)):
        gain, (crossover, phase_margin, gain_margin) = variant.gain(hertz), variant.margins()
        label += f": phase margin {phase_margin:.0f}°"
        label += f", gain margin {gain_margin:.0f} dB" if np.isfinite(gain_margin) else ""
        phase.semilogx(hertz, np.degrees(np.unwrap(np.angle(gain))), label=label)
    magnitude.semilogx(hertz, 20 * np.log10(abs(gain)))
    magnitude.annotate(
        f"{crossover / 1e3:.2f} kHz", (crossover, 0), xytext=(5, 6), textcoords="offset points"
    )
    for axes, level in ((magnitude, 0), (phase, -180)):
        axes.axhline(level, **REFERENCE)
        axes.axvline(crossover, color="#8a929c", linestyle=":")
    magnitude.set_ylabel("loop gain (dB)")
    phase.set(xlabel="frequency (Hz)", ylabel="phase (°)")
    _legend(figure)
    figure.align_ylabels()
    return figure


def overview(runs: Mapping[str, Run]) -> Figure:
    """The last two AC periods of i_dc under each law, side by side."""
    figure, row = new_figure(1, len(runs), height=2.7, sharey=True)
    for axes, (label, run) in zip(row, runs.items(), strict=True):
        w, period = run.waveforms, 1 / run.design.converter.modulator.f_ac
        start = run.scenario.duration - 2 * period
        rows = between(run, start, run.scenario.duration)
        ms = 1e3 * (w["t"][rows] - start)
        axes.plot(ms, w["i_dc"][rows], color=PALE_BLUE)
        axes.plot(ms, without_switching_ripple(run, w["i_dc"])[rows], color=BLUE, linewidth=1.3)
        axes.set_title(f"{label}: 2ω = {run.metrics['i_dc_h2_pct']:.3g}%", fontsize=11, loc="left")
        axes.set_xlabel("time (ms)")
    row[0].set_ylabel(LABELS["i_dc"])
    return figure


def _draw(axes: Any, run: Run, name: str, span: Span) -> None:
    w, rows = run.waveforms, between(run, *span)
    if name == "v_cell":
        rows = slice(*np.searchsorted(w["t_cell"], span))
        for arm, (label, colour) in enumerate((("arm AP", GREEN), ("arm AN", RED))):
            axes.plot(
                1e3 * w["t_cell"][rows], w["v_cell"][rows, arm], color=colour, linewidth=0.6, label=label
            )
        return
    ms, values = 1e3 * w["t"][rows], w[name]
    if name == "d_ac":
        values = abs(values)
    if name == "i_dc":
        axes.plot(ms, values[rows], color=PALE_BLUE, linewidth=0.6, label="with switching ripple")
        values = without_switching_ripple(run, values)
    axes.plot(ms, values[rows], color=BLUE, label="switched circuit")
    if name in ("i_ac", "v_sigma") and run.design.law.name != "open":
        axes.plot(ms, w[f"{name}_ref"][rows], label="reference", **REFERENCE)


def _legend(figure: Figure) -> None:
    """One legend above the figure, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=6, frameon=False, fontsize=9)
