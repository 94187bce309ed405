"""A current between the two legs, with which the cells are balanced while the load gives too little."""

from typing import NamedTuple

from ..description.converter import ARMS
from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part, with_polarity
from ..port_formats import LEG_OFFSET

# Per unit, in an arm. With N cells, the same leak is N times the current, and a trim is 1 / N of the duty.
CURRENT_PER_SQUARE, CURRENT_RANGE = 0.005, (0.08, 0.5)
MOST_SWING = 0.1  # of the cells, from peak to peak
LIGHT_LOAD = (1.2, 1.35)  # of that current, in the load: to begin, and to go on
LARGEST_FRICTION, FRICTION_PERIODS = 1 / 8, 1


class Circulating(NamedTuple):
    on: Node
    negative: Node
    """Flag: it discharges leg A and charges leg B."""
    offset: Node
    """Cells that each arm of leg A inserts more, and each arm of leg B fewer."""


class Circulation(Part):
    """No sensor sees this current, and only strays oppose it. So it is set through the charge that it moves.

    Leg A's duty falls, and leg B's rises, along a triangle u*. The cells follow it with the square wave of
    current s = sign(du*/dt). That is a quarter period from d_ac, so it moves no power between arms::

        d_A − d_dc = −u* − s F            F += α q (u* − u)            u = (AP + AN − BP − BN) / 4

    F learns what dead time and conduction drops take.
    """

    @property
    def swing_per_ampere(self) -> float:
        """Per unit."""
        return self.t_period / (self.circuit.c_eq * self.circuit.z_base)

    @property
    def current(self) -> float:
        """In an arm, per unit."""
        least, most = CURRENT_RANGE
        wanted = max(CURRENT_PER_SQUARE * self.circuit.cells_per_arm**2, least)
        return min(wanted, most, MOST_SWING / self.swing_per_ampere)

    def steer(self, g: Graph, s: Signals, wanted: Node, carrying: Node, i_ac_mean: Node) -> Circulating:
        """``carrying`` says that the load's current could balance the cells, given enough of it."""
        c, was_on = self.circuit, g.flag("circulating")
        begin, go_on = (part * self.current for part in LIGHT_LOAD)
        was_on.update(on := wanted & (~carrying | (abs(i_ac_mean) < g.select(was_on, go_on, begin))))

        ap, an, bp, bn = (g.inputs[f"{arm}_sum"] for arm in ARMS)
        swung = with_polarity(g, s, (ap + an) - (bp + bn)) * (self.converter.ranges["v_cell"] / c.v_dc / 4)
        to_middle, swing = 0.5 - s.phase, self.current * self.swing_per_ampere
        triangle = swing / 2 - abs(to_middle) * swing
        friction = g.bounded("circulating_friction", LARGEST_FRICTION)
        learned = g.clip(friction + (triangle - swung) * self.lag(FRICTION_PERIODS), 0, LARGEST_FRICTION)
        friction.update(g.select(on, learned, 0))
        duty = with_polarity(g, s, g.select(to_middle < 0, -friction, friction) + triangle)
        offset = g.select(on, g.saturate(duty * (-c.cells_per_arm / 2), LEG_OFFSET), 0)
        return Circulating(on, with_polarity(g, s, to_middle) < 0, offset)
