"""The enhanced law once more, straight from its equations: in SI units, with true divisions, and no scaling.

It takes the parts' design values, and none of their arithmetic. The float engine runs it, and tests hold
the gateware against it. `before` marks where the gateware uses a value of the sample before.
"""

import operator
from typing import Protocol

from ...description.converter import OVERLOAD, Circuit, Converter
from ...graph import Graph, Node, Operand
from ...tables import Table
from ...timing import Timing
from ..base import Duties, Extras, Signals
from ..dc_loop import DcLoop
from ..resonators import Resonators
from . import arms, learning, load
from .dead_time import DeadTime
from .part import LARGEST_ERROR, LEAST_DUTY
from .source import SourceFilter


class Parts(Protocol):
    """What the reference takes from the law."""

    converter: Converter
    circuit: Circuit
    timing: Timing
    loop: DcLoop
    source: SourceFilter
    dead_time: DeadTime
    arms: arms.ArmBalance
    resonators: Resonators
    learning: learning.Learning | None


class ResistorParts(Parts, Protocol):
    model: load.LoadModel
    estimator: load.LoadEstimator
    governor: load.Governor
    missing: load.MissingCurrent


class DcReference:
    """What a resistor and a winding share. ``s`` is in SI units."""

    def __init__(self, law: Parts, g: Graph, s: Signals) -> None:
        self.law, self.g, self.s, self.c = law, g, s, law.circuit
        self.t_s, self.period = law.timing.t_sample, 2 * law.timing.t_half_period
        self.rated = law.source.i_ac_rated
        self.q = 1 - 2 * s.negative
        self.compensating = s.active * s.compensator
        self.reversal = s.negative - self.before(s.negative)
        self.period_start = self.reversal < 0

    def state(self, initial: float = 0.0) -> Node:
        return self.g.state("reference", 1, initial=initial)

    def before(self, value: Node) -> Node:
        return self.g.previous(value)

    def within(self, value: Node, bound: float) -> Node:
        return self.g.clip(value, -bound, bound)

    def absolute(self, value: Node) -> Node:
        return self.g.select(value < 0, -value, value)

    def dc_loop(
        self, v_dc: Node, d_ac: Node, i_dc: Node, swing: Node, dead_time: Operand, moving: Node
    ) -> tuple[Node, Node, Extras]:
        """d_dc, v̂_Δ, and the timing of the reversal."""
        g, s, c = self.g, self.s, self.c
        v_delta, v_delta_mean, v_delta_lasting = self.v_delta(swing)
        natural = self.within(arms.NATURAL * v_delta_mean, self.law.arms.largest_natural)
        coupling = s.compensator * self.q * d_ac * (v_delta - natural)

        i_dc_ref = i_dc + self.q * d_ac * self.law.arms.conductance * (
            v_delta_mean + arms.LASTING_GAIN * v_delta_lasting
        )
        e = self.within(i_dc_ref - s.i_dc, self.law.loop.largest_error)
        v_error = self.within(s.v_sigma_ref - s.v_sigma, LARGEST_ERROR.v_sigma * c.v_dc)
        integral = self.state()
        advanced = g.select(s.active, integral + s.gains["ki"] * v_error * self.t_s, -s.gains["kp"] * v_error)
        integral.update(self.within(advanced, LARGEST_ERROR.integral * c.v_dc))
        learned, delay = self.learn(self.law.learning, e, d_ac, moving) if self.law.learning else (0.0, 0.0)
        u = s.gains["r_virtual"] * e + s.gains["kp"] * v_error + integral + self.resonate(e) + learned

        arm_voltage = v_dc - c.r_dc_loop * i_dc + coupling - dead_time * c.v_dc - u
        d_dc = 1 + self.within(arm_voltage - s.v_sigma_ref, LARGEST_ERROR.voltage * c.v_dc) / s.v_sigma_ref
        return d_dc, v_delta, Extras(0.0, -2 * coupling / s.v_sigma_ref, delay)

    def source(self) -> tuple[Node, Node]:
        """V̂_dc and V̄_dc."""
        g, s, design = self.g, self.s, self.law.source
        assert s.v_dc_sample is not None
        last, slow = self.state(), self.state()
        v_s = last + self.within(s.v_dc_sample - last, design.largest_step)
        last.update(g.select(s.active, v_s, s.v_dc))
        slow.update(g.select(s.active, (1 - design.alpha) * slow + design.alpha * v_s, s.v_dc))
        return v_s - self.within(v_s - slow, design.band), slow

    def dead_time(self, d_ac: Node, excess: Node, i_dc: Node, plateau: Node) -> tuple[Operand, Operand]:
        """The duty that the conducting arm gains, and the resting one."""
        g, c, design = self.g, self.c, self.law.dead_time
        if not design.seconds:
            return 0.0, 0.0
        excess = self.within(excess, 0.5)
        bypassed = g.fraction(c.cells_per_arm * (1 - (1 + excess + d_ac) / 2))
        inserted = g.clip(bypassed + c.cells_per_arm * excess, 0, 1)
        own = bypassed * (1 - bypassed)
        shared = g.select(inserted < bypassed, inserted * (1 - bypassed), bypassed * (1 - inserted))
        volt_seconds = c.v_cell * self.law.timing.t_half_slot
        ripple = self.before(volt_seconds * ((own - shared) / c.l_dc_loop + (own + shared) / c.l_ac_loop))
        start = self.state()
        end = (1 - design.load_alpha) * start + design.load_alpha * self.q * plateau
        start.update(end)
        i_ac = self.q * (start + end) / 2

        def gained(i: Node) -> Node:
            return design.duty * self.within(i / design.width, 1)

        return gained(i_dc + i_ac), (gained(i_dc - i_ac + ripple) + gained(i_dc - i_ac - ripple)) / 2

    def v_delta(self, swing: Node) -> tuple[Node, Node, Node]:
        """v̂_Δ, v̄_Δ, and that behind its slow lag."""
        s, design = self.s, self.law.arms
        observed, total, mean = self.state(), self.state(), self.state()
        observed.update(
            (1 - design.alpha) * observed + design.alpha * s.v_delta + self.q * swing * design.advance
        )
        total.update(s.active * ((1 - self.period_start) * total + s.v_delta * self.t_s))
        mean.update(s.active * self.g.select(self.period_start, total / self.period, mean))
        lasting, alpha = self.state(), design.lag(arms.LASTING_PERIODS)
        lasting.update(s.active * ((1 - alpha) * lasting + alpha * mean))
        return observed, mean, lasting

    def resonate(self, e: Node) -> Operand:
        """Each as its transfer function, (g_x (z − 1 + ρ²) − g_y ρ) / (z² − (2 − ρ²) z + 1)."""
        design = self.law.resonators
        voltage: Operand = 0.0
        for rho, g_x, g_y in zip(design.rotations, design.gains_x, design.gains_y, strict=True):
            now, carried = self.state(), self.state()
            now.update(self.compensating * ((2 - rho**2) * now + g_x * e + carried))
            carried.update(self.compensating * ((g_x * (rho**2 - 1) - g_y * rho) * e - now))
            voltage = now + voltage
        return voltage

    def learn(self, design: learning.Learning, e: Node, d_ac: Node, moving: Node) -> tuple[Node, Operand]:
        """The learned voltage and the reversal's delay."""
        g, s, t = self.g, self.s, self.law.timing
        lead, samples, places = design.filter.lead, design.period_samples, design.places
        negative, turn = (s.winding.negative, 1 - 2 * s.winding.receiving) if s.winding else (s.negative, 1)
        k = self.state()
        k.update(k + 1)

        def modulo(whole: Node, modulus: int) -> Node:
            return whole - modulus * g.floor((whole + 0.5) / modulus)

        def adapt(size: int, now: Node, judged: Node, gain: float, leak: float) -> Node:
            table = Table(g, "reference", size, 1)
            entry = self.within(
                (1 - leak) * table.read(judged) + gain * r, learning.LARGEST_VOLTAGE * self.c.v_dc
            )
            table.write(judged, settled * entry)
            return settled * table.read(now)

        age, steady = self.state(), self.compensating * (1 - moving)
        age.update(steady * g.minimum(age + 1, samples))
        settled = steady * (age > samples - 1)
        r = settled * self.residual(design, e, d_ac)
        rotations = self.state()
        rotated = rotations + (negative > self.before(negative))
        rotations.update(rotated)
        place = modulo(
            (k + 1) * design.slots_per_average - rotated * t.swap_stride * t.averaged_samples, places
        )
        entry, entries = place + negative * places, Table(g, "reference", lead, 1)
        entries.write(k, entry)
        judged = entries.read(k - lead)
        by_period = adapt(
            samples, modulo(k, samples), modulo(k - lead, samples), learning.PERIOD_GAIN, learning.PERIOD_LEAK
        )
        voltage = by_period + adapt(2 * places, entry, judged, *design.cell_gain_and_leak)

        if not t.longest_reversal_delay:
            return voltage, 0.0
        exact, whole, positive = self.state(), self.state(), judged < places
        late = (turn * r + self.before(turn * r)) / 2
        change = self.absolute(positive - self.before(positive)) * design.reversal_gain * late
        exact.update(
            g.select(self.compensating, g.clip(exact + change, 0, t.longest_reversal_delay), t.dead_time / 2)
        )
        whole.update(g.select(exact - whole > 1, whole + 1, g.select(whole - exact > 1, whole - 1, whole)))
        return voltage, whole

    def residual(self, design: learning.Learning, e: Node, d_ac: Node) -> Node:
        g, s, f = self.g, self.s, design.filter
        mean, charge = self.state(), self.state()
        mean.update(g.select(s.active, (1 - f.alpha) * mean + f.alpha * e, e))
        charge.update(s.active * ((1 - f.alpha) * charge + f.beta * (e - mean)))
        summed = g.moving_sum(
            self.within(e - mean + charge, 4 * self.c.i_base), self.law.timing.averaged_samples
        )
        from_half = self.absolute(g.fraction(self.c.cells_per_arm * (1 - d_ac) / 2) - 0.5)
        near_whole = self.before(from_half > 0.5 - learning.NEAR_WHOLE)
        past = [g.previous(summed, 1 + tap * f.stride) for tap in range(len(f.wide_taps))]
        narrow, wide = (sum(map(operator.mul, past, taps.tolist())) for taps in (f.narrow_taps, f.wide_taps))
        return s.gains["learning"] * self.within(g.select(near_whole, narrow, wide), design.largest_residual)


