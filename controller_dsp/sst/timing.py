"""The timing of one side."""

import math
from dataclasses import replace

from ..description.converter import Converter
from ..description.rating import Rating
from ..timing import Timing

LEAST_CLOCKS = 132  # between samples. The longest built-in program fits, so one build can load any of them.
SHIFT_ROOM = 2  # times the rated τ for each side, so four times for both


def side_timing(rating: Rating, side: Converter, least_clocks: int) -> Timing:
    """The primary's rates, with this side's cells and switches."""
    timing = Timing.of(rating.sides[0], synchronous=True, least_clocks=max(least_clocks, LEAST_CLOCKS))
    first, second = (timing.with_switches_of(each) for each in rating.sides)
    lost = first.dead_time + second.dead_time + abs(first.gate_delay - second.gate_delay)
    longest = math.ceil(SHIFT_ROOM * rating.reversal * float(1 / timing.half_period_rate)) + lost + 8
    # A register keeps its scale, however long the program is.
    ticks = max(Timing.of(rating.sides[0], synchronous=True).sample_rate, timing.sample_rate)
    while ticks > 2 * timing.sample_rate:
        ticks /= 2
    return replace(
        timing.with_switches_of(side), longest_shift=min(longest, timing.shift_room), tick_rate=ticks
    )
