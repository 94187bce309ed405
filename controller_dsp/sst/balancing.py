"""The cells' trims behind a winding, which has no resistor to damp the ripple that they make."""

import math
from dataclasses import dataclass

from ..balancing import Balancing
from ..description.converter import Converter
from ..timing import Timing

SLOWER = 3  # powers of two, for the integrator
RIPPLE_MARGIN = 3  # both legs add up, as can the resting arms, and the leakage may be below the file's


@dataclass(frozen=True)
class WindingBalancing(Balancing):
    """A trim δ puts a voltage at the carriers' frequency on the winding, whose reactance there is X.

    With the conducting arm's duty d, the cell so gets the current δ (I − d V / (R + j X)), and not only δ I.
    The second term turns the correction towards the cell's neighbours, so the loop has little room for lag.
    """

    levels_arms = False  # d_ac is large at any load

    @property
    def slow_shift(self) -> int:
        return super().slow_shift + SLOWER


def least_sent(converter: Converter, timing: Timing) -> float:
    """Per unit of current, for each unit of 1 − d_ac. While a side sends less, a trim may act in reverse."""
    reactance = 2 * math.pi * timing.f_carrier * converter.circuit.l_ac_loop
    return RIPPLE_MARGIN / 2 * converter.circuit.z_base / reactance
