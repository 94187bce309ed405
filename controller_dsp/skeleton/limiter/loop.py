"""Where the DC loop stands now, from measurements that are several samples old."""

import math
from typing import NamedTuple

from ...graph import Graph, Node
from ...laws.base import Signals
from ...number_format import nearest_power_of_two
from ...port_formats import FAR_DUTY
from ..measuring import median_v_dc
from .scales import Scales

OBSERVER_TIMES = 8  # of T_a
STALENESS = 1.25  # i_dc charges v_Σ, and d_ac² of it v_Δ, while their measurements age


class Loop(NamedTuple):
    """Per unit."""

    still: Node
    """The d_dc at which i_dc would stay as it is."""
    current: Node
    """K î_dc, with î_dc as it will be when the next duty acts."""
    measured: Node
    """K i_dc."""
    resting: Node
    """V_dc / v_Σ*: the d_dc at which the cells would stay at their reference."""
    unexplained: Node
    """b: the voltage around the loop that the measurements miss."""


class LoopObserver(Scales):
    """The loop's model.

    With the duties of the sample before, and the square wave q::

        v_L = V_dc − d_dc v_Σ + q d_ac v_Δ − R i_dc − b        across the loop's inductance
        b += α v_L                                              dead time, drops and the sensors' errors
        p = a p + c v_L                                         K times the current that is not measured yet
        still = d_dc + v_L − R_u p / K
    """

    @property
    def alpha(self) -> float:
        return min(nearest_power_of_two(self.timing.t_sample / (OBSERVER_TIMES * self.t_approach)), 0.25)

    @property
    def charging(self) -> float:
        """The volts by which each ampere has raised the cells since they were measured."""
        return STALENESS * (self.delay + self.timing.t_sample) / self.circuit.c_eq

    @property
    def resistance(self) -> float:
        """R: R'_dc, that charging, and what keeps L di/dt out of b."""
        c = self.circuit
        return c.r_dc_loop + self.charging - c.l_dc_loop * self.alpha / self.timing.t_sample

    @property
    def unseen_resistance(self) -> float:
        """R_u: what the current that is not measured yet has met. It has charged for half as long."""
        return self.circuit.r_dc_loop + self.charging / 2

    @property
    def response(self) -> tuple[float, float]:
        """a and c: that current decays through R_u, and passes into the measurement within T_d."""
        t_sample, resistance = self.timing.t_sample, self.unseen_resistance
        decay = math.exp(-resistance * t_sample / self.circuit.l_dc_loop)
        gained = (1 - decay) / resistance * self.stiffness * self.circuit.z_base
        return decay * max(1 - t_sample / self.delay, 0), gained

    def observe(self, g: Graph, s: Signals, switching: Node, negative: Node) -> Loop:
        c, v_dc = self.circuit, median_v_dc(g, s)

        # An arm whose duty would leave 0 to 1 saturates, which halves the rest of d_dc − 1.
        d_dc, d_ac = s.last_d_dc, s.last_d_ac
        delivered = (d_dc + g.clip(d_dc, d_ac, 2 - d_ac)) * 0.5
        bias, unseen = g.state("loop_bias", 1), g.state("unseen_current", 1)
        steady = v_dc - bias - g.previous(s.i_dc) * (self.resistance / c.z_base) - delivered * s.v_sigma
        push = d_ac * s.v_delta
        past, coming = (steady + g.select(flag, -push, push) for flag in (g.previous(negative), negative))

        bias.update(bias + past * g.select(switching, self.alpha, 1))
        kept, gained = self.response
        predicted = g.clip(unseen * kept + past * gained, -1, 1)
        unseen.update(g.select(switching, predicted, 0))
        measured = s.i_dc * self.stiffness
        still = d_dc + coming - predicted * (self.unseen_resistance / c.z_base / self.stiffness)
        still, resting = (g.saturate(duty, FAR_DUTY) for duty in (still, v_dc * s.inverse_ref))
        return Loop(still.named("d_dc_still"), measured + predicted, measured, resting, bias)
