"""The steady state behind a winding."""

from dataclasses import dataclass

from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.load import OperatingPoint
from ..laws.enhanced.part import Part

MOVED, MOVED_AT_LIGHT_LOAD = 1 / 8, 1 / 32  # of the current within an AC period, and at least of rated
LARGEST_EXCESS, LARGEST_RISE = 0.5, 1 / 512  # of d_dc, and of v_Σ* in a sample
CHARGING_PERIODS = 1 / 8  # for the noise of V_dc, which v_Σ* follows


@dataclass(frozen=True)
class Plateau(Part):
    """For a current I that reverses in a straight line, over the part φ of a half period::

        d_dc i_dc* = d_ac I (1 − φ) + C_eq dv_Σ*/dt
        ΔV_Δ = (d_dc i_ac − d_ac i_dc*) T / 2 C_eq

    A secondary's bus may be far below its cells, so d_dc = 1 + x is not taken to be near 1.
    """

    reversal: float
    per_henry: float
    """The inverse of the magnetising inductance whose current it carries too."""

    def operating_point(self, g: Graph, s: Signals, duty: Node, v_dc: Node) -> OperatingPoint:
        c, t_half_period = self.circuit, self.timing.t_half_period
        i_dc = g.state("i_dc_model", 4 * self.i_ac_rated / c.i_base)
        surplus = v_dc - s.v_sigma_ref - i_dc * (c.r_dc_loop / c.z_base)
        excess = g.previous(g.clip(surplus * s.inverse_ref, -LARGEST_EXCESS, LARGEST_EXCESS))
        rise = g.clip(s.v_sigma_ref - g.previous(s.v_sigma_ref), -LARGEST_RISE, LARGEST_RISE)
        charging = rise * (c.c_eq * c.z_base / self.timing.t_sample)
        charging = g.lowpass("i_dc_charging", charging, self.lag(CHARGING_PERIODS), running=s.active)
        # Each sample is one step of an iteration, which takes the place of a division.
        i_dc.update(duty * (s.i_ac_ref * (1 - self.reversal)) + charging - i_dc * excess)
        i_ac, d_ac = s.i_ac_ref, g.previous(duty)
        if self.per_henry:
            i_ac += d_ac * (s.phase - 0.5) * (t_half_period * c.z_base * self.per_henry)
        i_ac = g.previous(i_ac)
        swing = (i_ac + i_ac * excess - d_ac * i_dc) * (t_half_period / c.c_eq / c.z_base)
        return OperatingPoint(i_ac, d_ac, i_dc, g.previous(g.clip(swing, -0.5, 0.5)).named("swing"), excess)
