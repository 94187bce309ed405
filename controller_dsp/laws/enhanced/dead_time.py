"""What dead time takes from the DC loop and from the load, from each arm's predicted current at its edges."""

import math

from ...graph import Graph, Node
from ..base import Signals
from .load import OperatingPoint
from .part import Part, with_polarity

# The prediction is trusted to this part of the step that one dead time makes in i_dc.
UNCERTAINTY = 0.3


class DeadTime(Part):
    """An edge is late unless its arm's current carries the switching node across::

        σ(i) = clip(i / width, ±1)                       with i twice the arm's current
        conducting = D σ(i_dc* + i_ac)                   D = dead time · f_sw
        resting = D (σ(i_dc* − i_ac + Δ) + σ(i_dc* − i_ac − Δ)) / 2

    Each is the duty that an arm gains. i_ac is the plateau behind the load's own lag, so for a while after a
    reversal both arms conduct. The resting arm's current is so small that its ripple at the two edges, ±Δ,
    decides. In a slot, that arm bypasses one more cell for the part g, and the other inserts one for f::

        Δ = v_cell T_slot ((own − shared) / L'_dc + (own + shared) / L'_ac) / 2
        own = g (1 − g),  shared = min(f, g) (1 − max(f, g))
    """

    @property
    def seconds(self) -> float:
        return self.timing.dead_time / self.timing.f_clk

    @property
    def duty(self) -> float:
        return self.seconds * self.timing.f_carrier

    @property
    def width(self) -> float:
        """A small current i moves a node by i t / c_node, which makes σ = i t / (4 c_node v_cell)."""
        c = self.circuit
        return c.v_cell * (UNCERTAINTY * self.seconds / c.l_dc_loop + 4 * c.c_node / self.seconds)

    @property
    def load_alpha(self) -> float:
        return -math.expm1(-self.timing.t_sample * self.circuit.r_ac_loop / self.circuit.l_ac_loop)

    def duties(self, g: Graph, s: Signals, point: OperatingPoint) -> tuple[Node | float, Node | float]:
        """What to take from d_dc, and what to add to d_ac."""
        if not self.seconds:
            return 0.0, 0.0
        width = self.width / self.circuit.i_base
        plateau = with_polarity(g, s, point.i_ac)
        lagging = g.lowpass("i_ac_lagging", plateau, self.load_alpha)
        i_ac = with_polarity(g, s, lagging + (plateau - lagging) * (self.load_alpha / 2))

        ripple, mean = self._ripple(g, s, point), point.i_dc - i_ac
        resting = g.clip(mean + ripple, -width, width) + g.clip(mean - ripple, -width, width)
        resting *= self.duty / width / 2
        conducting = g.clip(point.i_dc + i_ac, -width, width) * (self.duty / width)
        return (conducting + resting).named("dead_time_dc"), (conducting - resting).named("dead_time_ac")

    def _ripple(self, g: Graph, s: Signals, point: OperatingPoint) -> Node:
        """Δ, as of the sample before."""
        c, cells = self.circuit, self.circuit.cells_per_arm
        excess = g.clip(point.excess + point.swing * (s.phase - 0.5) * point.d_ac, -0.5, 0.5)
        resting = g.fraction((1 - point.d_ac - excess) * (cells / 2))
        conducting = g.clip(resting + excess * cells, 0, 1)
        own = resting * (1 - resting)
        shared = g.minimum(resting, conducting) * (1 - g.maximum(resting, conducting))
        dc, ac = (
            self.timing.t_half_slot * c.z_base / cells / l_loop for l_loop in (c.l_dc_loop, c.l_ac_loop)
        )
        return g.previous(own * (ac + dc) + shared * (ac - dc)).named("resting_ripple")
