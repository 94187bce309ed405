"""A graph in fixed point: the processor's operations on words, each with the exact range that it can have."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ..number_format import Format
from .instruction_set import (
    NARROW,
    NARROW_WINDOWS,
    PRODUCT_SHIFTS,
    STANDARD_FRAC,
    STEP,
    WIDE_WINDOWS,
    WORD,
    Op,
    Port,
)

SIGN = Format.word(WORD, STANDARD_FRAC)  # of a flag, where only the sign counts


@dataclass(eq=False, repr=False)
class Word:
    op: Op | Literal["constant", "input", "earlier", "fetch"]
    format: Format
    args: tuple["Word", ...] = ()
    flag: "Word | None" = None
    shifts: tuple[int, ...] = ()  # of a product: each factor's window, and its own
    coefficient: int = 0
    origin: "Cell | None" = None  # an earlier word is what this held ``age`` samples ago
    age: int = 0
    name: str = ""
    depth: int = 0  # operations since the inputs
    given: bool = False  # it is an input, if perhaps of the sample before

    @property
    def operands(self) -> tuple["Word", ...]:
        return self.args if self.flag is None else (*self.args, self.flag)

    @property
    def is_computed(self) -> bool:
        return isinstance(self.op, Op) or self.op == "fetch"

    @property
    def is_zero(self) -> bool:
        return self.op == "constant" and not self.format.raw_min


@dataclass(eq=False)
class Cell:
    """A word that later samples read. In a loop it is read before it is known."""

    name: str
    format: Format
    source: Word = field(init=False)

    def ago(self, age: int) -> Word:
        return Word("earlier", self.format, origin=self, age=age, name=self.name, depth=-2)


@dataclass
class Words:
    inputs: dict[str, Port]
    initial: dict[str, float]  # of each input, until it is given
    outputs: dict[str, Port]
    results: dict[str, Word]  # for each output
    stores: list[tuple[Word, Word]]  # an address in the tables, and its new value
    table_words: int

    @cached_property
    def in_order(self) -> list[Word]:
        """All that is needed, each word after its operands."""
        done: dict[Word, None] = {}
        roots = [*self.results.values(), *(word for store in self.stores for word in store)]
        for root in roots:
            stack = [root]
            while stack:
                if missing := [word for word in stack[-1].operands if word not in done]:
                    stack += missing
                    continue
                if (word := stack.pop()) not in done and word.origin:
                    roots.append(word.origin.source)
                done[word] = None
        return list(done)


def constant(raw: int, frac: int = STANDARD_FRAC) -> Word:
    return Word("constant", Format(raw, raw, frac), depth=-3)


ZERO = constant(0)


def operation(
    op: Op, x: Word, y: Word = ZERO, flag: Word | None = None, *, within: Format | None = None
) -> Word:
    """``x`` and ``y`` have the same binary point. ``within`` is a range that the result is known to keep."""
    (x_low, x_high), (y_low, y_high) = ((word.format.raw_min, word.format.raw_max) for word in (x, y))
    low, high = {
        Op.ADD: (x_low + y_low, x_high + y_high),
        Op.SUB: (x_low - y_high, x_high - y_low),
        Op.FROM: (y_low - x_high, y_high - x_low),
        Op.MIN: (min(x_low, y_low), min(x_high, y_high)),
        Op.MAX: (max(x_low, y_low), max(x_high, y_high)),
        Op.WITHIN: (max(x_low, ~y_high), min(x_high, y_high)),
        Op.UP_TO: (min(max(x_low, 0), y_low), min(max(x_high, 0), y_high)),
        Op.MASK: (0, y_high) if y_low >= 0 else (x_low & y_low, x_high & y_low),
        Op.ABS: (max(x_low, 0), max(x_high, -x_low)),
        Op.TURN: (min(x_low, -x_high), max(x_high, -x_low)),
    }.get(op, (min(x_low, y_low), max(x_high, y_high)))
    format = within or Format(low, high, x.format.frac)
    assert format.signed_width <= WORD
    depth = 1 + max(word.depth for word in (x, y, flag or x))
    return Word(op, format, (x, y), flag, depth=depth)


def moved(word: Word) -> Word:
    """The same value as an instruction's result."""
    return operation(Op.ADD, word)


@dataclass(eq=False)
class Choice:
    """One of two numbers: the first while ``flag`` is set."""

    flag: Word
    numbers: tuple[float, float]
    name: str = ""
    _made: dict[int, Word] = field(default_factory=dict)

    @property
    def size(self) -> float:
        return max(map(abs, self.numbers))

    def at(self, frac: int) -> Word:
        if frac not in self._made:
            x, y = (constant(round(math.ldexp(number, frac)), frac) for number in self.numbers)
            self._made[frac] = operation(Op.IF, x, y, self.flag)
            self._made[frac].name = self.name
        return self._made[frac]


