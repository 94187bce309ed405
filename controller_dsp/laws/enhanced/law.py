"""The enhanced law, put together from its parts. `docs/how/enhanced-law.md` has the reasons."""

from ...description.converter import Converter
from ...graph import Graph
from ...quantities import format_quantity
from ...timing import Timing
from ..base import Duties, Extras, Signals
from .dc_law import DcLaw, highest_d_ac
from .load import Governor, LoadEstimator, LoadModel, MissingCurrent
from .part import period_start
from .reference import Reference


class EnhancedLaw(DcLaw):
    """:class:`DcLaw` for a resistor::

    d_ac = min(κ R̂ I / v_Σ* + dead time, 1 − |d_dc − 1|)
    """

    name = "enhanced"

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing)
        self.model, self.estimator = LoadModel(converter, timing), LoadEstimator(converter, timing)
        self.governor, self.missing = Governor(converter, timing), MissingCurrent(converter, timing)

    def derived(self) -> dict[str, str]:
        return super().derived() | {
            "duty kept for the DC loop": f"{100 * self.governor.margin:.2f}%, and what it uses",
            "slope of the load current": format_quantity(self.governor.slew / self.timing.t_sample, "A/s", 3),
        }

    def reference(self, g: Graph, s: Signals) -> Duties:
        duties, extras = Reference(self, g, s.in_si(self.circuit, self.gains)).step()
        self.publish(g, extras)
        return duties

    def datapath(self, g: Graph, s: Signals) -> Duties:
        start, compensating = period_start(g, s), s.compensator & s.active
        v_dc, v_dc_slow = self.source.voltages(g, s)
        current = self.governor.current(g)
        moving = self.governor.moving(g, current, start)
        duty = self.estimator.duty(g, s, current, start, moving)
        point = self.model.operating_point(g, s, self.missing.delivered(g, s, current), duty, v_dc_slow)
        dead_dc, dead_ac = self.dead_time.duties(g, s, point)
        out_of_reach = self.governor.advance(g, s, current, point, dead_ac)
        loop = self.dc_duty(g, s, point, v_dc, dead_dc, start, compensating, moving)
        self.publish(g, Extras(out_of_reach, loop.d_dc_step, loop.reversal_delay))
        limit = highest_d_ac(loop.excess)
        return Duties(1 + loop.excess, g.minimum(point.d_ac + dead_ac, limit))
