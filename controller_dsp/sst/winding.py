"""What the two sides of a transformer have in common, whatever their law."""

import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar, NamedTuple

from ..description.rating import Rating
from ..graph import Graph, Node, Operand
from ..laws.base import Duties, Gating, Law, Signals, WindingSignals
from ..laws.enhanced.dc_law import highest_d_ac
from ..laws.enhanced.part import Part
from ..laws.enhanced.source import BAND
from ..noise import cell_codes_move
from ..number_format import FLAG, round_to_bits
from ..port_formats import D_AC
from ..skeleton.circulation import Circulation
from ..skeleton.limiter import Limiter, Means
from ..skeleton.measuring import median_v_dc
from ..skeleton.soft_start import charging_time
from ..skeleton.terminal import Demand, Terminal
from .balancing import WindingBalancing, least_sent
from .bounds import WindingBounds
from .check import WindingCheck, worst_ripple
from .links import shift_format

# Conduction drops and the sensors' errors are in no file. Where they use up the reserve, the winding yields.
LEAST_SPARE, MOST_YIELDED, YIELDING_PERIODS = 0.025, 0.2, 2
STRAYED_DUTY, ENOUGH_LOAD = 0.7, 4  # the latter of the circulating current
SURELY_ENOUGH = 0.7  # of the rated current; a start into a heavy load needs the whole voltage
MOST_BORROWED = 0.04  # of d_ac, by the DC loop
LEAST_LOAD, RIPPLE_SHARE = 1 / 16, 1 / 24  # of the rated current, and of the worst ripple of i_dc
DIRECTION_BAND = 1 / 64  # of the rated current
SETTLING_PERIODS = 4  # after external mode
RISE_PERIODS = 1  # of the winding's voltage, where it does not step


class Drive(NamedTuple):
    """What a side is to do at its AC terminals, per unit. Each is rectified with the square wave."""

    current: Node
    """The plateau, positive while this side sends."""
    voltage: Node
    """In the steady state."""
    correction: Node
    """Added to ``voltage``, but no part of the operating point."""
    written: Node
    """The voltage in external mode."""
    out_of_reach: Operand = 0.0


