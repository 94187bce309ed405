"""The AC side: the load's estimate, the current that the duties have room for, and what follows from both."""

import math
from typing import NamedTuple

import numpy as np

from ...averaged_model import Array
from ...description.converter import DUTY_MARGIN, OVERLOAD
from ...graph import Graph, Node
from ...number_format import COEFFICIENT_BITS, round_to_bits
from ...timing import GATE_LATENCY
from ..base import Signals
from .part import Part

HIGHEST_PLATEAU = 1.5
LOAD_RANGE = (1 / 8, 15.5)  # of the file's resistance
LEAST_CURRENT = 1 / 32  # of rated; below it, noise and dead time hide the load
ADAPTATION = 0.4  # the power goes with I², so this corrects 80% of an error in each period
LARGEST_EXCESS = 1.25  # of the power, that one period's correction answers
SURGE = 0.25  # of the rated current; v_Δ alone can tilt the plateau by a tenth
SURGE_PERIODS = 1 / 8
SLEW_PERIODS = 0.5  # from no current to rated
APPROACH = 1 / 4  # of the way to the duty's limit in each sample, which two samples of delay allow
HEADROOM_PERIODS = 0.5
AT_LIMIT = 0.001  # of duty
SHORTFALL = 0.005  # of the rated current
MISSING = 0.2  # of the rated current; the plateau's tilt and a ramp's lag explain less
MISSING_PERIODS = 1 / 32
MOVED = 1 / 8  # of the current, within an AC period


class OperatingPoint(NamedTuple):
    """The steady state of (4) for the current in force, as of the sample before."""

    i_ac: Node
    """The square wave's plateau, κ I."""
    d_ac: Node
    """Before dead time."""
    i_dc: Node
    swing: Node
    """ΔV_Δ of (13): what v_Δ, rectified, gains in a half period."""
    excess: Node
    """The mean of d_dc − 1."""


class LoadModel(Part):
    """With the RMS current I, and the load's estimated resistance R̂::

    d_ac = κ R̂ I / v_Σ*
    x = (V̄_dc − R'_dc i_dc* − v_Σ*) / v_Σ*
    i_dc* = (1 − x) d_ac I / κ                       the balance of power, to first order in x
    ΔV_Δ = (κ I − d_ac i_dc*) T / 2 C_eq              (13)
    """

    @property
    def mean_square(self) -> float:
        """Of a square wave of ±1 behind the load's lag."""
        reversal = 2 * self.circuit.l_ac_loop / self.circuit.r_ac_loop / self.timing.t_half_period
        return 1 - reversal * math.tanh(1 / reversal)

    @property
    def plateau(self) -> float:
        """κ. The load current takes a while to reverse, so its plateau must be above its RMS value."""
        return min(self.mean_square**-0.5, HIGHEST_PLATEAU)

    def operating_point(self, g: Graph, s: Signals, current: Node, duty: Node, v_dc: Node) -> OperatingPoint:
        """``duty`` is d_ac of the first equation."""
        c, rated = self.circuit, self.i_ac_rated / self.circuit.i_base
        i_dc = g.state("i_dc_model", 2 * max(rated, 1))
        surplus = g.clip(v_dc - s.v_sigma_ref - i_dc * (c.r_dc_loop / c.z_base), -0.25, 0.25)
        excess, i_ac, d_ac = map(g.previous, (surplus * s.inverse_ref, current * self.plateau, duty))
        at_unit_duty = duty * (current * (1 / self.plateau))
        i_dc.update(at_unit_duty - at_unit_duty * excess)
        swing = (i_ac - d_ac * i_dc) * (self.timing.t_half_period / c.c_eq / c.z_base)
        return OperatingPoint(i_ac, d_ac, i_dc, g.previous(g.clip(swing, -0.5, 0.5)).named("swing"), excess)


