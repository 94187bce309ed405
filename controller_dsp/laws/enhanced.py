"""The enhanced law, which runs on every ADC sample. `docs/enhanced-law.md` explains each part."""

import math

import numpy as np

from ..converter import Converter
from ..graph import Graph, Node
from ..timing import Timing
from .base import Duties, Gain, Law, Signals
from .dc_loop import DcLoop
from .resonators import Resonators


class EnhancedLaw(Law):
    """A virtual resistance and resonators on i_dc, a PI on v_Σ, and feed-forward of all that is known."""

    name = "enhanced"
    balances_cells = True

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing)
        c = self.circuit
        self.loop = loop = DcLoop.designed(converter, timing)
        self.resonators = Resonators(loop)
        self.gains = {
            "r_virtual": Gain(loop.r_virtual, "ohm", c.z_base, "Virtual resistance of the DC loop"),
            "kp": Gain(loop.kp, "", 1, "Volts on the DC loop per volt of v_sigma's error"),
            "ki": Gain(loop.ki, "rad/s", 1 / timing.t_sample, "The same on that error's integral"),
        }
        # The load current takes a while to reverse, so its plateau must be above its RMS value.
        reversal = 2 * c.l_ac_loop / c.r_ac_loop / timing.t_half_period
        self.plateau = min((1 - reversal * math.tanh(1 / reversal)) ** -0.5, 1.5)
        self.dead_duty = timing.dead_time / timing.f_clk * converter.modulator.f_sw

    def derived(self) -> dict[str, str]:
        return {
            "resonators": f"2ω to {self.resonators.harmonics[-1]}ω",
            "duty of the dead time": f"{100 * self.dead_duty:.2f}%",
        }

    def datapath(self, g: Graph, s: Signals) -> Duties:
        c = self.circuit
        # The operating point that the reference calls for. The DC loop's loss is taken as at rated power.
        loss = 1 + c.r_dc_loop / c.z_base
        ratio = g.clip(s.i_ac_ref * (loss * c.r_ac_loop / c.z_base) * s.inverse_ref, 0, 1.125)
        d_ac = g.delayed("d_ac_model", ratio * (self.plateau / loss), 2)
        i_dc = g.delayed("i_dc_model", ratio * s.i_ac_ref, 2)
        charging = s.i_ac_ref * self.plateau - d_ac * i_dc
        # (13): what v_Δ, rectified, gains in a half period.
        swing = g.delayed("swing", charging * (self.timing.t_half_period / c.c_eq / c.z_base), 0.5)
        ramp = swing * (s.phase - 0.5)
        drop = i_dc * (c.r_dc_loop / c.z_base)
        # 1 − d_dc, and how far the resting arms' level is below a whole number of cells.
        gap = g.delayed("gap", drop - ramp * d_ac, 0.25)
        pulse = g.delayed("pulse", g.fraction((1 - d_ac + gap) * (c.cells_per_arm / 2)), 2)

        coupling = g.select(s.compensator, self._v_delta(g, s, swing, ramp) * d_ac, 0).named("coupling")
        near_whole_level = g.select(pulse < 0.25, 1, pulse > 0.75)

        i_error = g.clip(i_dc - s.i_dc, -4, 3.999).named("i_dc_error")
        v_error = g.clip(s.v_sigma_ref - s.v_sigma, -0.125, 0.1249).named("v_sigma_error")
        integral = g.state("integral", 0.25)
        integral.update(g.select(s.active, integral + v_error * s.gains["ki"], 0))
        harmonics = self.resonators.build(g, i_error, g.select(s.compensator, s.active, 0), near_whole_level)
        dead_dc, dead_ac = self._dead_time(g, s, i_dc, gap, pulse)

        known = s.v_dc - s.v_sigma_ref - (drop + dead_dc + integral) - harmonics
        feedback = v_error * s.gains["kp"] + i_error * s.gains["r_virtual"]
        excess = g.clip(known + coupling - feedback, -0.5, 0.4999)
        return Duties(1 + excess * s.inverse_ref, self._regulate_power(g, s, d_ac + dead_ac))

    def _v_delta(self, g: Graph, s: Signals, swing: Node, ramp: Node) -> Node:
        """v_Δ, rectified, at the time when the duty acts, less what it takes to balance the arms."""
        t, signed_swing = self.timing, g.select(s.negative, -swing, swing)
        # An observer, as the measurement is noisy and late.
        v_delta = g.state("v_delta_observed", 0.25, bits=28)
        gain, lead = t.t_sample / t.t_half_period, t.measuring_delay + t.acting_delay + t.t_sample
        advance = signed_swing * (gain * (1 + lead / t.t_half_period))
        v_delta.update(v_delta + advance + (s.v_delta - v_delta) * gain)

        rectified = g.select(s.negative, -v_delta, v_delta)
        square, triangle = self.loop.arm_balancing()
        # Unequal capacitors drive the arms apart for ever, which takes an integrator to stop.
        integral = g.state("v_delta_integral", 1 / 32)
        integral.update(g.select(s.active, integral + v_delta * 2.0 ** round(math.log2(gain / 16)), 0))
        offset = rectified - ramp + g.select(s.negative, -integral, integral)
        return rectified - offset * ((s.phase - 0.5) * triangle + square)

    def _dead_time(
        self, g: Graph, s: Signals, i_dc: Node, gap: Node, pulse: Node
    ) -> tuple[Node | float, Node | float]:
        """What dead time takes from the DC loop's voltage and from the load's.

        A conducting arm gains ``dead_duty``. A resting arm gains or loses it, or neither, by the sign of its
        small current at each of its two edges; the ripple puts those on either side of the mean.
        """
        if not self.dead_duty:
            return 0.0, 0.0
        c, slot = self.circuit, 2 * self.timing.t_half_slot
        dc_slope, ac_slope = (slot * c.z_base / inductance for inductance in (c.l_dc_loop, c.l_ac_loop))
        # Twice the arm's current, in units of what a tenth of the dead time adds to i_dc.
        unit = 0.1 * self.dead_duty * dc_slope
        gap = g.clip(gap, 0, pulse * (1 / c.cells_per_arm))
        ripple = (1 - pulse) * (pulse * (ac_slope / c.cells_per_arm) + gap * (dc_slope / 2))
        mean = i_dc - s.i_ac_ref * self.plateau
        signs = g.clip(mean + ripple, -unit, unit) + g.clip(mean - ripple, -unit, unit)
        resting = g.delayed("dead_time_resting", signs * (self.dead_duty / 2 / unit), 0.125)
        return self.dead_duty + resting, self.dead_duty - resting

    def _regulate_power(self, g: Graph, s: Signals, feed_forward: Node) -> Node:
        """d_ac, with a slow integrator on the mean square of i_ac."""
        c, t = self.circuit, self.timing
        # Behind a first-order filter, the mean of x² is that of y² + (τ·dy/dt)². A difference of samples
        # underrates dy/dt of the ripple.
        rated = c.i_ac_for(c.power) / c.i_base
        underrated = max(float(np.sinc(t.t_sample * self.converter.f_slot)) ** 2, 2 / 3)
        before = g.delayed("i_ac_before", s.i_ac_sample, 4 * rated)
        change = g.clip(s.i_ac_sample - before, -2 * rated, 2 * rated)
        hidden = change * change * ((t.filter_time / t.t_sample) ** 2 / underrated)
        error = s.i_ac_ref * s.i_ac_ref - s.i_ac_sample * s.i_ac_sample - hidden

        # A time constant of three half periods at rated power. It gives back whatever the limit cuts off.
        gain = t.t_sample / (3 * t.t_half_period) * c.r_ac_loop / c.z_base / (2 * rated)
        correction = g.state("d_ac_correction", 1)
        d_ac = g.clip(feed_forward + correction, 0, 1)
        correction.update(g.select(s.active, d_ac - feed_forward + error * gain, 0))
        return d_ac
