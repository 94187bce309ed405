"""What the parts of the law have in common."""

from dataclasses import dataclass
from typing import NamedTuple

from ...description.converter import Circuit, Converter
from ...graph import Graph, Node
from ...noise import Noise
from ...number_format import nearest_power_of_two
from ...timing import Timing
from ..base import Signals

LEAST_DUTY = 0.01  # that a leg's emptier arm keeps: shorter pulses get lost in dead time, or stretched


class _Bounds(NamedTuple):
    """Per unit."""

    v_sigma: float = 1 / 8
    integral: float = 1 / 4
    voltage: float = 1 / 2


LARGEST_ERROR = _Bounds()


@dataclass(frozen=True)
class Part:
    """Its properties are design values in SI units. Its methods build the per-unit graph of the gateware."""

    converter: Converter
    timing: Timing

    @property
    def circuit(self) -> Circuit:
        return self.converter.circuit

    @property
    def noise(self) -> Noise:
        return Noise(self.converter, self.timing)

    @property
    def t_period(self) -> float:
        return 2 * self.timing.t_half_period

    @property
    def i_ac_rated(self) -> float:
        return self.circuit.i_ac_for(self.circuit.power)

    def lag(self, periods: float) -> float:
        """The coefficient α of ``y += α (x − y)`` for a time constant of about this many AC periods."""
        return min(nearest_power_of_two(self.timing.t_sample / (periods * self.t_period)), 0.5)


def with_polarity(g: Graph, s: Signals, value: Node) -> Node:
    """``value`` times the square wave q, which is 1 or −1."""
    return g.select(s.negative, -value, value)


def period_start(g: Graph, s: Signals) -> Node:
    """Flag: the first sample of an AC period."""
    return (~s.negative & g.previous(s.negative)).named("period_start")
