"""The bounds on d_dc."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...description.converter import OVERLOAD
from ...graph import Graph, Node
from ...laws.base import Signals
from .loop import Loop
from .scales import Scales

# Of the trip level, and of the worst switching ripple: while the commands are trusted, and while not.
SHARE, WARY_SHARE = 0.95, 0.75
RESERVE, WARY_RESERVE = 0.75, 1.25
LEAST_SHARE = 1 / 8
CREEP = 1 / 16  # of K times the trip level: a move so small counts as holding
HOLDING_GAINS, WARY_GAIN = (1.5, 3), 1 / 2
# Around a reversal, in T_a, a law answers the dead time's kick. Its d_dc is furthest from 1 there too.
BEFORE_REVERSAL, AFTER_REVERSAL = 3, 5
KICK = 2  # times the volt-seconds of a reversal's dead time, which a law may spread over less than T_a
LESSER_KICK = 1 / 4  # of that, before the reversal and while the load current turns
HIGH_D_AC = 2 / 3  # below it, v_Δ pushes too little at a reversal for a slow law to need room
TURNING = 3  # time constants of the load
CALM_SHARE = 0.7  # of the trip level; no allowance is made above it
OVERLOADED_CALM_SHARE = 0.85  # the same behind a winding, whose law must still work in an overload
OVERLOADED_BAND = 1.5  # of that at a reversal: such a law carries more current, on a lower bus
SLIGHT = 1 / 4  # of K times the trip level
SWING, REVERSAL_SWING = 1.7, 1.9  # of d_ac v_Δ in a step, over its usual peak
DUTY_ALLOWANCE = 0.01  # for conduction drops and the sensors' gains
WARY_TARGET, WARY_BAND = 0.7, 0.8  # of the band


class DcWindow(NamedTuple):
    """A command below ``least`` is replaced by ``raised``, and one above ``most`` by ``lowered``."""

    least: Node
    most: Node
    raised: Node
    lowered: Node
    forgiven: Node
    """A command that is less than this below ``least`` is only raised to it, and is no reason to be wary."""


@dataclass(frozen=True)
class DcBounds(Scales):
    """A barrier on the voltage across the loop's inductance, which closes as î_dc nears I::

        −K (I + î_dc) ≤ v_L ≤ K (I − î_dc)
        I = SHARE · trip level − RESERVE · ripple
        ripple = cell_current · x (1 − x / 2),  x = min(N |d_dc − 1|, 1)

    A duty that only holds may go ``holding_gain`` times as far. While wary, no duty may go more than
    WARY_GAIN as far.
    """

    @property
    def holding_gain(self) -> float:
        """Small cells take up a held voltage soon, and so help the barrier."""
        c = self.circuit
        impedance = math.sqrt(c.l_dc_loop / c.c_eq) / c.z_base
        return min(max(1 + 2.5 * impedance / self.stiffness, HOLDING_GAINS[0]), HOLDING_GAINS[1])

    @property
    def band(self) -> float:
        """How far d_dc may be from rest: where the ripple, on top of an overload, reaches the trip level."""
        return self._band(SWING * self.usual_push)

    @property
    def largest_move(self) -> float:
        """An edge cannot be taken back. After a move of Δ cells an arm, that costs Δ² cell_current."""
        return min(2 * math.sqrt(self.i_dc_max / self.cell_current) / self.circuit.cells_per_arm, 0.5)

    def window(self, g: Graph, s: Signals, loop: Loop, unpaired: Node, wary: Node) -> DcWindow:
        """``unpaired`` is x."""
        per_cell = self.cell_current / self.circuit.i_base * self.stiffness
        ripple = unpaired * (per_cell - unpaired * (per_cell / 2))
        level = self.trip_level(g, "i_dc", self.stiffness)

        def headroom(share: float, reserve: float, most: float) -> tuple[Node, Node]:
            width = g.maximum(level * share - ripple * reserve, level * LEAST_SHARE)
            return g.minimum(width - loop.current, most), g.minimum(width + loop.current, most)

        def within(value: Node, part: float) -> Node:
            return g.clip(value, loop.resting - part * self.band, loop.resting + part * self.band)

        up, down = headroom(WARY_SHARE, WARY_RESERVE, self.largest_move / 2)
        barrier = loop.still - up * WARY_GAIN, loop.still + down * WARY_GAIN
        raised, lowered = (
            within(g.clip(loop.resting + side * WARY_TARGET * self.band, *barrier), WARY_BAND)
            for side in (-1, 1)
        )

        up, down = headroom(SHARE, RESERVE, self.largest_move)
        overloads = bool(s.winding) and self.synchronous
        calm_level = level * (OVERLOADED_CALM_SHARE if overloads else CALM_SHARE)
        calm = (abs(loop.measured) if s.winding else loop.measured) < calm_level
        near, after = self._around_reversal(g, s, calm)
        allowance = g.select(near, self._allowance(g, s, ripple, after), 0)
        up, down = up + allowance, down + allowance if s.winding else down  # whose power flows either way
        at_reversal = self._band(REVERSAL_SWING * self.usual_push + self.dead_share / 2)
        if overloads:
            band = g.select(calm & s.active, min(OVERLOADED_BAND * at_reversal, 0.5), self.band)
        else:
            band = g.select(near, at_reversal, self.band)
        last, creep = s.last_d_dc, level * CREEP
        least = g.maximum(loop.still - up * self.holding_gain, loop.resting - band)
        most = g.minimum(loop.still + down * self.holding_gain, loop.resting + band)
        least = g.maximum(least, g.minimum(last - creep, loop.still - up))
        most = g.minimum(most, g.maximum(last + creep, loop.still + down))
        forgiven = g.select(~wary & near, level * SLIGHT, 0)
        return DcWindow(
            g.select(wary, raised, least), g.select(wary, lowered, most), raised, lowered, forgiven
        )

    def _band(self, swing: float) -> float:
        """But no less than a law needs, to cancel ``swing``, the dead time and the drops."""
        c = self.circuit
        room = (SHARE * self.i_dc_max - OVERLOAD**2 * c.i_base) / self.cell_current
        by_ripple = (1 - math.sqrt(1 - 2 * room)) / c.cells_per_arm if room < 0.5 else 0.5
        return min(max(by_ripple, swing + self.timing.dead_duty + DUTY_ALLOWANCE), 0.5)

    def _around_reversal(self, g: Graph, s: Signals, calm: Node) -> tuple[Node, Node]:
        """Flags: a law in calm running is near a reversal; it is just after one.

        Until the load current has turned, a leg's two arms conduct the same way, and their dead times add up.
        """
        c, t_half_period = self.circuit, self.timing.t_half_period
        reach, turning = self.t_approach / t_half_period, TURNING * c.l_ac_loop / c.r_ac_loop / t_half_period
        shift = self.timing.longest_shift * float(self.timing.half_period_rate)
        after = g.node(1) if shift else s.phase < min(AFTER_REVERSAL * reach, 1 / 4)
        before = s.phase > 1 - min(BEFORE_REVERSAL * reach, 1 / 8) - shift
        near = before | (s.phase < min(AFTER_REVERSAL * reach + turning, 1 / 3))
        if not self.synchronous:
            near &= s.last_d_ac > HIGH_D_AC
        return calm & (s.active & near), after

    def _allowance(self, g: Graph, s: Signals, ripple: Node, after: Node) -> Node:
        allowance = ripple * RESERVE
        if self.synchronous and self.dead_share:
            kick = KICK * self.dead_share
            allowance += s.last_d_ac * g.select(after, kick, kick * LESSER_KICK)
        return allowance
