"""What the laws of the two sides have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from ..description.converter import Converter, ripple_volt_seconds
from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Duties, Extras, Gain, Gating, Signals
from ..laws.enhanced.dc_law import DcLaw, highest_d_ac
from ..laws.enhanced.learning import Turning
from ..laws.enhanced.load import LoadModel, OperatingPoint
from ..laws.enhanced.part import period_start
from ..number_format import FLAG, Format
from ..skeleton.soft_start import charging_time
from ..timing import Timing
from .links import shift_format

MOVED, MOVED_AT_LIGHT_LOAD = 1 / 8, 1 / 32  # of the current within an AC period, and at least of rated
# Conduction drops and the sensors' errors are in no file. Where they use up the reserve, the winding yields.
LEAST_SPARE, MOST_YIELDED, YIELDING_PERIODS = 0.025, 0.2, 2
MOST_BORROWED = 0.04  # of d_ac, by the DC loop
LEAST_LOAD, RIPPLE_SHARE = 1 / 16, 1 / 24  # of the rated current, and of the worst ripple of i_dc
DIRECTION_BAND = 1 / 64  # of the rated current
SHIFT_ROOM = 2  # times the rated τ for each side, so four times for both


class Setting(NamedTuple):
    """A register that commands the transformer. Its ``format`` is per unit of the gain's base."""

    gain: Gain
    format: Format
    floating: bool = False
    """Its binary point depends on the ratings."""


class Drive(NamedTuple):
    """What a side is to do at its AC terminals, per unit. Each is rectified with the square wave."""

    current: Node
    """The plateau, positive while this side sends."""
    voltage: Node
    """In the steady state."""
    correction: Node
    """Added to ``voltage``, but no part of the operating point."""
    out_of_reach: Node | float = 0.0


@dataclass(frozen=True)
class Plateau(LoadModel):
    """:class:`LoadModel` for a current that reverses in a straight line, over the part φ of a half period."""

    reversal: float

    @property
    def plateau(self) -> float:
        return (1 - self.reversal) ** -0.5


