"""Does the enhanced law's table converge? The linearised loop leaves it out, so this asks by frequency."""

import numpy as np

from ..design import Design
from ..laws.enhanced.dc_law import DcLaw
from ..laws.enhanced.learning import PERIOD_GAIN, PERIOD_LEAK
from ..side_design import SideDesign


def learning_factor(design: Design) -> float | None:
    """The largest |1 − leak − gain·F| over the harmonics of f_ac; None for a law that does not learn.

    It is what one AC period leaves of an error in the period's table. Outside the filter's band only the leak
    acts, so a sound design is at about 1 − leak.
    """
    return max(filter(None, map(_factor, design.sides)), default=None)


def _factor(side: SideDesign) -> float | None:
    law, scale = side.law, side.converter.control.enhanced.learning
    if not isinstance(law, DcLaw) or not law.learning or not scale:
        return None
    table, taps = law.learning, (law.learning.filter.narrow_taps, law.learning.filter.wide_taps)
    frequencies = np.arange(1, table.period_samples // 2 + 1) / table.t_period
    gains = table.filter.loop_gain(np.transpose(taps), law.loop, frequencies)
    return float(abs(1 - PERIOD_LEAK - scale * PERIOD_GAIN * gains).max())
