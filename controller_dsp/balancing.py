"""Gains of the cell-balancing trim, which lengthens the pulses of cells that are below their arm's mean."""

import math
from dataclasses import dataclass
from typing import ClassVar

from .description.converter import ARMS, Converter
from .timing import LEVEL_FRAC, Timing

FILTER_FRAC = 12
SLOW_GAIN_SHIFT = 3
# Sensors disagree by a few tenths of a percent. Trims that chase that would only put ripple on i_dc.
SENSOR_BAND = 0.004  # of a cell's voltage
LARGEST_GAIN = 0.01 / SENSOR_BAND  # so that such an error costs at most 1% of duty
BAND_GAIN_SHIFT = 4
STRAY_SHIFT = 2  # a cell beyond so many doublings of that band has strayed
HOLD_SHIFT = 8  # and counts as such for so many doublings of the filter's time
LARGE_TRIM_SHIFT = 2  # halvings of half a cell


def rank_shift(cells: int) -> int:
    """The bits of a filtered error that do not count when cells are compared: about 0.05% of a cell."""
    return FILTER_FRAC + cells.bit_length() + 3


@dataclass(frozen=True)
class Balancing:
    """A cell's error is its arm's sum less N times its own code. On its arm's turn, with the old values::

        drive = filtered, with whatever lies within ±(band << FILTER_FRAC) shifted by BAND_GAIN_SHIFT
        trim = (drive + slow) >> gain_shift
        slow += ((drive << SLOW_GAIN_SHIFT) - slow) >> slow_shift    # rounded
        filtered += ((error << FILTER_FRAC) - filtered) >> filter_shift

    ``slow`` acts as an integrator. Its leak stops all of an arm's trims from drifting together. The arms
    take turns, one on each sample, so that they share the arithmetic.

    In an arm with a cell that has strayed, the cells with the most and the least ``filtered`` are a pair, of
    which one takes the other's pulses. While the load's current carries the trims, that cell's must be large.
    """

    levels_arms: ClassVar[bool] = True
    """At a light load d_ac is small, and the law cannot hold the arms together. So the trims do, with the
    circulating current: the mean of the four sums then takes the place of the arm's own."""

    filter_shift: int
    gain_shift: int
    band: int = 0

    @property
    def error_bits(self) -> int:
        """Room for a trim of half a cell, beyond the band."""
        return max(LEVEL_FRAC + self.gain_shift - FILTER_FRAC, (4 * self.band).bit_length() + 1)

    @property
    def slow_shift(self) -> int:
        """``slow`` overtakes ``filtered`` at 1/32 of the filter's corner."""
        return self.filter_shift + SLOW_GAIN_SHIFT + 5

    @classmethod
    def of(cls, converter: Converter, timing: Timing) -> "Balancing":
        c, t_turn = converter.circuit, len(ARMS) * timing.t_sample
        # One AC period, so that the trim answers a cell's mean voltage and not its ripple.
        filter_shift = round(math.log2(2 * timing.t_half_period / t_turn))
        # An arm conducts half of the time. Crossing over well below the filter's corner keeps trims small.
        i_arm = (c.i_base + c.i_ac_for(c.power)) / 2
        crossover = 0.375 / (t_turn * 2**filter_shift)
        duty_per_volt = min(crossover * c.c_cell / (i_arm / 2), LARGEST_GAIN / c.v_cell)
        level_per_code = duty_per_volt * converter.ranges["v_cell"] / 2**15 * 2**LEVEL_FRAC
        band = round(SENSOR_BAND * c.v_dc / converter.ranges["v_cell"] * 2**15)
        return cls(filter_shift, max(0, FILTER_FRAC - round(math.log2(level_per_code))), band)
