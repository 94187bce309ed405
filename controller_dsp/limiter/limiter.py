"""The limiter, put together from its parts."""

from typing import NamedTuple

from ..graph import Graph, Node
from ..laws.base import Signals
from .ac import AcBounds
from .dc import DcBounds
from .loop import LoopObserver
from .scales import Scales, coarse

WARY_HALF_PERIODS = 1 / 4  # so that a law which was held back at one reversal is trusted at the next


class Limited(NamedTuple):
    d_dc: Node
    d_ac: Node
    acting: Node
    """Flag: a duty is not the one that was asked for."""
    wary: Node
    """Flag: a d_dc was refused a moment ago."""
    unexplained: Node
    """See :class:`Loop`."""


class Limiter(Scales):
    """Passes the duties as they are, or replaces them with ones that keep both currents inside their limits.

    A refused d_dc makes it wary: its bounds narrow, and it ramps d_ac down while the refusals go on.
    """

    def limit(
        self,
        g: Graph,
        s: Signals,
        asked: tuple[Node, Node],
        means: tuple[Node, Node],
        switching: Node,
        transferring: Node,
    ) -> Limited:
        """``asked`` is d_dc and d_ac, and ``means`` is d̄_ac and ī_ac. A soft start is not limited."""
        parts = self.converter, self.timing
        loop, ac = LoopObserver(*parts).observe(g, s, switching), AcBounds(*parts)
        d_dc, d_ac = asked
        samples = max(round(WARY_HALF_PERIODS * self.timing.t_half_period / self.timing.t_sample), 2)
        wary_for = g.state("wary_for", samples + 1, bits=(samples + 1).bit_length() + 2)
        wary = wary_for > 0
        last = coarse(g, s.last_d_dc, 4)
        excess = g.maximum(last - 1, 1 - last)
        unpaired = coarse(g, g.clip(excess * self.circuit.cells_per_arm, 0, 1))

        window = DcBounds(*parts).window(g, s, loop, unpaired, wary)
        low = (d_dc < g.select(transferring, window.least, -4)).named("d_dc_too_low")
        high = (d_dc > g.select(transferring, window.most, 4)).named("d_dc_too_high")
        refused = g.maximum(low, high)
        alarming = g.select(low, d_dc < window.forgiven, high)
        wary_for.update(g.select(alarming, samples, g.maximum(wary_for - 1, 0)))

        reach = ac.reach(g, s, unpaired, wary)
        ceiling = g.select(wary_for < samples, ac.ceiling(g, s, means, excess), 0)
        floor = g.clip(s.last_d_ac - reach, 0, 1)
        ceiling = g.clip(ceiling, floor, g.clip(s.last_d_ac + reach, 0, 1))
        floor, ceiling = g.select(transferring, floor, 0), g.select(transferring, ceiling, 1)
        possible = g.clip(d_ac, 0, 1)
        return Limited(
            g.select(low, g.clip(window.raised, 0, 2), g.select(high, g.clip(window.lowered, 0, 2), d_dc)),
            g.clip(d_ac, floor, ceiling),
            g.maximum(refused, g.maximum(possible < floor, possible > ceiling)),
            wary,
            loop.unexplained,
        )
