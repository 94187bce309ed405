"""Keeps account of an arm's volt-seconds."""

import math
from dataclasses import replace

from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC, Timing

from ..pipeline import added, delayed, overflows, tree_sum

CARRY = signed(LEVEL_FRAC + 1)


class Account(wiring.Component):
    """Whatever the cells fail to deliver, through rounding, a late edge or a stretched pulse, is owed.

    Members
    -------
    target : In(level)
        The mean number of cells to insert, a clock after ``inserted``.
    inserted : In(cells)
    enable, boundary : In(1)
        Two clocks after ``inserted``.
    synchronous : In(1)
        Chooses ``timing.carry_shift``.
    carry : Out(CARRY)
        The part of the debt to repay in this half slot, from the clock after ``boundary``.
    """

    def __init__(self, *, timing: Timing, level: Shape) -> None:
        self._timing = timing
        flags = dict.fromkeys(("enable", "boundary", "synchronous"), In(1))
        super().__init__({"target": In(level), "inserted": In(timing.cells), **flags, "carry": Out(CARRY)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, cells, bits = self._timing, self._timing.cells, CARRY.width
        quick, slow = (replace(timing, synchronous=fine).carry_shift for fine in (False, True))
        delivered = delayed(m, tree_sum(list(self.inserted))[: cells.bit_length()], 1, "delivered")
        shortfall = Signal.like(self.target, name="shortfall")
        m.d.sync += shortfall.eq(Cat(self.target[:LEVEL_FRAC], self.target[LEVEL_FRAC:] - delivered))

        # Over a half slot ideal PWM delivers exactly its level, so at a boundary the debt is all error.
        longest = math.ceil(1 / timing.half_slot_rate)
        debt = Signal(signed((((cells + 1) * longest + (1 << slow)) << LEVEL_FRAC).bit_length() + 1))

        def either(if_slow: Value | int, if_quick: Value | int) -> Value:
            return Mux(self.synchronous, if_slow, if_quick)

        too_much, sign = either(overflows(debt, bits + slow), overflows(debt, bits + quick)), debt[-1]
        most = either(2 ** (bits + slow - 1) - 1, 2 ** (bits + quick - 1) - 1)
        owed = Mux(self.boundary & too_much, most ^ sign.replicate(len(debt)), debt.as_unsigned()).as_signed()
        # The carry is worked out after these, where its logic fits in the LUTs of the arm's adder.
        due, limited = Signal.like(debt, name="due"), Signal()
        with m.If(~self.enable):
            m.d.sync += [debt.eq(0), due.eq(0), limited.eq(0)]
        with m.Else():
            m.d.sync += debt.eq(added(shortfall, owed))
            with m.If(self.boundary):
                m.d.sync += [due.eq(debt), limited.eq(too_much)]
        limit = 2 ** (bits - 1) - 1 ^ due[-1].replicate(bits)
        m.d.comb += self.carry.eq(Mux(limited, limit, either(due[slow:], due[quick:])))
        return m