class LoadEstimator(LoadModel):
    """R̂, from the load's mean square current over each AC period::

        R̂ ← R̂ (1 + ADAPTATION · mean(γ² I² − i_ac²) / I²)

    A whole period has no ripple, so R̂ adds none; one in which I was moving is left out. R̂ multiplies the
    reference, so zero stays zero. In between, a current more than SURGE above its plateau lowers R̂ at once:
    ``R̂ −= α R̂ (i_ac − κ I − SURGE) / I_rated``.
    """

    @property
    def surge_alpha(self) -> float:
        return self.lag(SURGE_PERIODS)

    @property
    def hidden_square(self) -> float:
        """Behind a first-order filter, mean(x²) is mean(y² + (τ dy/dt)²). This weighs (Δy)² to that end."""
        t = self.timing
        # A difference of samples underrates the ripple's slope, but by no more than it does at three a slot.
        underrated = max(float(np.sinc(t.t_sample / (2 * t.t_half_slot))) ** 2, 2 / 3)
        return (t.filter_time / t.t_sample) ** 2 / underrated

    @property
    def seen(self) -> float:
        """γ: the RMS value that the samples give, over the true one, for the file's load without ripple.

        The samples meet every reversal at the same instants, so a slow ADC misjudges its dip.
        """
        c, t = self.circuit, self.timing
        first = (t.sample_offset - GATE_LATENCY - t.gate_delay - t.dead_time / 2) / t.f_clk
        turns, since = np.divmod(
            first + t.t_sample * np.arange(round(self.t_period / t.t_sample)), t.t_half_period
        )

        def lagged(tau: float) -> Array:
            return (-1) ** turns * (1 - 2 * np.exp(-since / tau) / (1 + math.exp(-t.t_half_period / tau)))

        # Two lags in a row, by partial fractions, which need them to differ.
        load = c.l_ac_loop / c.r_ac_loop
        sensor = t.filter_time * (1.001 if math.isclose(load, t.filter_time, rel_tol=1e-4) else 1)
        samples = (load * lagged(load) - sensor * lagged(sensor)) / (load - sensor)
        estimate = np.mean(samples**2 + self.hidden_square * (samples - np.roll(samples, 1)) ** 2)
        return round_to_bits(math.sqrt(estimate / self.mean_square), COEFFICIENT_BITS)

    def duty(self, g: Graph, s: Signals, current: Node, period_start: Node, moving: Node) -> Node:
        """κ R̂ I / v_Σ*."""
        c, rated = self.circuit, self.i_ac_rated / self.circuit.i_base
        ratio = g.state("load_ratio", LOAD_RANGE[1], initial=1)
        share = g.select(moving, 0, self._error(g, s, current, period_start) * ADAPTATION)
        surge = g.clip((s.i_ac - current * self.plateau) * (1 / rated) - SURGE, 0, 1)
        change = g.previous(g.select(period_start, share, surge * -self.surge_alpha))
        adapted = g.clip(ratio + g.narrowed(ratio) * change, *LOAD_RANGE)
        # Without current nothing is learned, and only a low estimate is safe to keep.
        ratio.update(g.select(s.active & (current > LEAST_CURRENT * rated), adapted, g.minimum(ratio, 1)))
        volts = g.clip(current * (self.plateau * c.r_ac_loop / c.z_base) * ratio, 0, 1.5)
        return g.clip(volts * s.inverse_ref, 0, 1.5).named("d_ac_model")

    def _error(self, g: Graph, s: Signals, current: Node, period_start: Node) -> Node:
        """mean(γ² I² − i_ac²) / I², which is whole at the start of a period."""
        rated = self.i_ac_rated / self.circuit.i_base
        most = self.converter.limits["i_ac_max"] / self.circuit.i_base
        i_ac, expected = g.clip(s.i_ac_sample, -most, most), g.maximum(current * self.seen, 0)
        slope = i_ac - g.previous(i_ac)
        part = self.timing.t_sample / self.t_period
        error = (expected - abs(i_ac)) * ((expected + abs(i_ac)) * part)
        error -= slope * (slope * (self.hidden_square * part))
        mean = g.state(
            "square_error", 2 * rated**2, resolution=SHORTFALL * (LEAST_CURRENT * rated) ** 2 * part
        )
        mean.update(g.select(s.active, g.select(period_start, 0, mean) + g.previous(error), 0))

        # 1 / I, by one Newton step on each sample.
        inverse = g.state("inverse_current", 1 / (LEAST_CURRENT * rated))
        residual = g.clip(1 - g.maximum(current, LEAST_CURRENT * rated) * inverse, -0.5, 0.5)
        inverse.update(g.maximum(inverse + inverse * residual, 0.5 / rated))
        by_current = g.narrowed(inverse)
        return g.clip(g.clip(mean * by_current, -2 * rated, 2 * rated) * by_current, -LARGEST_EXCESS, 1)


