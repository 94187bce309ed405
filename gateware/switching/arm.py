"""Compares one arm's reference with its carriers, and keeps account of its volt-seconds."""

import math
from dataclasses import replace

from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC, PHASE_BITS, Timing

from ..interfaces import finely_timed
from ..pipeline import delayed, plus_or_minus, saturated, tree_sum

assert LEVEL_FRAC == PHASE_BITS
CARRY_LATENCY = 7  # from a boundary until the debt at it moves an edge
REMAINDER_LATENCY = 3  # from an edge until its remainder moves another


def level_shape(cells: int) -> Shape:
    """An arm's duty times N, with room for a trim and a carry on either side."""
    return signed((cells + 2).bit_length() + 1 + LEVEL_FRAC)


class ArmModulator(wiring.Component):
    """Phase-shifted PWM in which ``level`` may change on any clock.

    A cell is inserted only while its carrier falls and bypassed only while it rises, so no change of
    ``level`` can add an edge; ``reversal`` lifts that rule for one clock. Whatever the cells fail to deliver,
    through rounding to the clock, a late edge or a stretched pulse, is owed, and moves the following edges.

    While ``synchronous``, each edge also hands the part of a clock by which it was late straight to
    the next. The remainder restarts from ``first_remainder`` at each reversal. Legs that start half a clock
    apart round in opposite directions, which halves the step that the DC loop sees.

    The number after each member is its pipeline stage: how many clocks it lags the timebase.

    Members
    -------
    level : In (0)
        The mean number of cells to insert.
    rising_trim, falling_trim, mirrored : In (0)
        Added to ``level`` for the carriers of that slope, or taken from it if ``mirrored``.
    fraction (2), position (2), band (3), falling (3), reversal (3), boundary (7) : In
    enable : In(1) (4)
    request : Out(cells) (4)
    inserted : In(cells) (5)
        What the gate drivers made of ``request``.
    """

    def __init__(self, *, timing: Timing, first_remainder: int = 0) -> None:
        self._timing, self._first_remainder = timing, first_remainder
        cells = timing.cells
        self.aimed = Signal(level_shape(cells))  # what the rising carriers see, at stage 2
        super().__init__(
            {
                "level": In(level_shape(cells)),
                "rising_trim": In(signed(LEVEL_FRAC)),
                "falling_trim": In(signed(LEVEL_FRAC)),
                "mirrored": In(1),
                "fraction": In(PHASE_BITS),
                "position": In(range(2 * cells)),
                "band": In(data.ArrayLayout(range(cells), cells)),
                "falling": In(cells),
                "reversal": In(1),
                "boundary": In(1),
                "enable": In(1),
                "synchronous": In(1),
                "request": Out(cells),
                "inserted": In(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, bits = self._timing.cells, min(finely_timed(self._timing).remainder_bits, LEVEL_FRAC)
        carry, remainder = Signal(signed(LEVEL_FRAC + 1)), Signal(signed(bits))
        targets, counts, lateness = [], [], []
        for name, trim, ramp in (
            ("rising", self.rising_trim, self.fraction),
            ("falling", self.falling_trim, ~self.fraction),
        ):
            target = Signal.like(self.level, name=f"{name}_target")
            aimed = self.aimed if name == "rising" else Signal.like(self.aimed, name="falling_aimed")
            # Every carrier in a band below `aimed` is below it. Only one in the same band needs the fraction.
            whole, part = aimed[LEVEL_FRAC:].as_signed(), aimed[:LEVEL_FRAC]
            count = Signal(whole.shape(), name=f"{name}_count")
            m.d.sync += [
                target.eq(plus_or_minus(self.level, trim, minus=self.mirrored)),
                aimed.eq(target + (carry + remainder)),
                count.eq(Mux(part > ramp, whole + 1, whole)),
            ]
            targets.append(target)
            counts.append(count)
            late = saturated((part - ramp)[:LEVEL_FRAC].as_signed(), bits)
            lateness.append(delayed(m, late, 1, f"{name}_lateness"))

        wanted, reload = Signal(cells), self.reversal | ~self.enable
        m.d.comb += wanted.eq(
            Cat(self.band[cell] < Mux(self.falling[cell], counts[1], counts[0]) for cell in range(cells))
        )
        moves = (wanted ^ self.request) & Mux(reload, 2**cells - 1, self.falling ^ self.request)
        m.d.sync += self.request.eq(self.request ^ moves)
        with m.If(~self.synchronous):
            m.d.sync += remainder.eq(0)
        with m.Elif(reload):
            m.d.sync += remainder.eq(self._first_remainder)
        with m.Elif(moves.any()):
            m.d.sync += remainder.eq(Mux((moves & self.falling).any(), *lateness[::-1]))
        self._keep_account(m, delayed(m, targets[0] + targets[1] >> 1, 5, "target"), carry)
        return m

    def _keep_account(self, m: Module, target: Value, carry: Signal) -> None:
        """``target`` is at stage 6."""
        cells = self._timing.cells
        quick, slow = (replace(self._timing, synchronous=fine).carry_shift for fine in (False, True))
        delivered = Signal(range(cells + 1))
        shortfall = Signal.like(self.level, name="shortfall")
        m.d.sync += [
            delivered.eq(tree_sum(list(self.inserted))),
            shortfall.eq(target - (delivered << LEVEL_FRAC)),
        ]
        # Over a half slot ideal PWM delivers exactly its level, so at a boundary the debt is all error.
        longest = math.ceil(1 / self._timing.half_slot_rate)
        debt = Signal(signed((((cells + 1) * longest + (1 << slow)) << LEVEL_FRAC).bit_length() + 1))
        owed = Mux(self.synchronous, saturated(debt, len(carry) + slow), saturated(debt, len(carry) + quick))
        with m.If(~delayed(m, self.enable, 3, "enable")):
            m.d.sync += [debt.eq(0), carry.eq(0)]
        with m.Else():
            m.d.sync += debt.eq(Mux(self.boundary, owed, debt) + shortfall)
            with m.If(self.boundary):
                m.d.sync += carry.eq(Mux(self.synchronous, owed >> slow, owed >> quick))
