"""Compares one arm's reference with its carriers, and keeps account of its volt-seconds."""

import math

from amaranth import Cat, Module, Mux, Shape, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC, PHASE_BITS, Timing

from .pipeline import delayed, saturated, tree_sum

assert LEVEL_FRAC == PHASE_BITS


def level_shape(cells: int) -> Shape:
    """An arm's duty times N, with room for a trim and a carry on either side."""
    return signed((cells + 2).bit_length() + 1 + LEVEL_FRAC)


class ArmModulator(wiring.Component):
    """Phase-shifted PWM in which ``level`` may change on any clock.

    A cell is inserted only while its carrier falls and bypassed only while it rises, so no change of
    ``level`` can add an edge; ``reversal`` lifts that rule for one clock. Whatever the cells fail to deliver,
    through rounding to the clock, a late edge or a stretched pulse, is owed, and moves the following edges.

    The number after each member is its pipeline stage: how many clocks it lags the timebase.

    Members
    -------
    level : In (0)
        The mean number of cells to insert.
    fraction (2), position (2), band (3), falling (3), reversal (3), boundary (7) : In
    enable : In(1) (4)
    request : Out(cells) (4)
    inserted : In(cells) (5)
        What the gate drivers made of ``request``.
    """

    def __init__(self, *, timing: Timing) -> None:
        self._timing = timing
        cells = timing.cells
        self.aimed = Signal(level_shape(cells))  # what the comparators see, at stage 2
        super().__init__(
            {
                "level": In(level_shape(cells)),
                "fraction": In(PHASE_BITS),
                "position": In(range(2 * cells)),
                "band": In(data.ArrayLayout(range(cells), cells)),
                "falling": In(cells),
                "reversal": In(1),
                "boundary": In(1),
                "enable": In(1),
                "request": Out(cells),
                "inserted": In(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, shift = self._timing.cells, self._timing.carry_shift
        target, aimed = Signal.like(self.level, name="target"), self.aimed
        carry = Signal(signed(LEVEL_FRAC + 1))
        m.d.sync += [target.eq(self.level), aimed.eq(target + carry)]

        # Every carrier in a band below `aimed` is below it. Only the one in the same band needs the fraction.
        whole = aimed[LEVEL_FRAC:].as_signed()
        ramp = Mux(whole[0] == self.position[0], self.fraction, ~self.fraction)
        count = Signal(whole.shape())
        m.d.sync += count.eq(Mux(aimed[:LEVEL_FRAC] > ramp, whole + 1, whole))

        wanted = Signal(cells)
        m.d.comb += wanted.eq(Cat(self.band[cell] < count for cell in range(cells)))
        movable = Mux(self.reversal | ~self.enable, 2**cells - 1, self.falling ^ self.request)
        m.d.sync += self.request.eq((wanted & movable) | (self.request & ~movable))

        delivered = Signal(range(cells + 1))
        shortfall = Signal.like(self.level, name="shortfall")
        m.d.sync += [
            delivered.eq(tree_sum(list(self.inserted))),
            shortfall.eq(delayed(m, target, 5, "target") - (delivered << LEVEL_FRAC)),
        ]
        # Over a half slot ideal PWM delivers exactly its level, so at a boundary the debt is all error.
        longest = math.ceil(1 / self._timing.half_slot_rate)
        debt = Signal(signed((((cells + 1) * longest + (1 << shift)) << LEVEL_FRAC).bit_length() + 1))
        owed = saturated(debt, len(carry) + shift)
        with m.If(~delayed(m, self.enable, 3, "enable")):
            m.d.sync += [debt.eq(0), carry.eq(0)]
        with m.Else():
            m.d.sync += debt.eq(Mux(self.boundary, owed, debt) + shortfall)
            with m.If(self.boundary):
                m.d.sync += carry.eq(owed >> shift)
        return m