class Winding(Terminal):
    """Tells the law which voltage the winding needs. One side's d_ac must never leave the other's."""

    index: ClassVar[int]
    fades_d_ac = False
    spare_lanes = 0  # two sides of six would not fit the XC7K70T beside the scope

    def __init__(self, law: Law, rating: Rating) -> None:
        self.converter, self.circuit, self.timing = law.converter, law.circuit, law.timing
        self.rating, self.part = rating, Part(law.converter, law.timing)
        self.rated = self.part.i_ac_rated / self.circuit.i_base
        self.limiter, self.codes_move = Limiter(law, WindingBounds), all(map(cell_codes_move, rating.sides))
        self.check = WindingCheck(law.converter, law.timing)
        self.balancing = WindingBalancing.of(law.converter, law.timing)
        self.longest_charge = 1.5 * charging_time(self.circuit)
        self.sends = {"shift": shift_format(law.timing), "heavy": FLAG, "receiving": FLAG}

    @property
    def least_load(self) -> float:
        """Per unit. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way."""
        return min(LEAST_LOAD + RIPPLE_SHARE * worst_ripple(self.converter), 1 / 4) * self.rated

    @property
    def rise(self) -> float:
        """Of the winding's voltage in a sample, per unit of the secondary."""
        return round_to_bits(self.timing.t_sample / (RISE_PERIODS * self.part.t_period), 8)

    def doubted(self, g: Graph) -> Node:
        """Flag: a law that cannot answer a reversal has just had a d_dc refused, so the winding backs off."""
        return g.node(0) if self.limiter.dc.synchronous else self.limiter.wary(g)

    def send(self, g: Graph, **values: Operand) -> None:
        for name, value in values.items():
            g.output(name, value, self.sends[name])

    @abstractmethod
    def drive(self, g: Graph, s: Signals, room: Node, written: Node) -> Drive:
        """``room`` is the most that this side can put on its winding, and ``written`` what the host asks."""

    def demand(self, g: Graph, s: Signals, gating: Gating, means: Means) -> Demand:
        # The conducting arms need v_dc above the winding's voltage, and the resting ones 2 v_Σ − v_dc.
        sample, yielded = median_v_dc(g, s), g.state("duty_yielded", MOST_YIELDED)
        v_dc = sample - g.clip(sample - s.v_dc, -BAND, BAND)  # which follows a step at once, but no noise
        trusted = s.active & ~self.doubted(g) & self._settled(g)
        cells = g.select(trusted, s.v_sigma_ref, g.minimum(s.v_sigma, s.v_sigma_ref))
        room = g.minimum(v_dc, cells * 2 - v_dc) * (self._highest_duty(g, means) - yielded)
        room = g.minimum(room, self.limiter.ac.by_push(g, s, trusted))
        written = g.input("d_ac_set", D_AC) * s.v_sigma_ref
        drive = self.drive(g, s, g.previous(g.clip(room, 0, 1.99)), written)

        current = g.previous(drive.current)
        receiving, band = g.flag("receiving"), DIRECTION_BAND * self.rated
        receiving.update(g.select(s.active, current, means.i_ac) < g.select(receiving, band, -band))
        self.send(
            g, receiving=gating.transferring & receiving, heavy=s.active & (abs(current) > self.rated / 4)
        )
        correction = g.clip(drive.correction, -0.5, 0.5)
        winding = WindingSignals(drive.voltage, correction, self._own_polarity(g, s), receiving)
        duty = g.previous(g.clip(drive.voltage * s.inverse_ref, 0, 1))
        fit = partial(self._fit, g, gating.transferring, duty, yielded)
        return Demand(current, drive.written * s.inverse_ref, winding, drive.out_of_reach, fit)

    def _settled(self, g: Graph) -> Node:
        """Flag: the law has had time to bring back the cells that external mode left astray."""
        unrest = g.bounded("unrest", 1)
        unrest.update(g.select(g.inputs["external"], 1, unrest * (1 - self.part.lag(SETTLING_PERIODS))))
        return unrest < 1 / math.e

    def carrying(self, g: Graph, means: Means) -> Node:
        least = g.maximum((1 - means.d_ac) * least_sent(self.converter, self.timing), self.least_load)
        return (means.i_ac > least) | (means.i_ac < -self.least_load)

    def _highest_duty(self, g: Graph, means: Means) -> Node:
        """Near d_ac = 1 the pulses are too short to hold a cell that has strayed. A light load needs less."""
        highest = self.rating.highest_duties[self.index]
        enough = (
            min(ENOUGH_LOAD * Circulation(self.converter, self.timing).current, SURELY_ENOUGH) * self.rated
        )
        spare = g.clip((enough - abs(means.i_ac)) * 0.5, 0, max(highest - STRAYED_DUTY, 0))
        spared = g.select(g.inputs["strayed"], spare, 0)
        return highest - g.lowpass("duty_spared", spared, self.part.lag(YIELDING_PERIODS))

    def _fit(self, g: Graph, running: Node, duty: Node, yielded: Node, asked: Duties) -> tuple[Duties, Node]:
        """Behind a large inductance the DC loop would take all of the arms, and the winding run away."""
        reach = (1 + MOST_BORROWED) - duty
        excess = g.clip(asked.d_dc - 1, -reach, reach)
        limit = highest_d_ac(excess)
        shortfall = g.clip(asked.d_ac - limit + LEAST_SPARE, -0.125, 0.125)
        lacking = g.lowpass("duty_lacking", shortfall, self.part.lag(YIELDING_PERIODS / 4), running=running)
        grown = g.clip(yielded + lacking * self.part.lag(YIELDING_PERIODS), 0, MOST_YIELDED)
        yielded.update(g.select(running, grown, 0))
        return Duties(1 + excess, g.minimum(asked.d_ac, limit)), running & (asked.d_ac > limit)

    def _own_polarity(self, g: Graph, s: Signals) -> Node:
        """``s.negative``, as this side's shift has moved it. It is foretold, so that no duty waits for it."""
        t = self.timing
        from_middle = s.phase - g.outputs["shift"] * float(t.half_period_rate)
        return g.previous((abs(from_middle + (t.t_sample / t.t_half_period - 0.5)) > 0.5) ^ s.negative)
