"""The figures of `metrics.json`, from the plant's true values. `docs/reference/results.md` defines each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller_dsp.averaged_model import Array
from controller_dsp.design import Design

from .scenario import Scenario
from .waveforms import Waveforms

HIGHEST_HARMONIC = 20
SETTLED_H2_PCT = 1.0
# Below this part of the rated current, a percentage of the mean i_dc or of the power means nothing.
NO_CURRENT = 1e-3
# Below this part of its rated voltage the bus has collapsed, and percentages are of the rated voltage.
COLLAPSED = 0.5


@dataclass(frozen=True)
class Run:
    """A finished simulation. ``timings`` has ``build``, ``simulate`` and that stage's ``cpu``, in seconds."""

    design: Design
    scenario: Scenario
    engine: str
    waveforms: Waveforms
    metrics: dict[str, Any]
    timings: dict[str, float]


def window_periods(design: Design, rows: int, step: float) -> int:
    """N, or as many whole AC periods as a shorter run has."""
    return max(1, min(design.cells, math.floor((rows + 0.5) * step * design.converter.modulator.f_ac)))


def window_rows(design: Design, rows: int, step: float) -> int:
    return min(rows, round(window_periods(design, rows, step) / design.converter.modulator.f_ac / step))


def trailing_mean(values: Array, rows: float) -> Array:
    """Of each row and those before it, ``rows`` in all. Before the start, the first row stands in."""
    size = max(round(rows), 1)
    sums = np.cumsum(values - values[0], axis=0)
    sums[size:] = sums[size:] - sums[:-size]
    return values[0] + sums / size


def settled_after(inside: NDArray[np.bool_], hold: int) -> int | None:
    """The index from which ``inside`` is true for ``hold`` entries or more, and then to the end.

    None if it comes out again after such a stretch. Its last return would only tell when the run ended.
    """
    outside = np.concatenate([[-1], np.flatnonzero(~inside), [len(inside)]])
    held = np.flatnonzero(np.diff(outside) > hold)
    return int(outside[-2]) + 1 if held.tolist() == [len(outside) - 2] else None


def spectrum(run: Run) -> tuple[Array, Array]:
    """Frequencies in Hz, and the peak amplitudes of i_dc over the window in percent of its mean."""
    i_dc, step = run.waveforms["i_dc"], 2 * run.waveforms["t"][0]
    window = i_dc[-window_rows(run.design, len(i_dc), step) :]
    return np.fft.rfftfreq(len(window), step)[1:], _amplitudes_pct(window, run.design)[1:]


def compute_metrics(
    design: Design,
    scenario: Scenario,
    waveforms: Waveforms,
    cell_means: Array,
    extremes: Mapping[str, float],
    trip: tuple[str, str | None, float] | None,
) -> dict[str, Any]:
    t, c = waveforms["t"], design.circuit
    step = 2 * t[0]
    periods, window = window_periods(design, len(t), step), slice(-window_rows(design, len(t), step), None)
    amplitudes = np.pad(_amplitudes_pct(waveforms["i_dc"][window], design), (0, 4 * periods))
    events = scenario.events
    watched = slice(min(int(events[0].at / step + 1e-6), len(t) - 1), None) if events else window
    v_ref = waveforms["v_dc"][watched]
    steps = [event for event in events if event.power is not None]
    given = steps[-1].power if steps else scenario.power
    reference = c.power if given is None else given
    is_asked = abs(reference) > NO_CURRENT * c.power
    power = waveforms["load_power"][window].mean()
    cause, channel, when = trip or ("shoot_through" if extremes["shoot_through"] else None, None, None)

    def base(v_dc: Array) -> Array:
        return np.where(v_dc < COLLAPSED * c.v_dc, c.v_dc, v_dc)

    figures = {
        "i_dc_mean": waveforms["i_dc"][window].mean(),
        "i_ac_rms": math.sqrt(max(waveforms["i_ac_squared"][window].mean(), 0)),
        "power": power,
        "power_error_pct": 100 * (power / reference - 1) if is_asked else math.nan,
        "i_dc_h2_pct": amplitudes[2 * periods],
        "i_dc_h4_pct": amplitudes[4 * periods],
        "i_dc_distortion_pct": math.sqrt(np.sum(amplitudes[1 : HIGHEST_HARMONIC * periods + 1] ** 2) / 2),
        "v_sigma_deviation_pct": 100 * np.max(abs(waveforms["v_sigma"][watched] - v_ref) / base(v_ref)),
        "cell_spread_pct": 100 * np.ptp(cell_means) / (base(waveforms["v_dc"][window].mean()) / design.cells),
        **{name: value for name, value in extremes.items() if name != "shoot_through"},
    }
    return {name: float(value) if math.isfinite(value) else None for name, value in figures.items()} | {
        "settling_periods": _settling_periods(design, waveforms["i_dc"], step, steps[-1].at)
        if steps
        else None,
        "out_of_reach": bool(np.any(waveforms.get("out_of_reach", np.zeros(1))[window])),
        "window_periods": periods,
        "tripped": cause,
        "trip_channel": channel,
        "trip_time": when,
    }


def _amplitudes_pct(i_dc: Array, design: Design) -> Array:
    bins = abs(np.fft.rfft(i_dc)) / len(i_dc)
    return 200 * bins / (bins[0] if bins[0] > NO_CURRENT * design.circuit.i_base else math.nan)


def _settling_periods(design: Design, i_dc: Array, step: float, since: float) -> int | None:
    """Whole AC periods from ``since`` until 2ω, taken over each single period, stays under 1%."""
    period = 2 * design.timing.t_half_period / step
    edges = np.round(np.arange(since / step, len(i_dc) + 0.5, period)).astype(int)
    small = [_amplitudes_pct(i_dc[a:b], design)[2] < SETTLED_H2_PCT for a, b in pairwise(edges)]
    return settled_after(np.array(small, bool), design.cells)
