"""Keeps the magnetising current centred, and watches it."""

from dataclasses import dataclass
from typing import NamedTuple

from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part

CENTRING = 0.25  # of the mean in each AC period. The mean is known one period late.
LARGEST_BIAS = 1 / 64  # per unit
ZEROING_PERIODS, WATCHING_PERIODS = 1 / 8, 1 / 64


class Core(NamedTuple):
    bias: Node
    """To add to the secondary's voltage, whatever the polarity."""
    mean: Node
    saturating: Node
    """Flag: the current is past its trip level."""


@dataclass(frozen=True)
class Magnetising(Part):
    """The magnetising current is the sum of the two currents into the windings::

        bias = −CENTRING · L_m / T · mean over the last period

    With the gates off no current flows, so what the two sensors then read is taken off.
    """

    l_magnetising: float
    """Referred to this side."""

    def watch(self, g: Graph, s: Signals, other: Node, level: Node, running: Node, start: Node) -> Core:
        """``other`` is the other side's current of the sample before, per unit of this one."""
        most = 4 * self.i_ac_rated / self.circuit.i_base
        both = g.clip(other + g.previous(s.i_ac_sample), -most, most)
        zero = g.state("magnetising_zero", most / 16)
        zero.update(g.select(running, zero, zero + (both - zero) * self.lag(ZEROING_PERIODS)))
        current = both - zero

        # Filtered, as two sensors never follow a reversal quite alike, and one wrong sample must not trip.
        watched = g.state("magnetising", most)
        watched.update(watched + g.clip(current - watched, -level, level) * self.lag(WATCHING_PERIODS))
        total, mean = g.state("magnetising_total", most), g.state("magnetising_mean", most)
        total.update(g.select(start, 0, total) + current * (self.timing.t_sample / self.t_period))
        mean.update(g.select(start, total, mean))
        gain = CENTRING * self.l_magnetising / self.t_period / self.circuit.z_base
        bias = g.clip(mean * -gain, -LARGEST_BIAS, LARGEST_BIAS)
        return Core(bias, mean, running & (abs(watched) > level))
