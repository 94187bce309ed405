"""The charts of a run's report."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller_dsp.averaged_model import Array
from controller_dsp.description.converter import ARMS
from controller_dsp.quantities import format_quantity
from sim.metrics import HIGHEST_HARMONIC, Run, spectrum, trailing_mean
from sim.ripple import band_edge

from ..report import COLOURS
from ..report.chart import MOST_POINTS, Axes, Chart, Line, extremes

BLUE, RED, GREEN = COLOURS[:3]
PALE_BLUE, BLACK, EVENT_COLOUR = "#b5d5e8", "#222222", "#8a929c"
MOST_CELL_POINTS = 40_000  # of all cells together
MOST_MARKS = 200
SPECTRUM_FLOOR_PCT = 1e-4
MARKS = "A grey line marks an event, and a red one a trip."


def marks(run: Run) -> list[tuple[float, str]]:
    """The times of the events and the trips, each with its colour."""
    events = [(event.at, EVENT_COLOUR) for event in run.scenario.events[:MOST_MARKS]]
    return events + [(at, RED) for at in trip_times(run)[:MOST_MARKS]]


def trip_times(run: Run) -> list[float]:
    """The latched trip's first, and then those that were cleared."""
    trips = (run.metrics, *run.metrics.get("cleared_trips", ()))
    return [trip["trip_time"] for trip in trips if trip["trip_time"] is not None]


