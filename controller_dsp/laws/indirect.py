"""The baseline of the paper's Table II, reconstructed from its description of reference [17]."""

from ..converter import Converter
from ..errors import InputError
from ..graph import Graph
from ..timing import Timing
from .base import Duties, Signals
from .sampled import SampledLaw


class IndirectLaw(SampledLaw):
    """Deadbeat control of both currents. Each arm's voltage is divided by its own capacitors' voltage."""

    name = "indirect"

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing, converter.control.indirect)

    def reference(self, g: Graph, per_unit: Signals) -> Duties:
        c = self.circuit
        s = per_unit.in_si(c, self.gains)
        i_dc_ref = self.outer_pi(g, s, c.r_ac_loop * s.i_ac_ref * s.i_ac_ref / s.v_dc)
        v_leg = s.v_dc - c.r_dc_loop * i_dc_ref - c.l_dc_loop * (i_dc_ref - s.i_dc) / self.t_s
        v_ac = c.r_ac_loop * s.i_ac_ref
        v_delta = g.select(s.negative, -s.v_delta, s.v_delta)
        conducting = (v_leg - v_ac) / 2 / (s.v_sigma + v_delta)
        resting = (v_leg + v_ac) / 2 / (s.v_sigma - v_delta)
        return Duties(
            self.hold(g, s, g.state("d_dc", 2, initial=1), resting + conducting, idle=s.last_d_dc),
            self.hold(g, s, g.state("d_ac", 1), resting - conducting, idle=s.last_d_ac),
        )

    def datapath(self, g: Graph, s: Signals) -> Duties:
        raise InputError("control.law: indirect exists only in floating point; use --engine float, or another law")
