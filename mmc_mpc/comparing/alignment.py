"""Finds the time shift at which a measurement lies best on a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.signal import correlate

from controller_dsp.averaged_model import Array
from controller_dsp.errors import InputError

LEAST_OVERLAP = 0.5  # of the shorter record
MOST_POINTS = 1 << 21  # of the search over all shifts
REFINED = 8  # of its best shifts. A periodic waveform has many that are nearly as good.


class Pair:
    """One channel. The run's values are means over its steps, so a finer measurement is averaged likewise."""

    def __init__(self, run_t: Array, simulated: Array, t: Array, measured: NDArray[Any]) -> None:
        self.run_t, self.simulated, self.step = run_t, simulated, float(run_t[1] - run_t[0])
        known = ~np.isnan(measured)
        if not known.all():
            t, measured = t[known], measured[known]
        self.t = t
        if len(self.t) < 2:
            raise InputError("a column has no values")
        self.is_finer = bool(self.t[-1] - self.t[0] < self.step * (len(self.t) - 1) / 2)
        self._measured = measured
        self.variance = float(measured.var(dtype=float)) or 1.0

    def at(self, shift: float) -> tuple[Array, Array, Array]:
        """The run's times that both cover, and the measured and the simulated values there."""
        if not self.is_finer:
            inside = slice(*np.searchsorted(self.t, self.run_t[[0, -1]] - shift + [-1e-12, 1e-12]))
            t = self.t[inside] + shift
            return t, self._measured[inside].astype(float), np.interp(t, self.run_t, self.simulated)
        half = self.step / 2
        inside = slice(*np.searchsorted(self.run_t, self.t[[0, -1]] + shift + [half, -half]))
        t = self.run_t[inside]
        return t, self.means(np.append(t - half, t[-1:] + half) - shift), self.simulated[inside]

    def means(self, edges: Array) -> Array:
        """Of the measurement, between each two of these times. NaN where it has no sample."""
        first = np.searchsorted(self.t, edges)
        sums, counts = np.zeros(max(len(edges) - 1, 0)), np.diff(first)
        if counts.any():
            sums[counts > 0] = np.add.reduceat(
                self._measured[: first[-1]], first[:-1][counts > 0], dtype=float
            )
        return sums / np.where(counts, counts, np.nan)

    def rms_error(self, shift: float) -> float:
        _, measured, simulated = self.at(shift)
        squares = (measured - simulated) ** 2
        return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else np.inf


def best_shift(pairs: Sequence[Pair]) -> float:
    """The seconds to add to the measurement's times."""
    first = pairs[0]
    start, end = min(pair.t[0] for pair in pairs), max(pair.t[-1] for pair in pairs)
    stride = int(max(end - start, first.run_t[-1]) / first.step / MOST_POINTS) + 1
    step = stride * first.step
    edges = start + step * (np.arange(int((end - start) / step) + 2) - 0.5 * (not first.is_finer))
    if len(edges) < 4 or len(first.run_t) < 4 * stride:
        raise InputError(
            "the file's record and the run differ too much in length; check the unit of its times"
        )
    costs = np.sum(
        [_costs(pair.means(edges), _coarser(pair.simulated, stride), pair.variance) for pair in pairs], 0
    )
    shifts = first.run_t[0] - first.step / 2 - edges[0] + step * (np.arange(len(costs)) - (len(edges) - 2))
    dips = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)) & np.isfinite(costs))
    dips = dips[np.argsort(costs[dips])[:REFINED]]
    if not dips.size:
        raise InputError("the file's record has too few samples within the run's length")

    def misfit(shift: float) -> float:
        return min(sum(pair.rms_error(shift) ** 2 / pair.variance for pair in pairs), 1e30)

    def refined(dip: int) -> tuple[float, float]:
        found = minimize_scalar(
            lambda x: misfit(shifts[dip] + x * step), bounds=(-1, 1), options={"xatol": 1e-3}
        )
        return found.fun, float(shifts[dip] + found.x * step)

    return min(refined(dip) for dip in dips.tolist() if costs[dip] <= 2 * abs(costs[dips[0]]) + 1e-9)[1]


def _coarser(values: Array, stride: int) -> Array:
    return np.asarray(values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1))


def _costs(measured: Array, simulated: Array, variance: float) -> Array:
    """At each shift, the part of the measurement's variance that the run leaves unexplained.

    What falls outside the run is unexplained. An offset counts, but never as much as a wrong shape.
    """
    known, mean, ones = ~np.isnan(measured), np.nanmean(measured), np.ones(len(simulated))
    x, y = np.where(known, measured - mean, 0), simulated - mean

    def summed(of_the_run: Array, of_the_file: NDArray[Any]) -> Array:
        return np.asarray(correlate(of_the_run, of_the_file.astype(float), method="fft"))

    count = summed(ones, known).round()
    offsets = (summed(y, known) - summed(ones, x)) ** 2 / np.maximum(count, 1)
    shapes = summed(y**2, known) - 2 * summed(y, x) + np.sum(x**2) - offsets
    costs = (shapes + np.minimum(offsets, count * variance / 2)) / (variance * known.sum())
    return np.where(count >= max(LEAST_OVERLAP * count.max(), 2), costs, np.inf)