class Reference(DcReference):
    """For a resistor."""

    law: ResistorParts

    @property
    def kappa(self) -> float:
        return self.law.model.plateau

    def step(self) -> tuple[Duties, Extras]:
        g, s, c = self.g, self.s, self.c
        (v_dc, v_dc_slow), current = self.source(), self.state()
        moving = self.moving(current)
        duty = g.clip(self.kappa * self.load_resistance(current, moving) * current / s.v_sigma_ref, 0, 1.5)
        delivered = g.maximum(current - self.missing(current) / self.kappa, 0)
        i_dc = self.state()
        x = self.before(
            self.within(v_dc_slow - c.r_dc_loop * i_dc - s.v_sigma_ref, c.v_dc / 4) / s.v_sigma_ref
        )
        i_dc.update((1 - x) * duty * delivered / self.kappa)
        d_ac, i_ac = self.before(duty), self.before(self.kappa * delivered)
        swing = self.before((i_ac - d_ac * i_dc) * self.period / (2 * c.c_eq))

        conducting, resting = self.dead_time(d_ac, x + d_ac * swing / c.v_dc * (s.phase - 0.5), i_dc, i_ac)
        out_of_reach = self.govern(current, d_ac, swing, conducting - resting)
        d_dc, _, extras = self.dc_loop(v_dc, d_ac, i_dc, swing, conducting + resting, moving)
        limited = g.minimum(d_ac + conducting - resting, 1 - LEAST_DUTY - self.absolute(d_dc - 1))
        return Duties(d_dc, limited), extras._replace(out_of_reach=out_of_reach)

    def moving(self, current: Node) -> Node:
        first = self.state()
        first.update(self.g.select(self.period_start, current, first))
        return (
            self.absolute(current - first) / self.g.maximum(current, load.LEAST_CURRENT * self.rated)
            > load.MOVED
        )

    def missing(self, current: Node) -> Node:
        g, s, design, missing = self.g, self.s, self.law.missing, self.state()
        gap = g.clip(self.kappa * current - s.i_ac, 0, 2 * self.rated)
        target = g.minimum(g.maximum(2 * (gap - load.MISSING * self.rated), 0), gap)
        missing.update(s.active * (missing + (s.phase > design.settled) * design.alpha * (target - missing)))
        return missing

    def load_resistance(self, current: Node, moving: Node) -> Node:
        """R̂."""
        g, s, design, nominal = self.g, self.s, self.law.estimator, self.c.r_ac_loop
        i_ac = self.within(s.i_ac_sample, self.law.converter.limits["i_ac_max"])
        slope = i_ac - self.before(i_ac)
        error = self.before(
            design.seen**2 * current * current - i_ac * i_ac - design.hidden_square * slope * slope
        )
        mean = self.state()
        mean.update(s.active * ((1 - self.period_start) * mean + error * self.t_s / self.period))
        least = load.LEAST_CURRENT * self.rated
        scale = g.maximum(self.before(current), least)
        correction = (1 - moving) * load.ADAPTATION * g.clip(mean / (scale * scale), -load.LARGEST_EXCESS, 1)
        surge = g.clip((s.i_ac - self.kappa * current) / self.rated - load.SURGE, 0, 1)
        change = self.before(g.select(self.period_start, correction, -design.surge_alpha * surge))
        estimate, (lowest, highest) = self.state(nominal), load.LOAD_RANGE
        adapted = g.clip(estimate * (1 + change), lowest * nominal, highest * nominal)
        estimate.update(g.select(s.active * (current > least), adapted, g.minimum(estimate, nominal)))
        return estimate

    def govern(self, current: Node, d_ac: Node, swing: Node, dead_time: Operand) -> Node:
        g, s, design = self.g, self.s, self.law.governor
        used, alpha = self.state(), design.headroom_alpha
        used.update((1 - alpha) * used + alpha * (self.absolute(s.last_d_dc - 1) + dead_time))
        spare = self.within(1 - design.margin - used - swing / (4 * self.c.v_dc) - d_ac, 1)
        allowed = load.APPROACH * g.maximum(current, load.LEAST_CURRENT * self.rated) * spare
        following = g.maximum(current + self.within(g.minimum(s.i_ac_ref - current, allowed), design.slew), 0)
        in_use = s.last_d_ac * self.c.v_dc / (self.kappa * self.c.r_ac_loop)
        current.update(g.select(s.active, following, g.minimum(in_use, OVERLOAD * self.rated)))
        return (spare < load.AT_LIMIT) * (s.i_ac_ref - current > load.SHORTFALL * self.rated)
