"""A current between the two legs, with which the cells are balanced while the load gives too little."""

from typing import NamedTuple

from ..description.converter import ARMS
from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part, with_polarity
from ..port_formats import LEG_OFFSET

# Per unit, in an arm. With N cells, the same leak is N times the current.
CURRENT_PER_CELL, CURRENT_RANGE = 0.015, (0.08, 0.5)
MOST_SWING = 0.1  # of the cells, from peak to peak
LIGHT_LOAD = 1.6  # of that current
LARGEST_FRICTION, FRICTION_PERIODS = 1 / 8, 1 / 2
# Of a half period, on either side of a reversal. The law's answer to its dead time is for the load's current.
GAP = 1 / 16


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

        d_A − d_dc = −(1 + d_ac²) u* − s F            u = (AP + AN − BP − BN) / 4

    The arm with more cells in takes more of the charge, hence d_ac². F is what dead time and conduction drops
    take. It is learned from how far u lags while |u*| rises; over a whole triangle the lag would cancel.
    """

    @property
    def swing_per_ampere(self) -> float:
        """Per unit."""
        return self.t_period / (self.circuit.c_eq * self.circuit.z_base)

    @property
    def current(self) -> float:
        """In an arm, per unit."""
        least, most = CURRENT_RANGE
        wanted = max(CURRENT_PER_CELL * self.circuit.cells_per_arm, least)
        return min(wanted, most, MOST_SWING / self.swing_per_ampere)

    def steer(self, g: Graph, s: Signals, strayed: Node, trusted: Node, i_ac_mean: Node) -> Circulating:
        """Voltages are in units of u*'s slope here, which spares an instruction."""
        c, was_on, to_middle = self.circuit, g.flag("circulating"), 0.5 - s.phase
        slope, triangle = self.current * self.swing_per_ampere, (0.5 - GAP) - abs(to_middle)
        in_gap, falling = triangle < 0, to_middle < 0
        # The mean would see a step of the load half a period late.
        light = LIGHT_LOAD * self.current
        wanted = strayed & (abs(i_ac_mean) < light) & (g.minimum(s.i_ac_ref, s.i_ac) < light)
        # Anywhere else, a start or a stop would be a step of u* on nothing but strays.
        was_on.update(on := trusted & g.select(in_gap, wanted, was_on))

        ap, an, bp, bn = (g.inputs[f"{arm}_sum"] for arm in ARMS)
        per_code = self.converter.ranges["v_cell"] / c.v_dc / 4 / slope
        lag = triangle * (1 / per_code) - with_polarity(g, s, (ap + an) - (bp + bn))
        friction = g.bounded("circulating_friction", most := LARGEST_FRICTION / slope)
        learned = friction + g.select(falling, 0, lag) * (per_code * self.lag(FRICTION_PERIODS))
        friction.update(g.select(on, g.clip(learned, 0, most), 0))

        duty = triangle * (s.last_d_ac * s.last_d_ac + 1) + g.select(falling, -friction, friction)
        duty = with_polarity(g, s, g.select(in_gap, 0, duty))
        offset = g.saturate(duty * (-slope * c.cells_per_arm / 2), LEG_OFFSET)
        return Circulating(on, with_polarity(g, s, to_middle) < 0, g.select(on, offset, 0))
