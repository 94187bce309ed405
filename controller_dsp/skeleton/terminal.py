"""What a side's AC terminals face. It is all that the skeleton needs to know of a resistor or a winding."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..balancing import Balancing
from ..description.converter import OVERLOAD
from ..graph import Graph, Node, Operand
from ..laws.base import Duties, Gating, Law, Signals
from ..number_format import FLAG, Format, frac_for, nearest_power_of_two
from ..port_formats import D_AC, D_DC, SETTING_BITS
from .limiter import Limiter
from .sensor_check import SensorCheck
from .soft_start import charging_time

RAMP_PERIODS = 2  # from no load to rated load at a start, and back at a stop
# Of the rated i_ac. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way.
LEAST_LOAD = 1 / 25


class Demand(NamedTuple):
    """What a side is asked for."""

    i_ac_ref: Node
    external: Operand = 0.0
    """Flag: the host writes the duties, and the law rests."""
    written: Duties = Duties(1.0, 0.0)


class Terminal(ABC):
    limiter: Limiter | None
    check: SensorCheck
    balancing: Balancing
    longest_charge: float
    """The seconds that a soft start may take."""
    fades_d_ac: bool
    """A change of mode may move d_ac slowly."""

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        return supervised

    @abstractmethod
    def demand(self, g: Graph, gating: Gating) -> Demand: ...

    @abstractmethod
    def carrying(self, g: Graph, d_ac_mean: Node, i_ac_mean: Node) -> Node:
        """Flag: there is enough load current to balance the cells with."""

    def report(self, g: Graph, s: Signals) -> None:  # noqa: B027
        """Any outputs of its own, once the law has run."""


class Resistor(Terminal):
    fades_d_ac = True

    def __init__(self, law: Law) -> None:
        self._timing, c = law.timing, law.circuit
        self._rated = c.i_ac_for(c.power) / c.i_base
        self.limiter, self.check = Limiter(law.converter, law.timing), SensorCheck(law.converter, law.timing)
        self.balancing, self.longest_charge = Balancing.of(law.converter, law.timing), 1.5 * charging_time(c)

    @property
    def reference_format(self) -> Format:
        most = OVERLOAD * self._rated
        return Format.covering(0, most, frac_for(0, most, SETTING_BITS + 1))

    def demand(self, g: Graph, gating: Gating) -> Demand:
        """Under a ceiling that rises at a start and falls at a stop. A step in between stays a step."""
        t, top = self._timing, max(OVERLOAD * self._rated, 1.0)
        rise = nearest_power_of_two(self._rated * t.t_sample / (2 * RAMP_PERIODS * t.t_half_period))
        ceiling = g.state("ceiling", 1.01 * top)
        ceiling.update(
            g.select(gating.enabled, g.clip(ceiling + g.select(gating.loaded, rise, -rise), 0, top), 0)
        )
        return Demand(
            g.minimum(g.input("i_ac_ref", self.reference_format, floating=True), ceiling),
            g.input("external", FLAG),
            Duties(g.input("d_dc_set", D_DC), g.minimum(g.input("d_ac_set", D_AC), ceiling)),
        )

    def carrying(self, g: Graph, d_ac_mean: Node, i_ac_mean: Node) -> Node:
        return i_ac_mean > LEAST_LOAD * self._rated
