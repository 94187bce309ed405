"""One operation on two words: an adder, and a choice among what goes in and what comes out."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.program.instruction_set import WORD, Op

SUM, NOT_SUM, X, Y, NOT_Y, BOTH, ZERO = range(7)


class Alu(wiring.Component):
    """Any :class:`Op` but a product. ``result`` follows the operands at once, and ``op`` by one clock."""

    op: In(4)  # type: ignore[valid-type]
    x: In(signed(WORD))  # type: ignore[valid-type]
    y: In(signed(WORD))  # type: ignore[valid-type]
    flag: In(1)  # type: ignore[valid-type]
    result: Out(signed(WORD))  # type: ignore[valid-type]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        x, y, op, adds, borrows = self.x, self.y, Signal(4), Signal(), Signal()
        m.d.sync += [
            op.eq(self.op),
            adds.eq(self.op == Op.ADD),
            borrows.eq(self.op.matches(Op.ADD, Op.FROM, Op.ABS, Op.TURN)),
        ]
        # One subtraction serves all: x + y is x − ~y − 1, and y − x is ~(x − y − 1).
        total = Signal(signed(WORD + 1))
        m.d.comb += total.eq(Cat(~borrows, x).as_signed() - Cat(1, Mux(adds, ~y, y)).as_signed() >> 1)
        less, negative = total[-1], x[-1]

        choices: dict[Op, Value | int] = {
            Op.FROM: NOT_SUM,
            Op.MIN: Mux(less, X, Y),
            Op.MAX: Mux(less, Y, X),
            Op.WITHIN: Mux(less, Mux(x < ~y, NOT_Y, X), Y),
            Op.UP_TO: Mux(less, Mux(negative, ZERO, X), Y),
            Op.MASK: BOTH,
            Op.ABS: Mux(negative, NOT_SUM, X),
            Op.TURN: Mux(self.flag, NOT_SUM, X),
            Op.IF: Mux(self.flag, X, Y),
            Op.UNLESS: Mux(self.flag, Y, X),
        }
        # Kept, so that each bit of the result is one LUT of the choice and three bits.
        choice = Signal(range(ZERO + 1), init=SUM, attrs={"keep": "true"})
        with m.Switch(op):
            for case, chosen in choices.items():
                with m.Case(case):
                    m.d.comb += choice.eq(chosen)
        with m.Switch(choice):
            for number, value in enumerate((total, ~total, x, y, ~y, x & y)):
                with m.Case(number):
                    m.d.comb += self.result.eq(value)
        return m
