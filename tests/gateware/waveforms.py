"""Measurements on a signal that was recorded once per clock."""

import numpy as np


def bits(words, width):
    """[clock, bit] from one word for each clock."""
    return np.array([[word >> bit & 1 for bit in range(width)] for word in words], dtype=bool)


def rises(signal):
    return np.flatnonzero(np.diff(np.asarray(signal, dtype=int)) > 0) + 1


def pulses(signal):
    """The first clocks and the lengths of the high pulses that both begin and end in the record."""
    starts, ends = rises(signal), rises(np.logical_not(signal))
    ends = ends[ends > starts[0]] if len(starts) else ends[:0]
    return starts[: len(ends)], ends - starts[: len(ends)]


def widths(signal):
    return pulses(signal)[1]
