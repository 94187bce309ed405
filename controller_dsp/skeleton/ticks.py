"""The pace of a law that is slower than the ADC."""

import math

from ..graph import Graph, Node
from ..laws.base import Law
from ..timing import PHASE_BITS, exact


def tick(g: Graph, law: Law, phase: Node) -> Node:
    """Flag: set once in every 1 / ``law.f_update``. It counts by the square wave, so the two never drift."""
    t = law.timing
    if law.f_update * t.t_sample > 1 - 1e-9:
        return g.node(1)
    per_half_period = float(exact(law.f_update) / exact(t.f_clk) / t.half_period_rate)
    # So early that the last sample before a reversal has a tick.
    clocks = math.floor(1 / t.sample_rate) + 1 - t.sensor_delay - t.sample_offset
    early = float(clocks * t.half_period_rate) + (1 - t.phase_lead) / 2**PHASE_BITS
    part = g.state("part_of_update", 1, initial=early * per_half_period % 1)
    advanced = part + g.fraction(phase - g.previous(phase)) * per_half_period
    part.update(g.fraction(advanced))
    return ~(advanced < 1)
