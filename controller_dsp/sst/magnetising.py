"""Keeps the magnetising current centred, and watches it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part, period_start

CENTRING = 0.25  # of the mean in each AC period. The mean is known one period late.
LARGEST_BIAS = 1 / 64  # per unit
ZEROING_PERIODS, WATCHING_PERIODS = 1 / 8, 1 / 64
LEAST_DIFFERING = 1 / 32  # of the rated current
LARGEST_DRIFT = 1 / 64  # of the sensor's range
# Of the rated peak: by how much the two peaks may differ, and what both reach unless the voltage is rising.
LOPSIDED, FULL_SWING = 1 / 4, 0.6
DRIFT_GAIN, DRIFT_LEAK = 1 / 8, 1 / 64  # in each period


class Core(NamedTuple):
    bias: Node
    """To add to the secondary's voltage, whatever the polarity."""
    mean: Node
    saturating: Node
    """Flag: the current is past its trip level."""
    differing: Node
    """Flag: it has a part in phase with the voltage, which no iron draws. So one sensor lies."""


@dataclass(frozen=True)
class Magnetising(Part):
    """The magnetising current is the sum of the two currents into the windings::

        bias = −CENTRING · L_m / T · mean over the last period

    With the gates off no current flows, so what the two sensors then read is taken off. An offset that
    drifts later shows only once it takes the iron to its knee: that peak is then higher than the other.
    """

    rating: Rating

    @property
    def ohms(self) -> float:
        wanted = CENTRING * self.rating.sst.transformer.l_magnetising / self.t_period
        return min(wanted, self.noise.most_to_voltage(math.sqrt(2) * self.noise.over("i_ac", self.t_period)))

    def watch(self, g: Graph, s: Signals, other: Node, level: Node) -> Core:
        """On the primary. ``other`` is the secondary's current of the sample before."""
        running, start, c = g.inputs["enabled"], period_start(g, s), self.circuit
        most = 4 * self.i_ac_rated / c.i_base
        both = g.clip(other + g.previous(s.i_ac_sample), -most, most)
        zero = g.state("magnetising_zero", most / 16)
        zero.update(g.select(running, zero, zero + (both - zero) * self.lag(ZEROING_PERIODS)))
        drift = g.state("magnetising_drift", LARGEST_DRIFT * self.converter.ranges["i_ac"] / c.i_base)
        current = both - zero + drift

        # Filtered, as two sensors never follow a reversal quite alike, and one wrong sample must not trip.
        watched = g.state("magnetising", most)
        watched.update(watched + g.clip(current - watched, -level, level) * self.lag(WATCHING_PERIODS))
        total, mean = g.state("magnetising_total", most), g.state("magnetising_mean", most)
        total.update(g.select(start, 0, total) + current * (self.timing.t_sample / self.t_period))
        mean.update(g.select(start, total, mean))
        step = self._beyond_the_knee(g, watched - mean, start) * DRIFT_GAIN - drift * DRIFT_LEAK
        drift.update(g.select(running, drift + g.select(start, step, 0), 0) if g.guarded else 0)

        bias = g.clip(mean * (-self.ohms / c.z_base / self.rating.mismatch), -LARGEST_BIAS, LARGEST_BIAS)
        rectified = g.select(g.inputs["measured_negative"], -watched, watched)
        in_phase = g.lowpass("magnetising_in_phase", rectified, self.lag(1 / 2))
        differing = abs(in_phase) > LEAST_DIFFERING * self.i_ac_rated / c.i_base
        return Core(bias, mean, running & (abs(watched) > level), differing)

    def _beyond_the_knee(self, g: Graph, centred: Node, start: Node) -> Node:
        """At a period's start: how much higher one peak was than the other, beyond what is usual."""
        peak = self.rating.i_magnetising / self.circuit.i_base
        highest, lowest = (g.state(f"magnetising_{end}", 4 * peak) for end in ("highest", "lowest"))
        highest.update(g.select(start, centred, g.maximum(highest, centred)))
        lowest.update(g.select(start, centred, g.minimum(lowest, centred)))
        uneven = highest + lowest
        excess = g.clip(uneven - g.clip(uneven, -LOPSIDED * peak, LOPSIDED * peak), -peak, peak)
        return g.select(g.minimum(highest, -lowest) > FULL_SWING * peak, excess, 0)