@dataclass(eq=False)
class Product:
    """Its shifter can put the binary point wherever that is needed."""

    a: Word
    b: Word | Choice | float
    name: str = ""
    _made: dict[int, Word] = field(default_factory=dict)

    @classmethod
    def of_words(cls, x: Word, y: Word) -> "Product":
        """The narrow factor is the one whose lost bits matter less. An input can only be the wide one."""

        def error(a: Word, b: Word) -> float:
            return b.format.size * _lost(a, WIDE_WINDOWS) + a.format.size * _lost(b, NARROW_WINDOWS)

        return cls(x, y) if (not x.given, error(x, y)) <= (not y.given, error(y, x)) else cls(y, x)

    @property
    def size(self) -> float:
        """With room for the factors' rounding."""
        b = self.b
        other = (
            b.format.size + _lost(b, NARROW_WINDOWS) if isinstance(b, Word) else max(map(abs, self._numbers))
        )
        return (self.a.format.size + _lost(self.a, WIDE_WINDOWS)) * other * (1 + 2.0**-10)

    def at(self, frac: int) -> Word:
        if frac not in self._made:
            self._made[frac] = self._multiplied(frac)
            self._made[frac].name = self.name
        return self._made[frac]

    @property
    def _numbers(self) -> tuple[float, ...]:
        return () if isinstance(self.b, Word) else self.b.numbers if isinstance(self.b, Choice) else (self.b,)

    def _multiplied(self, frac: int) -> Word:
        a, b = self.a, self.b
        a_window, b_window = _window(a, WIDE_WINDOWS), NARROW_WINDOWS[0]
        if isinstance(b, Word):
            b_window = _window(b, NARROW_WINDOWS)
            b_frac, factors = (
                b.format.frac - b_window,
                [b.format.raw_min >> b_window, b.format.raw_max >> b_window],
            )
        else:
            b_frac = self._coefficient_frac(frac - a.format.frac + a_window)
            factors = [round(math.ldexp(number, b_frac)) for number in self._numbers]
        shift = a.format.frac - a_window + b_frac - frac
        if shift not in PRODUCT_SHIFTS:  # beyond the shifter's reach, so it takes two
            nearest = min(max(shift, PRODUCT_SHIFTS[0]), PRODUCT_SHIFTS[-1])
            return Product(self.at(frac + shift - nearest), 1.0).at(frac)

        corners = [
            _dropped(x, a_window) * y >> shift for x in (a.format.raw_min, a.format.raw_max) for y in factors
        ]
        word = Word(
            Op.SCALE, Format(min(corners), max(corners), frac), (a, ZERO), shifts=(a_window, b_window, shift)
        )
        assert word.format.signed_width <= WORD
        if isinstance(b, Word):
            word.op, word.args = Op.MULTIPLY, (a, b)
        else:
            word.coefficient = factors[0]
        if isinstance(b, Choice):
            word.op, word.args, word.flag = (
                Op.EITHER,
                (a, constant(factors[1] << b_window, b_frac + b_window)),
                b.flag,
            )
        # It can only be the first operation of an instruction.
        word.depth = (max(operand.depth for operand in word.operands) + 1) // 2 * 2 + 1
        return word

    def _coefficient_frac(self, least: int) -> int:
        """With all the bits that fit, and a whole number of steps from ``least``."""
        largest = max(map(abs, self._numbers))
        frac = NARROW - 1 - math.frexp(largest * (1 + 2.0**-NARROW))[1]
        frac -= (frac - least) % STEP
        # A power of two loses nothing with fewer bits, and may then stay within the shifter's reach.
        while frac > least + PRODUCT_SHIFTS[-1]:
            if not all(math.ldexp(number, frac - STEP).is_integer() for number in self._numbers):
                break
            frac -= STEP
        return frac


def _dropped(raw: int, bits: int) -> int:
    return raw >> bits if bits >= 0 else raw << -bits


def _window(word: Word, windows: tuple[int, ...]) -> int:
    """The fewest low bits to drop, so that the rest fits one of the multiplier's inputs."""
    return min(window for window in windows if word.format.signed_width - window <= WORD - windows[0])


def _lost(word: Word, windows: tuple[int, ...]) -> float:
    return math.ldexp(1, _window(word, windows) - word.format.frac)
