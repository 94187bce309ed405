"""The bounds on d_ac."""

import math
from typing import NamedTuple

from ...description.converter import OVERLOAD
from ...graph import Graph, Node
from ...laws.base import Signals
from .scales import Scales

SHARE = 0.95  # of the trip level
LEAST_CURRENT = 1.05  # of rated, however tight the trip level is
FIRST_STEP = 1.3  # of the rated duty: what a step from rest may ask for at once
SATURATION = 0.03  # by which d_ac may overlap |d_dc − 1|
GENTLE_SHARE = 0.05  # of i_dc's trip level
GENTLE_SLOPE = 1 / 4  # of a carrier's
BURST = 4  # gentle steps that a law may take at once, besides its answer to dead time
LEAST_ALLOWANCE, LARGEST_ALLOWANCE = 1 / 4, 2  # of d_ac
NO_JUMPS = 1 / 4  # cells between d_dc and 1; a jump there moves the ripple's phase, and so its mean
LAW_PUSH = 2.6  # times the usual, as a step at the wrong instant puts all of v_Δ's swing on one side
LARGEST_V_DELTA = 0.3  # where the cells trip
JUMP_FRAC = 10  # the bits of d_ac in which the modulator looks for a jump


class Means(NamedTuple):
    """Over about a half period."""

    d_ac: Node
    i_ac: Node


class Situation(NamedTuple):
    means: Means
    excess: Node
    """|d_dc − 1|."""
    unpaired: Node
    """That in cells, up to one."""
    on: Node
    wary: Node
    refused: Node
    """Flag: the last d_dc was."""


class AcBounds(Scales):
    """With means over about a half period, d̄_ac and ī_ac, the least of::

        d̄_ac + G (I_ac − ī_ac)           the load's current
        1 − |d_dc − 1| + SATURATION       so that a saturated arm cannot move d_dc
        U / |v_Δ|, by two tangents        since each reversal turns d_ac v_Δ around

    d_ac may jump now and then, while d_dc is near 1. Otherwise it moves by ``gentle_step``.
    """

    unanswered_share = 1.0  # of ``safe_push``

    @property
    def current(self) -> float:
        """I_ac, for the file's trip level."""
        c, t_half_slot = self.circuit, self.timing.t_half_slot
        ripple = 2 * c.v_cell * min(t_half_slot / 4 / c.l_ac_loop, 1 / c.r_ac_loop)
        return max(SHARE * self.converter.limits["i_ac_max"] - ripple, LEAST_CURRENT * c.i_ac_for(c.power))

    @property
    def gain(self) -> float:
        """G, in ohms. No load of more than this takes the current past I_ac."""
        c = self.circuit
        return min(FIRST_STEP * c.i_ac_for(c.power) / self.current, 1) * c.r_ac_loop

    @property
    def safe_push(self) -> float:
        """U where nothing cancels the reversal: the loop's own impedance holds i_dc, or the barrier does."""
        c, t = self.circuit, self.timing
        # The peak of a step into v_Σ and v_Δ in series, damped for a quarter of their period.
        ringing = math.sqrt((1 + 1 / math.sqrt(2)) * c.l_dc_loop / c.c_eq) + math.pi / 4 * c.r_dc_loop
        impedance = max(ringing, c.l_dc_loop / (2 * t.t_sample + t.t_half_slot))
        return min(self.i_dc_max * impedance / (2 * c.v_dc), LARGEST_V_DELTA)

    @property
    def gentle_step(self) -> float:
        """In a sample. It parts a leg's two edges by little, and still follows an overload's ramp."""
        t = self.timing
        cells = min(
            GENTLE_SHARE * self.i_dc_max / self.cell_current, GENTLE_SLOPE * t.t_sample / t.t_half_slot
        )
        return max(2 * cells / self.circuit.cells_per_arm, OVERLOAD * t.t_sample / t.t_half_period)

    @property
    def smallest_jump(self) -> int:
        """More than a gentle step, however that is truncated to JUMP_FRAC bits."""
        return math.floor(self.gentle_step * 2**JUMP_FRAC) + 2

    def window(self, g: Graph, s: Signals, now: Situation) -> tuple[Node, Node]:
        """The least d_ac, and the most."""
        reach = self.reach(g, s, now.unpaired, now.wary)
        ceiling = g.select(now.refused, 0, self.ceiling(g, s, now.means, now.excess))
        least = g.maximum(s.last_d_ac - reach, 0)
        return least, g.clip(ceiling, least, g.minimum(s.last_d_ac + reach, 1))

    def ceiling(self, g: Graph, s: Signals, means: Means, excess: Node) -> Node:
        d_ac, i_ac = means
        level = self.trip_level(g, "i_ac", self.current / self.converter.limits["i_ac_max"])
        by_current = d_ac + (level - i_ac) * (self.gain / self.circuit.z_base)
        return g.minimum(g.minimum(by_current, (1 + SATURATION) - excess), self.by_push(g, s, s.active))

    def by_push(self, g: Graph, s: Signals, cancelled: Node) -> Node:
        """``cancelled`` says that a law answers the reversal."""
        with_a_law = min(max(self.safe_push, LAW_PUSH * self.usual_push), LARGEST_V_DELTA)
        without = self.unanswered_share * self.safe_push
        pushes = abs(s.v_delta) * g.select(cancelled, 1 / with_a_law, 1 / without)
        return g.maximum(g.maximum(2 - pushes, 1 - pushes * 0.25), without / LARGEST_V_DELTA)

    def reach(self, g: Graph, s: Signals, unpaired: Node, wary: Node) -> Node:
        """How far d_ac may move in this sample. Jumps spend an allowance, which time refills."""
        moved, step = abs(s.last_d_ac - g.previous(s.last_d_ac)), self.gentle_step
        allowance, burst = (
            g.state("d_ac_allowance", 2 * LARGEST_ALLOWANCE),
            BURST * step + self.timing.dead_duty,
        )
        saved = allowance + step - g.select(moved > self.smallest_jump / 2**JUMP_FRAC, moved, 0)
        most = g.maximum(LARGEST_ALLOWANCE - unpaired * (LARGEST_ALLOWANCE / NO_JUMPS), burst)
        left = g.select(wary, 0, g.clip(saved, 0, most))
        allowance.update(left)
        # Spending it in crumbs would be a plain rate limit, on which a deadbeat law can oscillate.
        return g.select(left > LEAST_ALLOWANCE, left, g.clip(left, step, burst))
