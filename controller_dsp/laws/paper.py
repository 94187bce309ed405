"""The law of Martin, Li and Anubi. `docs/how/paper-law.md` derives each departure from the print."""

import math

from ..description.converter import Converter
from ..graph import Graph, Node, Operand
from ..timing import Timing
from .base import MAX_CURRENT_REFERENCE, Duties, Signals
from .sampled import SampledLaw


class PaperLaw(SampledLaw):
    """(7), (8) and (9) on every tick, and the compensator (14) on every ADC sample."""

    name = "paper"

    def __init__(self, converter: Converter, timing: Timing) -> None:
        self.options = converter.control.paper
        super().__init__(converter, timing, self.options)
        self.feeds_forward = (
            self.options.kp is None if self.options.feed_forward is None else self.options.feed_forward
        )
        # I_dc of (14) is a mean, taken on the ticks with a time constant of about two AC periods.
        self.smoothing = 2.0 ** round(math.log2(self.t_s / (4 * timing.t_half_period)))

    def derived(self) -> dict[str, str]:
        return super().derived() | {"P / v_dc feed-forward": "on" if self.feeds_forward else "off"}

    def reference(self, g: Graph, per_unit: Signals) -> Duties:
        c, t_s, options = self.circuit, self.t_s, self.options
        s = per_unit.in_si(c, self.gains)
        d_dc, d_ac = g.state("d_dc", 2, initial=1), g.state("d_ac", 1)
        i_dc_demand = c.r_ac_loop * s.i_ac_ref * s.i_ac_ref / s.v_sigma_ref
        i_dc_ref = self.outer_pi(g, s, i_dc_demand if self.feeds_forward else 0.0)

        i_ac, d_ac_before = self._ac_memory(g, s, d_ac)
        v_ac = 2 * c.l_ac_loop * (s.i_ac_ref - i_ac) / t_s + c.r_ac_loop * (s.i_ac_ref + i_ac)
        d_ac_next = g.clip((v_ac - d_ac_before * s.v_sigma) / s.v_sigma_ref, 0, 1)  # (7)

        v_delta = g.select(s.negative, -s.v_delta, s.v_delta)
        v_delta_next = v_delta + t_s / c.c_eq * (d_dc * i_ac - d_ac_before * s.i_dc)  # (9)
        coupling = options.v_delta_weight * (d_ac_next * v_delta_next + d_ac_before * v_delta)
        drop = 2 * c.l_dc_loop * (i_dc_ref - s.i_dc) / t_s + c.r_dc_loop * (i_dc_ref + s.i_dc)
        d_dc_next = (2 * s.v_dc + coupling - drop - d_dc * s.v_sigma) / s.v_sigma_ref  # (8)
        if not options.end_point_d_dc:
            d_dc_next = (d_dc + d_dc_next) / 2

        charging = self._charging_current(g, s, d_ac_next, i_dc_demand)
        swing = self.timing.t_half_period * charging / c.c_eq  # (13)
        compensation = d_ac / s.v_sigma_ref * (s.phase - 0.5) * swing  # (14)
        return Duties(
            self.hold(g, s, d_dc, g.clip(d_dc_next, 0, 2), idle=s.last_d_dc) + s.compensator * compensation,
            self.hold(g, s, d_ac, d_ac_next, idle=s.last_d_ac),
        )

    def datapath(self, g: Graph, s: Signals) -> Duties:
        c, options = self.circuit, self.options
        r_ac, x_ac = c.r_ac_loop / c.z_base, 2 * c.l_ac_loop / self.t_s / c.z_base
        r_dc, x_dc = c.r_dc_loop / c.z_base, 2 * c.l_dc_loop / self.t_s / c.z_base
        d_dc, d_ac = g.state("d_dc_held", 2, initial=1), g.state("d_ac_held", 2)
        i_dc_demand = s.i_ac_ref * r_ac * s.i_ac_ref * s.inverse_ref
        i_dc_ref = self._outer_pi_per_unit(g, s, i_dc_demand if self.feeds_forward else 0.0)

        i_ac, d_ac_before = self._ac_memory(g, s, d_ac)
        # (7) less d_ac(k), and (8) less d_dc(k), so that an error of 1 / v_Σ* scales only a small difference.
        shortfall = s.i_ac_ref * (r_ac + x_ac) - _times(d_ac, s.v_sigma_ref) + i_ac * (r_ac - x_ac)
        shortfall -= _times(d_ac_before, s.v_sigma)
        d_ac_next = g.clip(d_ac + g.clip(shortfall, -1.9, 1.9) * s.inverse_ref, 0, 1).named("d_ac_next")

        error = g.clip(s.v_sigma_ref - s.v_sigma, -0.5, 0.5)
        excess = g.clip(d_dc - 1, -1, 1)
        surplus = (s.v_dc - s.v_sigma_ref) * 2 + error * d_dc - excess * s.v_sigma_ref * 2
        surplus -= i_dc_ref * (r_dc + x_dc) + s.i_dc * (r_dc - x_dc)
        if options.v_delta_weight:
            v_delta = g.select(s.negative, -s.v_delta, s.v_delta)
            v_delta_next = v_delta + (d_dc * i_ac - d_ac_before * s.i_dc) * (self.t_s / c.c_eq / c.z_base)
            surplus += (d_ac_next * v_delta_next + d_ac_before * v_delta) * options.v_delta_weight
        step = (surplus * g.narrowed(s.inverse_ref)).named("d_dc_step")
        d_dc_next = g.clip(d_dc + (step if options.end_point_d_dc else step * 0.5), 0, 2)

        charging = self._charging_current(g, s, d_ac_next, i_dc_demand)
        swing = charging * (self.timing.t_half_period / c.c_eq / c.z_base) * s.inverse_ref
        compensation = (swing * (g.select(s.compensator, s.phase - 0.5, 0) * d_ac)).named("compensation")
        return Duties(
            self.hold(g, s, d_dc, d_dc_next, idle=s.last_d_dc) + compensation,
            self.hold(g, s, d_ac, d_ac_next, idle=s.last_d_ac),
        )

    def _charging_current(self, g: Graph, s: Signals, d_ac: Node, i_dc_demand: Node) -> Node:
        """The right side of (13) as of the last tick, in the unit of the currents in ``s``.

        I_dc is what the power demand calls for, so that it steps with I_ac, plus the mean of the remainder.
        d_dc has its steady-state value of (1), which is 1.
        """
        c = self.circuit
        remainder = g.state("i_dc_remainder", 2)
        charging = g.state("charging", 2 * c.i_ac_for(c.power) / c.i_base)
        self.hold(g, s, remainder, remainder + (s.i_dc - i_dc_demand - remainder) * self.smoothing, idle=0)
        from_ac = d_ac * s.i_ac_ref if self.options.printed_compensator else s.i_ac_ref
        present = from_ac - d_ac * (i_dc_demand + remainder)
        self.hold(g, s, charging, present, idle=present)
        return charging

    def _outer_pi_per_unit(self, g: Graph, s: Signals, feed_forward: Operand) -> Node:
        limit = MAX_CURRENT_REFERENCE
        integral = g.state("integral", 16)
        reach = min(0.5, 4 * limit / (self.loop.kp * self.circuit.z_base))  # far past what saturates i_dc*
        error = g.clip(s.v_sigma_ref - s.v_sigma, -reach, reach)
        proportional = (error * s.gains["kp"]).named("proportional")
        wanted = integral + proportional + feed_forward
        i_dc_ref = g.clip(wanted, -limit, limit).named("i_dc_ref")
        advanced = integral + (i_dc_ref - wanted) + proportional * s.gains["ki"]
        self.hold(g, s, integral, advanced, idle=s.i_dc - feed_forward)
        return i_dc_ref

    def _ac_memory(self, g: Graph, s: Signals, d_ac: Node) -> tuple[Node, Node]:
        """i_ac(k) and d_ac(k) of (7). On signed values, both have the wrong sign just after a reversal."""
        if not self.options.signed_ac:
            return s.i_ac, d_ac
        was_negative = g.flag("was_negative")
        was_negative.update(g.select(s.tick, s.negative, was_negative))
        reversed_ = s.negative ^ was_negative
        return g.select(reversed_, -s.i_ac, s.i_ac), g.select(reversed_, -d_ac, d_ac)


def _times(duty: Node, voltage: Node) -> Node:
    """A duty times a per-unit voltage, as a small correction to that duty."""
    return duty + (voltage - 1) * duty
