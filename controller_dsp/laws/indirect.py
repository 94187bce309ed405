"""The baseline of the paper's Table II, reconstructed from its description of reference [17]."""

from ..description.converter import Converter
from ..errors import InputError
from ..graph import Graph
from ..timing import Timing
from .base import Duties, Signals
from .sampled import SampledLaw


class IndirectLaw(SampledLaw):
    """Deadbeat control of both currents. Each arm's voltage is divided by that sensed on its capacitors."""

    name = "indirect"

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing, converter.control.indirect)
        # From the instant that a measurement describes until its duty starts to act.
        self.delay = timing.measuring_delay + timing.acting_delay - timing.t_sample / 2

    def crossover(self) -> float:
        # Nothing balances this law's arms, and a PI that acts within a half period drives them apart.
        return min(0.4 * self.converter.modulator.f_ac, self.f_update / 50)

    def reference(self, g: Graph, per_unit: Signals) -> Duties:
        c = self.circuit
        s = per_unit.in_si(c, self.gains)
        d_dc, d_ac = g.state("d_dc", 2, initial=1), g.state("d_ac", 1)
        i_dc_ref = self.outer_pi(g, s, c.r_ac_loop * s.i_ac_ref * s.i_ac_ref / s.v_dc)

        # Over one update alone, the gain would be unstable wherever the delay is as long as an update.
        horizon = self.t_s + self.delay
        v_leg = s.v_dc - c.r_dc_loop * i_dc_ref - c.l_dc_loop * (i_dc_ref - s.i_dc) / horizon
        v_ac = c.r_ac_loop * s.i_ac_ref + c.l_ac_loop * (s.i_ac_ref - s.i_ac) / horizon

        v_delta = g.select(s.negative, -s.v_delta, s.v_delta)
        conducting = g.clip((v_leg - v_ac) / 2 / (s.v_sigma + v_delta), 0, 1)
        resting = g.clip((v_leg + v_ac) / 2 / (s.v_sigma - v_delta), 0, 1)
        return Duties(
            self.hold(g, s, d_dc, resting + conducting, idle=s.last_d_dc),
            self.hold(g, s, d_ac, resting - conducting, idle=s.last_d_ac),
        )

    def datapath(self, g: Graph, s: Signals) -> Duties:
        raise InputError(
            "control.law: indirect exists only in floating point; use --engine float, or another law"
        )
