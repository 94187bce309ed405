"""A program as text, with the names that its law gave to its values."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .fuse import Instruction
from .instruction_set import Gate, Op, Target
from .program import Program
from .words import SIGN, Word

_FORMS = {
    Op.ADD: "{x} + {y}",
    Op.SUB: "{x} − {y}",
    Op.FROM: "{y} − {x}",
    Op.MIN: "min({x}, {y})",
    Op.MAX: "max({x}, {y})",
    Op.WITHIN: "clip({x}, ±{y})",
    Op.UP_TO: "clip({x}, 0, {y})",
    Op.MASK: "{x} & {y}",
    Op.ABS: "|{x}|",
    Op.TURN: "{flag} ? −{x} : {x}",
    Op.IF: "{flag} ? {x} : {y}",
    Op.UNLESS: "{flag} ? {y} : {x}",
    Op.MULTIPLY: "{x} × {y}",
    Op.SCALE: "{x} × {k}",
    Op.EITHER: "{x} × ({flag} ? {k} : {y})",
}


class Line(NamedTuple):
    step: int
    lane: int
    result: str
    """Its name, or else its step and lane, as in ``t12.3``."""
    format: str
    expression: str
    """``x[1]`` is x one sample ago. A flag is set while it is negative."""
    sent_to: str


def listing(program: Program) -> Iterator[Line]:
    targets = {Target.TABLE_ADDRESS: "table address", Target.TABLE_DATA: "table"}
    targets |= dict(enumerate(program.words.outputs, Target.OUTPUT))  # type: ignore[arg-type]
    names = {i: i.result.name or f"t{place.step}.{place.lane}" for i, place in program.places.items()}
    names |= {program.maker(word): word.name for word in program.words.in_order if word.origin and word.name}

    def text(word: Word) -> str:
        if word.op == "constant":
            return f"{math.ldexp(word.format.raw_min, -word.format.frac):.6g}"
        return (
            word.name if word.op == "input" else names[program.maker(word)] + f"[{word.age}]" * bool(word.age)
        )

    def expression(i: Instruction) -> str:
        flag = text(i.flag) if i.flag else ""
        exponent = i.a.format.frac - i.result.format.frac - sum(i.shifts[::2])
        k = f"{math.ldexp(i.coefficient, exponent):.6g}"
        whole = (
            text(i.a)
            if i.first == Op.ADD and i.b.is_zero
            else _FORMS[i.first].format(x=text(i.a), y=text(i.b), k=k, flag=flag)
        )
        if i.second is not None:
            whole = _FORMS[i.second].format(x=f"({whole})", y=text(i.c), flag=flag)
        return (
            whole if i.gate == Gate.ALWAYS else _FORMS[Op[i.gate.name]].format(x=f"({whole})", y=0, flag=flag)
        )

    for i, place in sorted(program.places.items(), key=lambda item: (item[1].step, item[1].lane)):
        format = "flag" if i.result.format == SIGN else str(i.result.format)
        yield Line(place.step, place.lane, names[i], format, expression(i), targets.get(i.target, ""))  # type: ignore[call-overload]