class MissingCurrent(LoadModel):
    """Tells the load model at once when the load takes far less than I, which R̂ needs periods to learn::

        gap = κ I − i_ac
        m += α (clip(2 (gap − MISSING), 0, gap) − m)        except while the current reverses

    With an open load, the law would otherwise cancel a swing of v_Δ that is not there.
    """

    @property
    def alpha(self) -> float:
        return self.lag(MISSING_PERIODS)

    @property
    def settled(self) -> float:
        """The phase from which the measurement has the plateau, also with a heavier load."""
        c, t = self.circuit, self.timing
        seconds = 6 * c.l_ac_loop / c.r_ac_loop + 2 * (t.measuring_delay + t.acting_delay)
        return min(round_to_bits(seconds / t.t_half_period, 8), 0.5)

    def delivered(self, g: Graph, s: Signals, current: Node) -> Node:
        """I − m / κ."""
        rated = self.i_ac_rated / self.circuit.i_base
        missing = g.bounded("i_ac_missing", 2 * rated)
        gap = g.clip(current * self.plateau - s.i_ac, 0, 2 * rated)
        change = (g.clip(gap * 2 - 2 * MISSING * rated, 0, gap) - missing) * self.alpha
        missing.update(g.select(s.active, missing + g.select(s.phase > self.settled, change, 0), 0))
        return g.clip(current - missing * (1 / self.plateau), 0, OVERLOAD * rated)


class Governor(LoadModel):
    """The current in force, I. It follows the reference at a limited slope, as far as there is room::

    room = 1 − margin − mean(|d_dc − 1| + dead time) − ΔV_Δ / 4 v_dc
    I += clip(min(I* − I, APPROACH · max(I, I_least) · (room − d_ac)), ±slew)
    """

    @property
    def slew(self) -> float:
        """In each sample."""
        return self.i_ac_rated * self.timing.t_sample / (SLEW_PERIODS * self.t_period)

    @property
    def margin(self) -> float:
        """Pulses under half of the dead time and the minimum pulse act too unevenly to control with."""
        t = self.timing
        return DUTY_MARGIN + (t.dead_time + t.min_pulse) / t.f_clk * t.f_carrier

    @property
    def headroom_alpha(self) -> float:
        return self.lag(HEADROOM_PERIODS)

    def current(self, g: Graph) -> Node:
        return g.state("i_ac_governed", OVERLOAD * self.i_ac_rated / self.circuit.i_base)

    def moving(self, g: Graph, current: Node, period_start: Node) -> Node:
        """Flag: I has moved by more than MOVED since the period began, so this period misleads."""
        rated = self.i_ac_rated / self.circuit.i_base
        first = g.state("i_ac_at_period_start", OVERLOAD * rated)
        first.update(g.select(period_start, current, first))
        return abs(current - first) > g.maximum(current, LEAST_CURRENT * rated) * MOVED

    def advance(
        self, g: Graph, s: Signals, current: Node, point: OperatingPoint, dead_time: Node | float
    ) -> Node:
        """Updates ``current``, and returns the flag that the reference is out of reach."""
        c, rated = self.circuit, self.i_ac_rated / self.circuit.i_base
        used = g.lowpass("duty_used", abs(s.last_d_dc - 1) + dead_time, self.headroom_alpha)
        spare = g.clip((1 - self.margin) - used - point.swing * 0.25 - point.d_ac, -1, 1)
        allowed = spare * g.maximum(current, LEAST_CURRENT * rated) * APPROACH
        wanted, slew = s.i_ac_ref - current, self.slew / c.i_base
        following = g.maximum(current + g.clip(g.minimum(wanted, allowed), -slew, slew), 0)
        # While the law is not in use, it follows the duty that is.
        in_use = g.minimum(s.last_d_ac * (c.z_base / (self.plateau * c.r_ac_loop)), OVERLOAD * rated)
        current.update(g.select(s.active, following, in_use))
        return (spare < AT_LIMIT) & (wanted > SHORTFALL * rated)
