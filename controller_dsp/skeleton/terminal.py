"""What a side's AC terminals face. It is all that the skeleton needs to know of a resistor or a winding."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..balancing import Balancing
from ..description.converter import OVERLOAD
from ..graph import Graph, Node, Operand
from ..laws.base import Duties, Gain, Gating, Law, Signals, WindingSignals
from ..noise import cell_codes_move
from ..number_format import Format, frac_for, nearest_power_of_two
from ..port_formats import D_AC, SETTING_BITS
from .limiter import Limiter, Means
from .sensor_check import SensorCheck
from .soft_start import charging_time

RAMP_PERIODS = 2  # from no load to rated load at a start, and back at a stop
# Of the rated i_ac. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way.
LEAST_LOAD = 1 / 25


class Setting(NamedTuple):
    """A register that commands the converter. Its ``format`` is per unit of the gain's base."""

    gain: Gain
    format: Format
    floating: bool = False
    """Its binary point depends on the ratings."""


class Demand(NamedTuple):
    """What a side is asked for."""

    i_ac_ref: Node
    written: Node
    """d_ac in external mode."""
    winding: WindingSignals | None = None
    out_of_reach: Operand = 0.0
    fit: Callable[[Duties], tuple[Duties, Operand]] = lambda duties: (duties, 0.0)
    """Any duties as the terminals allow them, and the flag that they had to change."""


class Terminal(ABC):
    limiter: Limiter
    check: SensorCheck
    balancing: Balancing
    longest_charge: float
    """The seconds that a soft start may take."""
    fades_d_ac: bool
    """A change of mode may move d_ac slowly."""
    spare_lanes: int
    """That the processor may add before the samples are slowed. Block RAM grows with their square."""
    codes_move: bool
    """Every side's do under load, so a code that rests is stuck."""
    settings: Mapping[str, Setting] = {}
    # What it tells the gateware and another side, and what that tells it.
    sends: Mapping[str, Format] = {}
    receives: Mapping[str, Format] = {}

    def derived(self) -> dict[str, str]:
        """Design values, as a law's."""
        return {}

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        return supervised

    @abstractmethod
    def demand(self, g: Graph, s: Signals, gating: Gating, means: Means) -> Demand:
        """``s`` has no ``i_ac_ref`` yet."""

    @abstractmethod
    def carrying(self, g: Graph, means: Means) -> Node:
        """Flag: there is enough load current to balance the cells with."""


class Resistor(Terminal):
    fades_d_ac, spare_lanes = True, 1

    def __init__(self, law: Law) -> None:
        self._timing, c = law.timing, law.circuit
        self._rated = c.i_ac_for(c.power) / c.i_base
        self.limiter, self.codes_move = Limiter(law), cell_codes_move(law.converter)
        self.check = SensorCheck(law.converter, law.timing)
        self.balancing, self.longest_charge = Balancing.of(law.converter, law.timing), 1.5 * charging_time(c)
        most, gain = OVERLOAD * self._rated, Gain(0, "A", c.i_base, "Load current, sqrt(P / r_ac)")
        format = Format.covering(0, most, frac_for(0, most, SETTING_BITS + 1))
        self.settings = {"i_ac_ref": Setting(gain, format, floating=True)}

    def demand(self, g: Graph, s: Signals, gating: Gating, means: Means) -> Demand:
        """Under a ceiling that rises at a start and falls at a stop. A step in between stays a step."""
        t, top = self._timing, max(OVERLOAD * self._rated, 1.0)
        rise = nearest_power_of_two(self._rated * t.t_sample / (2 * RAMP_PERIODS * t.t_half_period))
        ceiling = g.state("ceiling", 1.01 * top)
        ceiling.update(
            g.select(gating.enabled, g.clip(ceiling + g.select(gating.loaded, rise, -rise), 0, top), 0)
        )
        return Demand(g.minimum(g.inputs["i_ac_ref"], ceiling), g.minimum(g.input("d_ac_set", D_AC), ceiling))

    def carrying(self, g: Graph, means: Means) -> Node:
        return means.i_ac > LEAST_LOAD * self._rated