class Span:
    """The rows of a run between two times, in seconds."""

    def __init__(self, run: Run, start: float, stop: float) -> None:
        self._run, self._ends, t = run, (1e3 * start, 1e3 * stop), run.waveforms["t"]
        self._rows = slice(*np.searchsorted(t, [start, stop]))
        self._ms, self._slot_rows = 1e3 * t[self._rows], 1 / run.design.converter.f_slot / (2 * t[0])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._run.waveforms[name][self._rows]

    def smooth(self, name: str) -> Array:
        """Without the switching ripple."""
        size, rows = max(1, round(self._slot_rows)), self._rows
        around = np.arange(rows.start + size // 2 - size, rows.stop + size // 2)
        return trailing_mean(self._run.waveforms[name].take(around, mode="clip"), size)[size:]

    def line(self, name: str, values: NDArray[Any], colour: str = BLUE) -> Line:
        return Line(name, *extremes(self._ms, values), colour, dashed=colour == BLACK)

    def where(self, flag: str, name: str) -> list[tuple[str, Array]]:
        """The spans in which a flag is set, if there are any."""
        ms, raised = extremes(self._ms, self[flag], 2 * MOST_MARKS)
        if len(ms) < len(self._ms):
            ms, raised = ms[1::2], raised[1::2]
        edges = np.flatnonzero(np.diff(raised, prepend=False, append=False))
        return [(name, np.append(ms, self._ends[1])[edges].reshape(-1, 2))] if edges.size else []

    def chart(self, title: str, axes: list[Axes]) -> Chart:
        return _against_time(self._run, title, axes, self._ends)


def waveforms(run: Run, title: str, start: float, stop: float) -> Chart:
    """Currents, v_Σ and duties."""
    w = Span(run, start, stop)
    pairs = {
        "i_ac (A)": [w.line("plant", w["i_ac"]), w.line("reference", w["i_ac_ref"], BLACK)],
        "i_dc (A)": [
            w.line("plant", w["i_dc"], PALE_BLUE),
            w.line("less its switching ripple", w.smooth("i_dc")),
        ],
        "v_Σ (V)": [w.line("plant", w["v_sigma"]), w.line("reference", w["v_sigma_ref"], BLACK)],
    }
    return w.chart(
        title,
        [
            *(Axes(label, lines) for label, lines in pairs.items()),
            Axes("v_Δ (V)", [w.line("", w["v_delta"])]),
            Axes("d_dc", [w.line("", w["d_dc"], GREEN)], w.where("limiting", "a duty was held back")),
            Axes(
                "|d_ac|",
                [w.line("", abs(w["d_ac"]), GREEN)],
                w.where("out_of_reach", "no room for the reference"),
            ),
        ],
    )


def transformer(run: Run, title: str, start: float, stop: float) -> Chart:
    """The power, the winding's currents and both DC sides."""
    w = Span(run, start, stop)
    panels = {
        "power (kW)": {
            "from the primary's source": w.smooth("source_power") / 1e3,
            "into the secondary's DC side": w.smooth("load_power") / 1e3,
        },
        "i_ac (A)": {"primary": w["i_ac"], "secondary": w["secondary_i_ac"]},
        "magnetising (A)": {"": w["i_magnetising"]},
        "i_dc (A)": {"primary": w.smooth("i_dc"), "secondary": w.smooth("secondary_i_dc")},
        "secondary (V)": {"bus": w["secondary_v_dc"], "v_Σ": w["secondary_v_sigma"]},
    }
    return w.chart(
        title,
        [
            Axes(label, list(map(w.line, curves, curves.values(), (BLUE, RED))))
            for label, curves in panels.items()
        ],
    )


def dc_spectra(run: Run) -> list[Chart]:
    """The first harmonics, and then every bin."""
    hertz, percent = spectrum(run)
    percent = np.maximum(percent, SPECTRUM_FLOOR_PCT)
    order, edge = hertz / run.design.converter.modulator.f_ac, band_edge(run.design)
    shown = order <= HIGHEST_HARMONIC + 0.01
    even = shown & (abs(order / 2 - np.round(order / 2)) < 0.2 * order[0])

    def bars(name: str, bins: NDArray[np.bool_], colour: str, width: float) -> Line:
        ends = np.broadcast_arrays(SPECTRUM_FLOOR_PCT, percent[bins], np.nan)
        return Line(name, np.repeat(order[bins], 3), np.column_stack(ends).ravel(), colour, width)

    title, decades = "% of mean i_dc", np.log10([SPECTRUM_FLOOR_PCT, max(100, 2 * percent.max())])
    scale = {"type": "log", "range": decades.tolist(), "dtick": 1}
    low = [bars("other bins", shown, BLUE, 1), bars("even harmonics", even, RED, 3)]
    whole = [Line("", *extremes(hertz / 1e3, percent), BLUE, 0.7)]
    counted = [("counted in the ripple", np.array([[0, edge / 1e3]]))]
    caption = (
        f"Peak amplitudes over the last {run.metrics['window_periods']} AC periods. The ripple counts "
        f"everything up to N·f_sw / 2, {format_quantity(edge, 'Hz')}."
    )
    return [
        Chart(
            "Spectrum of the DC current",
            [Axes(title, low, style=scale)],
            "multiple of f_ac",
            (0, HIGHEST_HARMONIC + 0.5),
        ),
        Chart("", [Axes(title, whole, counted, scale)], "frequency (kHz)", (0, hertz[-1] / 1e3), (), caption),
    ]


def cell_voltages(run: Run) -> Chart:
    w, f_ac = run.waveforms, run.design.converter.modulator.f_ac
    ms, volts = 1e3 * w["t_cell"], w["v_cell"]
    size = min(max(1, round(1 / f_ac / (2 * w["t_cell"][0]))), len(ms))
    points = min(MOST_CELL_POINTS // volts[0].size, MOST_POINTS)

    def arms(x: Array, values: Array) -> list[Line]:
        """One line for all cells of an arm, with the pen lifted between them."""
        x, values = extremes(x, values, points)
        x, values = np.append(x, np.nan), np.concatenate([values, np.full_like(values[:1], np.nan)])
        every = np.tile(x, run.design.cells)
        return [
            Line(f"arm {arm.upper()}", every, values[:, k].T.ravel(), COLOURS[k], 0.7, style={"opacity": 0.8})
            for k, arm in enumerate(ARMS)
        ]

    means = arms(trailing_mean(ms, size)[size - 1 :], trailing_mean(volts, size)[size - 1 :])
    axes = [Axes("each cell (V)", arms(ms, volts)), Axes("its mean over<br>an AC period (V)", means)]
    return _against_time(run, "Cell voltages", axes, (0, 1e3 * run.scenario.duration))


def _against_time(run: Run, title: str, axes: list[Axes], ms: tuple[float, float]) -> Chart:
    inside = [(1e3 * at, colour) for at, colour in marks(run) if ms[0] <= 1e3 * at <= ms[1]]
    return Chart(title, axes, "time (ms)", ms, inside, MARKS if inside else "")
