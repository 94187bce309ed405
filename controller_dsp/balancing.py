"""Gains of the cell-balancing trim, which lengthens the pulses of cells that are below their arm's mean."""

import math
from dataclasses import dataclass

from .converter import Converter
from .timing import LEVEL_FRAC, Timing

FILTER_FRAC = 12


@dataclass(frozen=True)
class Balancing:
    """Each cell's error, its arm's sum less N times its own code, is filtered and then scaled to a level.

    ``filtered += ((error << FILTER_FRAC) - filtered) >> filter_shift``, and ``trim = filtered >> gain_shift``.
    """

    filter_shift: int
    gain_shift: int

    @property
    def error_bits(self) -> int:
        """The error saturates where the trim is half a cell. More would move a neighbour's edge instead."""
        return LEVEL_FRAC + self.gain_shift - FILTER_FRAC

    @classmethod
    def of(cls, converter: Converter, timing: Timing) -> "Balancing":
        c = converter.circuit
        # One AC period, so that the trim answers a cell's mean voltage and not its ripple.
        filter_shift = round(math.log2(2 * timing.t_half_period / timing.t_sample))
        # An arm conducts half of the time. Crossing over below the filter's corner leaves 60° of margin.
        i_arm = (c.i_base + c.i_ac_for(c.power)) / 2
        crossover = 0.75 / (timing.t_sample * 2**filter_shift)
        duty_per_volt = crossover * c.c_cell / (i_arm / 2)
        level_per_code = duty_per_volt * converter.ranges["v_cell"] / 2**15 * 2**LEVEL_FRAC
        return cls(filter_shift, max(0, FILTER_FRAC - round(math.log2(level_per_code))))
