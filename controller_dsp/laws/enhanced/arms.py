"""v_Δ: cancels what it puts on the DC loop, and drains its mean."""

from functools import cached_property
from typing import NamedTuple

from ...graph import Graph, Node
from ..base import Signals
from ..dc_loop import DcLoop
from .load import OperatingPoint
from .part import Part, with_polarity

OBSERVER_PERIODS = 0.5
DRAIN = 1 / 3  # of v_Δ's mean in each AC period, at d_ac = 1. The mean is known one period late.
LARGEST_CONDUCTANCE = 4  # per unit; the sensors' errors make a false mean of about 0.1%
# Unequal capacitors push the arms apart for ever. A full integrator would stop that, but would turn a
# false offset of the sensors into a large current.
LASTING_GAIN, LASTING_PERIODS = 2, 32
# The part of the mean that is left on the DC loop. It balances the arms with no model, before anything is
# learned, and outweighs the errors of dead time.
NATURAL = 0.375
NATURAL_SHARE = 0.5  # of the way from rated i_dc to its trip level, that turning this part around may take


class ArmTerms(NamedTuple):
    voltage: Node
    """To add to the DC loop's. It changes sign with the square wave."""
    current: Node
    """To add to i_dc*."""
    observed: Node
    """v̂_Δ."""


class ArmBalance(Part):
    """An observer, as the measurement is noisy and late, and the measured mean v̄_Δ of the last period::

        v̂_Δ += q ΔV_Δ · advance + α (v_Δ − v̂_Δ)
        voltage = q d_ac (v̂_Δ − clip(NATURAL · v̄_Δ, ±largest_natural))
        current = q d_ac G (1 + LASTING_GAIN / (1 + s · LASTING_PERIODS · T)) v̄_Δ

    A false offset of the sensors costs only that current, since the learning removes its voltage.
    """

    @property
    def alpha(self) -> float:
        return self.lag(OBSERVER_PERIODS)

    @property
    def advance(self) -> float:
        """A sample's part of a half period, and what makes v̂_Δ lead the measurement by the loop's delay."""
        t = self.timing
        lead = t.measuring_delay + t.acting_delay + t.t_sample
        return (t.t_sample + self.alpha * lead) / t.t_half_period

    @property
    def conductance(self) -> float:
        quiet = self.noise.most_to_current(self.noise.over("v_sigma", self.t_period))
        return min(
            DRAIN * self.circuit.c_eq / self.t_period, quiet, LARGEST_CONDUCTANCE / self.circuit.z_base
        )

    @cached_property
    def largest_natural(self) -> float:
        """A step at the wrong instant leaves a large mean, which trips a stiff loop at the next reversal."""
        c, loop = self.circuit, DcLoop.designed(self.converter, self.timing)
        room = self.converter.limits["i_dc_max"] - c.i_base
        return min(NATURAL_SHARE * room * (loop.r_virtual + c.r_dc_loop) / 2, c.v_dc / 8)

    def terms(self, g: Graph, s: Signals, point: OperatingPoint, period_start: Node) -> ArmTerms:
        observed = g.state("v_delta_observed", 0.25)
        slope = with_polarity(g, s, point.swing) * self.advance
        observed.update(observed + slope + (s.v_delta - observed) * self.alpha)

        running, mean = g.state("v_delta_running", 0.25), g.state("v_delta_mean", 0.25)
        part = s.v_delta * (self.timing.t_sample / self.t_period)
        running.update(g.select(s.active, g.select(period_start, 0, running) + part, 0))
        mean.update(g.select(s.active, g.select(period_start, running, mean), 0))
        lasting = g.lowpass("v_delta_lasting", mean, self.lag(LASTING_PERIODS), running=s.active)

        d_ac = with_polarity(g, s, point.d_ac)
        most = self.largest_natural / self.circuit.v_dc
        natural = g.clip(mean * NATURAL, -most, most)
        voltage = g.select(s.compensator, (observed - natural) * d_ac, 0).named("v_delta_voltage")
        current = (mean + lasting * LASTING_GAIN) * (self.conductance * self.circuit.z_base) * d_ac
        return ArmTerms(voltage, current, observed)
