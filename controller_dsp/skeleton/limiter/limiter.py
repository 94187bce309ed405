"""The limiter, put together from its parts."""

from typing import NamedTuple

from ...graph import Graph, Node
from ...laws.base import Signals
from .ac import AcBounds
from .dc import DcBounds
from .loop import Loop
from .scales import Scales

LARGEST_DUTY = 8  # beyond any that can be asked for
WARY_HALF_PERIODS = 1 / 4  # so that a law which was held back at one reversal is trusted at the next


class Limited(NamedTuple):
    d_dc: Node
    d_ac: Node
    acting: Node
    """Flag: a duty is not the one that was asked for."""
    wary: Node
    """Flag: a d_dc was refused a moment ago."""


class Limiter(Scales):
    """Passes the duties as they are, or replaces them with ones that keep both currents inside their limits.

    A refused d_dc makes it wary: its bounds narrow, and it ramps d_ac down while the refusals go on.
    """

    def limit(
        self, g: Graph, s: Signals, loop: Loop, asked: tuple[Node, Node], means: tuple[Node, Node], on: Node
    ) -> Limited:
        """``asked`` is d_dc and d_ac, and ``means`` is d̄_ac and ī_ac. While ``on`` is clear, all passes."""
        (d_dc, d_ac), ac = asked, AcBounds(self.converter, self.timing)
        samples = max(round(WARY_HALF_PERIODS * self.timing.t_half_period / self.timing.t_sample), 2)
        wary_for = g.state("wary_for", samples + 1)
        wary, excess = (wary_for > 0).named("wary"), abs(s.last_d_dc - 1)
        unpaired = g.clip(excess * self.circuit.cells_per_arm, 0, 1)

        window = DcBounds(self.converter, self.timing).window(g, s, loop, unpaired, wary)
        floor, roof = g.select(on, window.least, -LARGEST_DUTY), g.select(on, window.most, LARGEST_DUTY)
        low, high = (
            (d_dc < floor - window.forgiven).named("d_dc_too_low"),
            (d_dc > roof).named("d_dc_too_high"),
        )
        wary_for.update(g.select(low | high, samples, g.maximum(wary_for - 1, 0)))

        reach = ac.reach(g, s, unpaired, wary)
        ceiling = g.select(wary_for < samples, ac.ceiling(g, s, means, excess), 0)
        least = g.select(on, g.maximum(s.last_d_ac - reach, 0), 0)
        most = g.select(on, g.clip(ceiling, least, g.minimum(s.last_d_ac + reach, 1)), 1)
        allowed = g.clip(d_ac, least, most)
        return Limited(
            g.select(low, window.raised, g.select(high, window.lowered, g.maximum(d_dc, floor))),
            allowed,
            (d_dc < floor) | high | (abs(allowed - g.clip(d_ac, 0, 1)) > 0),
            wary,
        )
