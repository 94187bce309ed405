"""The two figures of i_dc's ripple. They come from a probe of their own, not from the saved waveforms."""

import math
from typing import NamedTuple

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.design import Design

POINTS_PER_SLOT = 16
MAX_POINTS = 4_000_000  # past this, a window has fewer in each slot


class Probe(NamedTuple):
    """i_dc over the window: its means over equal parts, and its exact mean square."""

    means: Array
    mean_square: float
    seconds: float


def band_edge(design: Design) -> float:
    """N·f_sw / 2, the highest frequency in i_dc that the modulator can act on."""
    return design.converter.f_slot / 2


def probe_clocks(design: Design, end: int) -> int:
    """The window of a run that lasts ``end`` clocks: N AC periods, or as many whole ones as it has."""
    period = 2 / design.timing.half_period_rate
    return min(end, round(max(1, min(design.cells, (end + 1) // period)) * period))


def probe_points(design: Design, clocks: int) -> int:
    slots = clocks / design.timing.f_clk * design.converter.f_slot
    return math.ceil(max(2 * slots, min(POINTS_PER_SLOT * slots, MAX_POINTS)))


def _in_band(design: Design, probe: Probe) -> Array:
    """The mean square in each bin, from the first to the band's edge."""
    count = len(probe.means)
    f_ac = design.converter.modulator.f_ac
    # Counted in whole periods, so that rounding the window cannot drop the bin on the band's edge.
    highest = math.floor(round(probe.seconds * f_ac) / f_ac * band_edge(design) + 1e-6)
    bins = np.arange(1, highest + 1)
    # Taking means over the parts has weakened each bin by a sinc.
    return 2 * (abs(np.fft.rfft(probe.means)[bins]) / count / np.sinc(bins / count)) ** 2


def unrepeated_pct(design: Design, probe: Probe) -> float:
    """The part of the ripple that differs from one AC period to the next, as an oscillation's does."""
    periods, squares = round(probe.seconds * design.converter.modulator.f_ac), _in_band(design, probe)
    return 100 * math.sqrt(np.delete(squares, np.s_[periods - 1 :: periods]).sum()) / design.circuit.i_base


def ripple_metrics(design: Design, probe: Probe) -> dict[str, float | None]:
    squares = {
        "i_dc_ripple_pct": _in_band(design, probe).sum(),
        "i_dc_total_ripple_pct": max(probe.mean_square - probe.means.mean() ** 2, 0),
    }
    return {
        name: 100 * math.sqrt(square) / design.circuit.i_base if math.isfinite(square) else None
        for name, square in squares.items()
    }
