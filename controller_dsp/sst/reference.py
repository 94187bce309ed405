"""The enhanced law behind a winding once more, in the manner of `laws/enhanced/reference.py`."""

from ..graph import Node
from ..laws.base import Duties, Extras
from ..laws.enhanced.reference import DcReference
from .plateau import CHARGING_PERIODS, LARGEST_EXCESS, LARGEST_RISE, MOVED, MOVED_AT_LIGHT_LOAD, Plateau


class SideReference(DcReference):
    def step(self, model: Plateau) -> tuple[Duties, Extras]:
        g, s, c, i_dc = self.g, self.s, self.c, self.state()
        assert s.winding
        v_dc, v_dc_slow = self.source()
        duty = self.before(g.clip(s.winding.voltage / s.v_sigma_ref, 0, 1))
        x = self.before(self.within((v_dc_slow - c.r_dc_loop * i_dc) / s.v_sigma_ref - 1, LARGEST_EXCESS))
        charging, alpha = self.state(), model.lag(CHARGING_PERIODS)
        slope = self.within(s.v_sigma_ref - self.before(s.v_sigma_ref), LARGEST_RISE * c.v_dc) / self.t_s
        charging.update(s.active * ((1 - alpha) * charging + alpha * c.c_eq * slope))
        i_dc.update(duty * s.i_ac_ref * (1 - model.reversal) + charging - x * i_dc)
        d_ac = self.before(duty)
        i_ac = self.before(s.i_ac_ref + d_ac * c.v_dc * model.per_henry * (s.phase - 0.5) * self.period / 2)
        swing = self.before(((1 + x) * i_ac - d_ac * i_dc) * self.period / (2 * c.c_eq))
        conducting, resting = self.dead_time(d_ac, x + d_ac * swing / c.v_dc * (s.phase - 0.5), i_dc, i_ac)
        moving = self.has_moved(s.i_ac_ref / self.rated, duty)
        d_dc, v_delta, extras = self.dc_loop(v_dc, d_ac, i_dc, swing, conducting + resting, moving)

        sag = self.before(d_ac * self.within(s.v_sigma_ref - s.v_sigma, c.v_dc / 8))
        volts = s.winding.voltage + s.winding.correction + (1 - 2 * s.winding.negative) * v_delta + sag
        return Duties(d_dc, volts / s.v_sigma_ref + conducting - resting), extras

    def has_moved(self, load: Node, duty: Node) -> Node:
        g, first_load, first_duty = self.g, self.state(), self.state()
        first_load.update(g.select(self.period_start, load, first_load))
        first_duty.update(g.select(self.period_start, duty, first_duty))
        by_load = self.absolute(load - first_load) / g.maximum(
            self.absolute(first_load), MOVED_AT_LIGHT_LOAD / MOVED
        )
        return g.maximum(by_load, 2 * self.absolute(duty - first_duty)) > MOVED
