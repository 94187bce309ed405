"""The units that a datapath's operations take turns on."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import enum, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.graph import NARROW_PORT, WIDE_PORT

from ..pipeline import kept_apart


class Operation(enum.Enum, shape=3):  # type: ignore[call-arg]
    ADD = 0
    SUB = 1
    MIN = 2
    MAX = 3
    A_IF_FLAG = 4
    B_IF_FLAG = 5
    NEGATE_IF_FLAG = 6  # of b
    SATURATE = 7  # a, between ~b and b


class Alu(wiring.Component):
    """One adder, whose sign may choose an operand in place of its sum.

    Members
    -------
    negative : Out(1)
        The sum's sign, 1 clock after the inputs.
    result : Out(signed(width))
        2 clocks after them.
    """

    def __init__(self, *, width: int) -> None:
        word = signed(width)
        inputs = {"operation": In(Operation), "a": In(word), "b": In(word), "flag": In(1)}
        super().__init__(inputs | {"negative": Out(1), "result": Out(word)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        a, b, result = (Signal.like(self.a, name=name, reset_less=True) for name in ("x", "y", "z"))
        invert, carry, gives_sum, b_if_negative, b_unless_negative = (
            Signal(name=name, reset_less=True)
            for name in ("invert", "carry", "gives_sum", "b_if_negative", "b_unless_negative")
        )
        controls = (invert, carry, gives_sum, b_if_negative, b_unless_negative)
        flag, below = self.flag, self.a[-1]
        table = {
            Operation.ADD: (0, 0, 1, 0, 0),
            Operation.SUB: (1, 1, 1, 0, 0),
            Operation.MIN: (1, 1, 0, 0, 1),
            Operation.MAX: (1, 1, 0, 1, 0),
            Operation.A_IF_FLAG: (1, 1, 0, ~flag, ~flag),
            Operation.B_IF_FLAG: (1, 1, 0, flag, flag),
            Operation.NEGATE_IF_FLAG: (flag, flag, 1, 0, 0),
            Operation.SATURATE: (~below, 0, 0, below, ~below),
        }
        with m.Switch(self.operation):
            for operation, row in table.items():
                with m.Case(operation):
                    m.d.sync += [control.eq(value) for control, value in zip(controls, row, strict=True)]
        m.d.sync += [a.eq(self.a), b.eq(self.b)]
        with m.If(self.operation == Operation.NEGATE_IF_FLAG):
            m.d.sync += a.eq(0)

        # a + t + carry is a - ~t - ~carry, and logic on a subtrahend fits in the carry chain's own LUTs.
        subtrahend = Mux(invert, b, ~b)
        total = (Cat(carry, a).as_signed() - Cat(1, subtrahend).as_signed()).shift_right(1)
        gives_b = kept_apart(m, Mux(total[-1], b_if_negative, b_unless_negative), "gives_b", 1)
        m.d.sync += result.eq(Mux(gives_sum, total, Mux(gives_b, subtrahend, a)))
        m.d.comb += [self.negative.eq(total[-1]), self.result.eq(result)]
        return m


class Multiplier(wiring.Component):
    """One DSP48E1. ``product`` follows the operands by 2 clocks."""

    a: In(signed(WIDE_PORT))  # type: ignore[valid-type]
    b: In(signed(NARROW_PORT))  # type: ignore[valid-type]
    product: Out(signed(WIDE_PORT + NARROW_PORT))  # type: ignore[valid-type]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        a, b, product = (
            Signal.like(port, name=name, reset_less=True)
            for port, name in ((self.a, "x"), (self.b, "y"), (self.product, "z"))
        )
        m.d.sync += [a.eq(self.a), b.eq(self.b), product.eq(a * b)]
        m.d.comb += self.product.eq(product)
        return m


class Store(wiring.Component):
    """States in block RAM. A run reads what the run before wrote, and the first one reads ``initial``.

    Members
    -------
    read, write : In
        A state's number, from 1. Nothing reads what goes to 0.
    result : Out(signed(width))
        Follows ``read`` by 2 clocks.
    done : In(1)
        The last clock of a run.
    """

    def __init__(self, *, width: int, initial: Sequence[int]) -> None:
        self._initial = [0, *initial]
        numbers = dict.fromkeys(("read", "write"), In(range(len(self._initial))))
        super().__init__(numbers | {"data": In(signed(width)), "done": In(1), "result": Out(signed(width))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Banks 0 and 1 take turns. Bank 2 is never written, so a reset has only to go back to it.
        size, bank = 1 << len(self.read), Signal(2, init=2)
        m.submodules.states = states = Memory(
            shape=self.data.shape(),
            depth=4 * size,
            init=[0] * 2 * size + self._initial,
            attrs={"ram_style": "block"},
        )
        read, write = states.read_port(), states.write_port()
        result = Signal.like(self.result, name="z", reset_less=True)
        m.d.comb += [
            read.addr.eq(Cat(self.read, bank)),
            write.addr.eq(Cat(self.write, ~bank[0])),
            write.data.eq(self.data),
            write.en.eq(1),
            self.result.eq(result),
        ]
        m.d.sync += result.eq(read.data)
        with m.If(self.done):
            m.d.sync += bank.eq(~bank[0])
        return m
