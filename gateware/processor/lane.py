"""One lane of the processor. It begins an instruction on every clock."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.program.instruction_set import (
    NARROW,
    NARROW_WINDOWS,
    PRODUCT_SHIFTS,
    WIDE,
    WIDE_WINDOWS,
    WORD,
    Gate,
    Op,
    Size,
)

from ..pipeline import chosen, delayed, kept_apart
from .alu import Alu

OPERANDS = ("a", "b", "c", "flag")
RESULT_STAGE = 5


def operand_port(size: Size, shape: object) -> wiring.Signature:
    """One address, and what each lane's bank holds there a clock later."""
    return wiring.Signature({"address": Out(size.address_bits), "banks": In(shape).array(size.lanes)})


class Lane(wiring.Component):
    """``result = gate(second(first(a, b), c))``, in these stages::

        0  the instruction      add the rotation to each address
        1  addresses            the banks read
        2  their words          choose each operand's source
        3  operands             first operation, or the product
        4  that result          shift a product; second operation; gate
        5  the result           the lane's bank stores it

    The number after each member is its stage.

    Members
    -------
    instruction, valid, rotation : In (0)
        An instruction that is not valid gives zero.
    signs : In (1)
        Of every input.
    bus : In (2)
        The step's input.
    a, b, c, flag : Out(operand_port) (1 and 2)
    result, result_address : Out (5)
    """

    def __init__(self, *, size: Size, inputs: int) -> None:
        super().__init__(
            {
                "instruction": In(data.StructLayout(size.lane_fields)),
                "valid": In(1),
                "rotation": In(size.address_bits),
                "signs": In(inputs),
                "bus": In(signed(WORD)),
                **{name: Out(operand_port(size, 1 if name == "flag" else signed(WORD))) for name in OPERANDS},
                "result": Out(signed(WORD)),
                "result_address": Out(size.address_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, now = Module(), self.instruction
        for name in OPERANDS:
            m.d.sync += getattr(self, name).address.eq(now[f"{name}_address"] + self.rotation)
        address = (now.result_address + self.rotation)[: len(self.rotation)]
        m.d.comb += self.result_address.eq(delayed(m, address, RESULT_STAGE, "result_address"))

        def at(stage: int, field: str) -> Value:
            return delayed(m, now[field], stage, field)

        immediate, first_op = at(2, "immediate").as_signed(), at(2, "first")
        sign = delayed(m, chosen(at(1, "flag_address"), list(self.signs)), 1, "input_sign")
        given = {"a": self.bus, "b": immediate, "c": immediate, "flag": sign}
        picked = {}
        for name in OPERANDS:
            last = self.result[-1] if name == "flag" else self.result
            picked[name] = _one_of(
                m, at(1, f"{name}_source"), [last, given[name], *getattr(self, name).banks], name
            )
        a, b, c = (_unless_zero(m, at(2, f"{name}_used"), picked[name], name) for name in "abc")
        flag = delayed(m, picked["flag"], 1, "flag")

        wide, narrow = Signal(signed(WIDE), reset_less=True), Signal(signed(NARROW), reset_less=True)
        scales = (first_op == Op.SCALE) | ((first_op == Op.EITHER) & picked["flag"])
        windowed = _shifted(at(2, "b_window"), picked["b"], NARROW_WINDOWS)
        # An initial value keeps this out of the DSP48E1, where it would come before the block's last adder.
        product = Signal(signed(WIDE + NARROW), init=-1, reset_less=True)
        m.d.sync += [
            wide.eq(_shifted(at(2, "a_window"), picked["a"], WIDE_WINDOWS)),
            narrow.eq(Mux(scales, at(2, "coefficient"), windowed)),
            product.eq(wide * narrow),
        ]
        m.submodules.first = first = Alu()
        m.d.comb += [first.op.eq(first_op), first.x.eq(a), first.y.eq(b), first.flag.eq(flag)]

        m.submodules.second = second = Alu()
        results = [
            *(product.shift_right(bits) for bits in PRODUCT_SHIFTS),
            delayed(m, first.result, 1, "first"),
        ]
        m.d.comb += [
            second.op.eq(at(3, "second")),
            second.x.eq(
                _one_of(
                    m,
                    at(3, "shift"),
                    [result[:WORD].as_signed() if len(result) > WORD else result for result in results],
                    "x",
                )
            ),
            second.y.eq(delayed(m, c, 1, "c")),
            second.flag.eq(delayed(m, flag, 1, "flag")),
        ]
        gate = delayed(m, Mux(self.valid, now.gate, Gate.NEVER), 3, "gate")
        passes = delayed(
            m,
            Mux(flag, gate.matches(Gate.IF, Gate.ALWAYS), gate.matches(Gate.UNLESS, Gate.ALWAYS)),
            1,
            "passes",
        )
        m.d.comb += self.result.eq(_unless_zero(m, passes, second.result, "result"))
        return m


def _one_of(m: Module, index: Value, values: list[Value], name: str) -> Value:
    """``values[index]``, for the ``index`` of the clock before.

    A LUT chooses among four, and each further LUT adds three more. Synthesis would take one more for seven.
    """
    chain = chosen(delayed(m, index[:2], 1, f"{name}_choice"), values[:4])
    for first in range(4, len(values), 3):
        choice = Signal(2, name=f"{name}_choice{first}")
        with m.Switch(index):
            for number in range(first, min(first + 3, len(values))):
                with m.Case(number):
                    m.d.sync += choice.eq(1 + number - first)
            with m.Default():
                m.d.sync += choice.eq(0)
        chain = chosen(
            choice, [kept_apart(m, chain, f"{name}_of{first}", len(chain)), *values[first : first + 3]]
        )
    return kept_apart(m, chain, f"{name}_picked", len(chain))


def _shifted(index: Value, word: Value, shifts: tuple[int, ...]) -> Value:
    return chosen(index, [word.shift_right(bits) for bits in shifts])


def _unless_zero(m: Module, kept: Value, word: Value, name: str) -> Signal:
    """A register whose own reset makes the zero, at no cost in logic."""
    register = Signal(signed(WORD), name=name, reset_less=True)
    m.d.sync += register.eq(Mux(kept, word, 0))
    return register