class SideLaw(DcLaw):
    """The enhanced law's DC loop, behind a winding whose voltage v is asked for::

    d_ac = (v + q v̂_Δ + d̄_ac (v_Σ* − v_Σ)) / v_Σ* + dead time
    """

    name = "enhanced"
    index: ClassVar[int]

    def __init__(self, converter: Converter, timing: Timing, rating: Rating) -> None:
        super().__init__(converter, timing)
        self.rating = rating
        self.model = Plateau(converter, timing, rating.reversal)
        self.rated = self.model.i_ac_rated / self.circuit.i_base
        self.settings: dict[str, Setting] = {}
        self.receives: dict[str, Format] = {}
        self.sends = {"shift": shift_format(timing), "heavy": FLAG}

    @property
    def least_load(self) -> float:
        """Per unit. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way."""
        return min(LEAST_LOAD + RIPPLE_SHARE * worst_ripple(self.converter), 1 / 4) * self.rated

    @property
    def longest_charge(self) -> float:
        """The seconds that a soft start may take."""
        return 1.5 * charging_time(self.circuit)

    def send(self, g: Graph, **values: Node) -> None:
        for name, value in values.items():
            g.output(name, value, self.sends[name])

    @abstractmethod
    def drive(self, g: Graph, s: Signals, room: Node, start: Node) -> Drive:
        """``room`` is the most that this side can put on its winding, and ``start`` begins an AC period."""

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        return supervised

    def loaded(self, g: Graph, s: Signals, point: OperatingPoint) -> OperatingPoint:
        """``point``, with whatever else this side's winding carries."""
        return point

    def datapath(self, g: Graph, s: Signals) -> Duties:
        start, compensating = period_start(g, s), s.compensator & s.active
        v_dc, v_dc_slow = self.source.voltages(g, s)
        # The conducting arms need v_dc above the winding's voltage, and the resting ones 2 v_Σ − v_dc.
        yielded = g.state("duty_yielded", MOST_YIELDED)
        room = g.minimum(v_dc, s.v_sigma_ref * 2 - v_dc) * (self.rating.highest_duties[self.index] - yielded)
        drive = self.drive(g, s, g.previous(g.clip(room, 0, 1.99)), start)
        current = s.i_ac_ref
        current.update(drive.current)
        duty = g.previous(g.clip(drive.voltage * s.inverse_ref, 0, 1))
        point = self.model.operating_point(g, s, current * (1 / self.model.plateau), duty, v_dc_slow)
        point = self.loaded(g, s, point)
        dead_dc, dead_ac = self.dead_time.duties(g, s, point)
        receiving, band = g.flag("receiving"), DIRECTION_BAND * self.rated
        receiving.update(current < g.select(receiving, band, -band))
        moving = self._moving(g, current * (1 / self.rated), duty, start)
        negative = self._own_polarity(g, s)
        loop = self.dc_duty(
            g, s, point, v_dc, dead_dc, start, compensating, moving, Turning(negative, receiving)
        )
        sag = g.previous(g.clip(s.v_sigma_ref - s.v_sigma, -0.125, 0.125) * point.d_ac)
        volts = drive.voltage + g.select(negative, -loop.v_delta, loop.v_delta) + sag
        d_ac = (volts + g.clip(drive.correction, -0.5, 0.5)) * s.inverse_ref + dead_ac
        # Behind a large inductance the DC loop would ask for all of the arms, and let the winding run away.
        reach = (1 + MOST_BORROWED) - duty
        excess = g.clip(loop.excess, -reach, reach)
        limit = highest_d_ac(excess)
        shortfall = g.clip(d_ac - limit + LEAST_SPARE, -0.125, 0.125)
        lacking = g.lowpass("duty_lacking", shortfall, self.model.lag(YIELDING_PERIODS / 4), running=s.active)
        grown = g.clip(yielded + lacking * self.model.lag(YIELDING_PERIODS), 0, MOST_YIELDED)
        yielded.update(g.select(s.active, grown, 0))
        self.publish(g, Extras(drive.out_of_reach, loop.d_dc_step, loop.reversal_delay))
        g.extras |= {
            "receiving": receiving,
            "limiting": s.active & (d_ac > limit),
            "heavy": abs(current) > self.rated / 4,
        }
        return Duties(1 + excess, g.minimum(d_ac, limit))

    def _own_polarity(self, g: Graph, s: Signals) -> Node:
        """``s.negative``, for the square wave that this side's shift has moved."""
        since = s.phase - g.previous(g.outputs["shift"]) * float(self.timing.half_period_rate)
        return (abs(since - 0.5) > 0.5) ^ s.negative

    @staticmethod
    def _moving(g: Graph, load: Node, duty: Node, start: Node) -> Node:
        """Flag: the operating point has moved since the period began, so this period misleads."""
        moved = []
        for name, value in (("load", load), ("duty", duty)):
            first = g.state(f"{name}_at_period_start", 4)
            first.update(g.select(start, value, first))
            moved.append(abs(value - first) > g.maximum(abs(first) * MOVED, MOVED_AT_LIGHT_LOAD))
        return moved[0] | moved[1]


def side_timing(rating: Rating, side: Converter, least_clocks: int) -> Timing:
    """The primary's rates, with this side's cells and switches."""
    timing = Timing.of(rating.sides[0], synchronous=True, least_clocks=least_clocks)
    first, second = (timing.with_switches_of(each) for each in rating.sides)
    lost = first.dead_time + second.dead_time + abs(first.gate_delay - second.gate_delay)
    longest = math.ceil(SHIFT_ROOM * rating.reversal * float(1 / timing.half_period_rate)) + lost + 8
    return replace(timing.with_switches_of(side), longest_shift=min(longest, timing.shift_room))


def worst_ripple(converter: Converter) -> float:
    """The switching ripple of i_dc, per unit."""
    c = converter.circuit
    return ripple_volt_seconds(converter) / (c.l_dc_loop * c.i_base)


def newton_inverse(g: Graph, name: str, value: Node, least: float) -> Node:
    """1 / max(``value``, ``least``) for a value below 2 that moves slowly, by one step on each sample."""
    inverse = g.state(name, 1.01 / least, initial=1)
    residual = g.clip(1 - g.maximum(value, least) * inverse, -0.5, 0.5)
    inverse.update(g.clip(inverse + residual * inverse, 0.5, 1 / least))
    return inverse
