"""Where the DC loop stands now, from measurements that are several samples old."""

import math
from typing import NamedTuple

from ..graph import Graph, Node
from ..laws.base import Signals
from ..number_format import nearest_power_of_two
from .scales import Scales, coarse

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
    """With the duties of the sample before, and the square wave q::

        v_L = V_dc − d_dc v_Σ + q d_ac v_Δ − R i_dc − b        across the loop's inductance
        b += α v_L                                              dead time, drops and the sensors' errors
        p = a p + c v_L                                         K times the current that is not measured yet
        still = d_dc + v_L − R_u p / K

    V_dc is the median of three samples, so that one wrong sample moves nothing.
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

    def observe(self, g: Graph, s: Signals, switching: Node) -> Loop:
        assert s.v_dc_sample is not None
        c = self.circuit
        sample = coarse(g, s.v_dc_sample)
        before = g.delayed("v_dc_before", sample, 2, bits=17)
        earlier = g.delayed("v_dc_earlier", before, 2, bits=17)
        v_dc = g.clip(sample, g.minimum(before, earlier), g.maximum(before, earlier))

        # An arm whose duty would leave 0 to 1 saturates, which halves the rest of d_dc − 1.
        d_dc, d_ac = coarse(g, s.last_d_dc, 4), coarse(g, s.last_d_ac)
        delivered = (d_dc + g.clip(d_dc, d_ac, 2 - d_ac)) * 0.5
        bias, unseen = g.state("loop_bias", 1, bits=22), g.state("unseen_current", 1, bits=18)
        drop = g.delayed("loop_drop", s.i_dc * (self.resistance / c.z_base), 1, bits=16)
        steady = (v_dc - (bias + drop)) - coarse(g, delivered * s.v_sigma, 4)
        push = coarse(g, d_ac * s.v_delta, 1)
        was_negative = g.delayed("loop_was_negative", s.negative, 2, bits=2)
        past, coming = (steady + g.select(flag, -push, push) for flag in (was_negative, s.negative))

        bias.update(bias + g.select(switching, past * self.alpha, past))
        kept, gained = self.response
        predicted = coarse(g, unseen * kept + past * gained, 1)
        unseen.update(g.select(switching, predicted, 0))
        measured = coarse(g, s.i_dc * self.stiffness, 8)
        coming -= coarse(g, predicted * (self.unseen_resistance / c.z_base / self.stiffness), 4)
        return Loop(
            d_dc + coarse(g, coming), measured + predicted, measured, coarse(g, v_dc * s.inverse_ref), bias
        )
