"""The limiter, put together from its parts."""

from typing import NamedTuple

from ...graph import Graph, Node
from ...laws.base import Duties, Law, Signals
from .ac import AcBounds, Means, Situation
from .dc import DcBounds
from .loop import Loop

LARGEST_DUTY = 8  # beyond any that can be asked for
WARY_HALF_PERIODS = 1 / 4  # so that a law which was held back at one reversal is trusted at the next


class Limited(NamedTuple):
    d_dc: Node
    d_ac: Node
    acting: Node
    """Flag: a duty is not the one that was asked for."""


class Limiter:
    """Passes the duties as they are, or replaces them with ones that keep both currents inside their limits.

    A refused d_dc makes it wary: its bounds narrow, and it ramps d_ac down while the refusals go on.
    """

    def __init__(self, law: Law, bounds: type[AcBounds] = AcBounds) -> None:
        self.ac, self.dc = (
            bounds(law.converter, law.timing, law.synchronous),
            DcBounds(law.converter, law.timing, law.synchronous),
        )
        self._wary_samples = max(round(WARY_HALF_PERIODS * law.timing.t_half_period / law.timing.t_sample), 2)

    def wary_for(self, g: Graph) -> Node:
        """The samples that are left."""
        return g.once(self, lambda: g.state("wary_for", self._wary_samples + 1))

    def wary(self, g: Graph) -> Node:
        """Flag: a d_dc was refused a moment ago."""
        return g.once((self, "wary"), lambda: (self.wary_for(g) > 0).named("wary"))

    def limit(self, g: Graph, s: Signals, loop: Loop, asked: Duties, means: Means, on: Node) -> Limited:
        """While ``on`` is clear, all passes."""
        (d_dc, d_ac), timing = map(g.node, asked), self.dc.timing
        samples, wary_for = self._wary_samples, self.wary_for(g)
        wary, excess = self.wary(g), abs(s.last_d_dc - 1)
        unpaired = g.clip(excess * timing.cells, 0, 1)

        window = self.dc.window(g, s, loop, unpaired, wary)
        floor, roof = g.select(on, window.least, -LARGEST_DUTY), g.select(on, window.most, LARGEST_DUTY)
        low = (d_dc < floor - window.forgiven).named("d_dc_too_low")
        high = (d_dc > roof).named("d_dc_too_high")
        wary_for.update(g.select(low | high, samples, g.maximum(wary_for - 1, 0)))

        situation = Situation(means, excess, unpaired, on, wary, wary_for > samples - 1)
        least, most = self.ac.window(g, s, situation)
        allowed = g.clip(d_ac, g.select(on, least, 0), g.select(on, most, 1))
        return Limited(
            g.select(low, window.raised, g.select(high, window.lowered, g.maximum(d_dc, floor))),
            allowed,
            (d_dc < floor) | high | (abs(allowed - g.clip(d_ac, 0, 1)) > 0),
        )
