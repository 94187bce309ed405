"""The enhanced law behind a winding."""

from ..description.converter import Converter
from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Duties, Extras, Signals
from ..laws.enhanced.dc_law import DcLaw
from ..laws.enhanced.part import period_start
from ..timing import Timing
from .plateau import MOVED, MOVED_AT_LIGHT_LOAD, Plateau
from .reference import SideReference


class SideLaw(DcLaw):
    """The enhanced law's DC loop, on either side of a transformer. With the winding's voltage v::

    d_ac = (v + q v̂_Δ + d̄_ac (v_Σ* − v_Σ)) / v_Σ* + dead time
    """

    name = "enhanced"

    def __init__(self, converter: Converter, timing: Timing, rating: Rating, side: int) -> None:
        super().__init__(converter, timing)
        # The primary's current is flat, so the secondary carries all of the magnetising current.
        per_henry = side * rating.turns[side] ** 2 / rating.sst.transformer.l_magnetising
        self.model = Plateau(converter, timing, rating.reversal, per_henry)

    def reference(self, g: Graph, s: Signals) -> Duties:
        duties, extras = SideReference(self, g, s.in_si(self.circuit, self.gains)).step(self.model)
        self.publish(g, extras)
        return duties

    def datapath(self, g: Graph, s: Signals) -> Duties:
        assert s.winding
        start, compensating = period_start(g, s), s.compensator & s.active
        v_dc, v_dc_slow = self.source.voltages(g, s)
        duty = g.previous(g.clip(s.winding.voltage * s.inverse_ref, 0, 1))
        point = self.model.operating_point(g, s, duty, v_dc_slow)
        dead_dc, dead_ac = self.dead_time.duties(g, s, point)
        moving = self._moving(g, s.i_ac_ref * (self.circuit.i_base / self.model.i_ac_rated), duty, start)
        loop = self.dc_duty(g, s, point, v_dc, dead_dc, start, compensating, moving)
        sag = g.previous(g.clip(s.v_sigma_ref - s.v_sigma, -0.125, 0.125) * point.d_ac)
        volts = s.winding.voltage + g.select(s.winding.negative, -loop.v_delta, loop.v_delta) + sag
        self.publish(g, Extras(0.0, loop.d_dc_step, loop.reversal_delay))
        return Duties(1 + loop.excess, (volts + s.winding.correction) * s.inverse_ref + dead_ac)

    @staticmethod
    def _moving(g: Graph, load: Node, duty: Node, start: Node) -> Node:
        """Flag: the operating point has moved since the period began, so this period misleads."""
        firsts = [g.bounded(f"{name}_at_period_start", 4) for name in ("load", "duty")]
        for first, value in zip(firsts, (load, duty), strict=True):
            first.update(g.select(start, value, first))
        allowed = g.maximum(abs(firsts[0]) * MOVED, MOVED_AT_LIGHT_LOAD)
        return (abs(load - firsts[0]) > allowed) | (abs(duty - firsts[1]) > MOVED / 2)
