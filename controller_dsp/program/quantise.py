"""Gives each value of a graph its binary point, and each operation its form in the instruction set.

Every word's range is known exactly, and its format holds all of it, so nothing can wrap.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..errors import InputError
from ..graph import Graph, Node
from ..number_format import Format
from .instruction_set import (
    STEP,
    WORD,
    Op,
    Port,
    Size,
    address_frac,
    finest_frac,
    in_steps,
    natural_frac,
)
from .words import SIGN, Cell, Choice, Product, Word, Words, constant, moved, operation

Value = Word | Product | Choice | float
Rounding = Callable[[float], int]
_STATE_BITS = 26  # that a state keeps at least, under its limit
_FILTER_MARGIN = 1 / 64  # for what truncation adds to a low-pass filter's range
_WITHOUT_MULTIPLIER = ("add", "sub", "min", "max", "clip", "select")
_TRUE = constant(-1)


class Flag(NamedTuple):
    """Set while ``word`` is negative, or if ``inverted`` while it is not."""

    word: Word
    inverted: bool = False

    def plain(self) -> Word:
        return operation(Op.FROM, self.word, _TRUE, within=SIGN) if self.inverted else self.word


@lru_cache(maxsize=16)
def quantise(graph: Graph, least_table_words: int = Size.table_words, ahead: Collection[str] = ()) -> Words:
    """For a finished graph. An input that ``ahead`` names counts for the sample after its own."""
    return _Quantiser(graph, least_table_words, ahead).words()


class _Quantiser:
    def __init__(self, graph: Graph, least_table_words: int, ahead: Collection[str]) -> None:
        self._graph, self._nodes, self._ahead = graph, graph.live_nodes(), ahead
        self._values: dict[Node, Value] = {}
        self._flags: dict[Node, Flag] = {}
        self._cells: dict[Node | Word, Cell] = {}
        self._conversions: dict[Word, Product] = {}
        self._loop_fracs: dict[Node, int] = {}
        self._uses = Counter([*graph.outputs.values()])
        for node in self._nodes:
            self._uses.update([*node.args, *node.written, *([] if node.next is None else [node.next])])
        self._started = Cell("started", SIGN)
        self._started.source = moved(_TRUE)

        # The gains come last, so that a build with more of them numbers the others alike.
        inputs = sorted(graph.inputs.values(), key=lambda node: node.floating)
        self._inputs = {node.name: Port.input(node.format, floating=node.floating) for node in inputs}
        self._bases, used = {}, 0
        for table in sorted((node for node in self._nodes if node.op == "table"), key=lambda t: -t.count):
            self._bases[table], used = used, used + table.count
        self._table_words = max(least_table_words, 1 << (used - 1).bit_length())

    def words(self) -> Words:
        # In the graph's order, so that no recursion runs deep. What a sum absorbs waits for that sum.
        absorbed = {arg for node in self._nodes for arg in node.args if self._joins(node, arg)}
        for node in self._nodes:
            if node not in absorbed and node.op != "table":
                self._flag(node) if node.is_flag else self._value(node)
        for node in self._nodes:
            if node.next is not None:
                cell = self._cells[node]
                cell.source = self._computed(node.next, None if node.is_flag else cell.format.frac)
        stores = [
            (self._address(table, table.written[0]), self._stored(table))
            for table in self._bases
            if table.written
        ]
        outputs = {name: Port.output(format) for name, format in self._graph.output_formats.items()}
        results = {name: self._result(self._graph.outputs[name], port) for name, port in outputs.items()}
        initial = {name: node.value for name, node in self._graph.inputs.items()}
        return Words(self._inputs, initial, outputs, results, stores, self._table_words)

    def _result(self, node: Node, port: Port) -> Word:
        if port.is_flag and not node.is_flag:
            return self._sum([(1, math.nextafter(1, 0)), (-1, self._value(node))], rounding=math.floor)
        return self._flag(node).plain() if port.is_flag else self._word(node, port.frac)

    def _computed(self, node: Node, frac: int | None) -> Word:
        """As an instruction's result, which is all that a bank can hold. Without ``frac``, as a flag."""
        word = self._flag(node).plain() if frac is None else self._word(node, frac)
        return word if word.is_computed else moved(word)

    # Numbers

    def _value(self, node: Node) -> Value:
        if node not in self._values:
            self._values[node] = value = self._lowered(node)
            if not isinstance(value, float):
                value.name = value.name or node.name
        return self._values[node]

    def _word(self, node: Node, frac: int | None = None) -> Word:
        value = self._value(node)
        return self._at(value, self._common_frac([value], _size(value)) if frac is None else frac)

    def _at(self, value: Value, frac: int, rounding: Rounding = round) -> Word:
        if isinstance(value, Word) and value.format.frac != frac:
            value = self._conversions.setdefault(value, Product(value, 1.0))
        if isinstance(value, float):
            return constant(rounding(math.ldexp(value, frac)), frac)
        return value if isinstance(value, Word) else value.at(frac)

    def _common_frac(self, values: Sequence[Value], size: float, node: Node | None = None) -> int:
        """The operands' own if they agree, so that none has to be converted."""
        fracs = {value.format.frac for value in values if isinstance(value, Word)}
        wanted = fracs.pop() if len(fracs) == 1 else None
        if node in self._loop_fracs:
            wanted = self._loop_fracs[node]
        if wanted is None or wanted != in_steps(wanted):
            return natural_frac(size)
        return min(wanted, finest_frac(size))

    def _aligned(self, node: Node, args: Sequence[Node]) -> list[Word]:
        values = [self._value(arg) for arg in args]
        frac = self._common_frac(values, max(map(_size, values)), node)
        return [self._at(value, frac) for value in values]

    def _lowered(self, node: Node) -> Value:
        args = node.args
        if node.op == "const":
            return node.value
        if node.is_flag:
            return self._choice(node, 1.0, 0.0)
        match node.op:
            case "input":
                port = self._inputs[node.name]
                format = Format.covering(port.format.low, port.format.high, port.frac)
                return self._given(node, Word("input", format, name=node.name))
            case "state":
                return self._state(node)
            case "narrowed":
                return self._value(args[0])
            case "previous":
                return self._earlier(self._word(args[0]), node.count)
            case "moving_sum":
                return self._moving_sum(self._value(args[0]), node.count)
            case "read":
                held, address = args[0].format, self._address(*args)
                format = Format.covering(held.low, math.nextafter(-held.low, 0), _table_frac(args[0]))
                return Word("fetch", format, (address,), name=args[0].name, depth=address.depth + 4)
            case "floor":
                word = self._word(args[0])
                return operation(
                    Op.MASK, word, constant(-1 << min(max(word.format.frac, 0), WORD - 1), word.format.frac)
                )
            case "mul":
                return self._product(*args)
            case "sub" if args[1].op == "floor" and args[1].args[0] is args[0]:
                return self._fraction(self._word(args[0]))
            case "add" | "sub":
                return self._sum([(sign, self._value(term)) for sign, term in self._terms(node)], node)
            case "max" if _negates(args[1], args[0]):
                return operation(Op.ABS, self._turnable(args[0]))
            case "min" | "max":
                return operation(Op.MIN if node.op == "min" else Op.MAX, *self._aligned(node, args))
            case "clip":
                return self._clipped(node)
            case "select" if _negates(args[1], args[2]) and not (flag := self._flag(args[0])).inverted:
                return operation(Op.TURN, self._turnable(args[2]), flag=flag.word)
            case "select" if args[1].op == args[2].op == "const":
                return self._choice(args[0], args[1].value, args[2].value)
            case "select":
                if_set, if_clear = self._aligned(node, args[1:])
                return self._chosen(self._flag(args[0]), if_set, if_clear)
        raise InputError(f"The gateware cannot {node.op}")

    def _choice(self, flag: Node, if_set: float, if_clear: float) -> Choice:
        word, inverted = self._flag(flag)
        return Choice(word, (if_clear, if_set) if inverted else (if_set, if_clear))

    def _product(self, x: Node, y: Node) -> Value:
        x, y = sorted((x, y), key=lambda arg: (arg.op == "const", isinstance(self._value(arg), Choice)))
        a, b = self._value(x), self._value(y)
        if isinstance(b, Word | Product):
            wide, narrow = (self._word(factor) for factor in sorted((x, y), key=_need_of_bits, reverse=True))
            return (
                Product.of_words(wide, narrow)
                if _need_of_bits(x) == _need_of_bits(y)
                else Product(wide, narrow)
            )
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        # A number's own binary point makes up for any that the word has.
        return Product(a if isinstance(a, Word) else self._word(x), b)

    def _turnable(self, node: Node) -> Word:
        value = self._value(node)
        return self._at(value, self._common_frac([value], _size(value, exactly=True)))

    def _fraction(self, word: Word) -> Word:
        word = self._at(word, min(word.format.frac, finest_frac(math.nextafter(1, 0))))
        return operation(Op.MASK, word, constant((1 << max(word.format.frac, 0)) - 1, word.format.frac))

    def _clipped(self, node: Node) -> Value:
        if any(bound.op != "const" for bound in node.args[1:]):
            x, low, high = self._aligned(node, node.args)
            if low.is_zero and not high.format.signed:
                return operation(Op.UP_TO, x, high)
            return operation(Op.MIN, operation(Op.MAX, x, low), high)
        value, (least, most) = self._value(node.args[0]), (bound.value for bound in node.args[1:])
        if isinstance(value, float):
            return min(max(value, least), most)
        if least <= -_size(value, exactly=True) and _size(value, exactly=True) <= most:
            return value
        # A bound beyond the value's range is never used, so it need not fit.
        frac = self._common_frac([value], max(_size(value), least, -most), node)
        x, low, high = (
            self._at(value, frac),
            self._at(least, frac, math.ceil),
            self._at(most, frac, math.floor),
        )
        below, above = x.format.raw_min < low.format.raw_min, x.format.raw_max > high.format.raw_max
        if below and above and low.is_zero:
            return operation(Op.UP_TO, x, high)
        if below and above and abs(low.format.raw_min + high.format.raw_max) <= 1:
            return operation(Op.WITHIN, x, constant(min(high.format.raw_max, ~low.format.raw_min), frac))
        x = operation(Op.MAX, x, low) if below else x
        return operation(Op.MIN, x, high) if x.format.raw_max > high.format.raw_max else x

    def _joins(self, node: Node, arg: Node) -> bool:
        """Whether ``arg`` is only a part of the sum ``node``, whose terms may then be taken in any order."""
        is_fraction = arg.op == "sub" and arg.args[1].op == "floor"
        is_part = arg.op in ("add", "sub") and self._uses[arg] == 1 and not arg.name and not is_fraction
        return node.op in ("add", "sub", "less") and is_part

    def _terms(self, node: Node) -> Iterator[tuple[int, Node]]:
        waiting = [(1, node)]
        while waiting:
            sign, whole = waiting.pop()
            for own, arg in zip((sign, sign if whole.op == "add" else -sign), whole.args, strict=True):
                if self._joins(whole, arg):
                    waiting.append((own, arg))
                else:
                    yield own, arg

    def _sum(
        self, terms: list[tuple[int, Value]], node: Node | None = None, rounding: Rounding = round
    ) -> Word:
        """Those that are ready first are added first."""
        if number := sum(sign * value for sign, value in terms if isinstance(value, float)):
            terms = [
                *((sign, value) for sign, value in terms if not isinstance(value, float)),
                (1, float(number)),
            ]
        else:
            terms = [(sign, value) for sign, value in terms if not isinstance(value, float)] or [(1, 0.0)]
        values = [value for _, value in terms]
        frac = self._common_frac(values, sum(_size(value, exactly=True) for value in values), node)
        words = [(sign, self._at(value, frac, rounding)) for sign, value in terms]
        heap = [(word.depth, index, sign, word) for index, (sign, word) in enumerate(words)]
        heapq.heapify(heap)
        while len(heap) > 1:
            (_, index, x_sign, x), (_, _, y_sign, y) = heapq.heappop(heap), heapq.heappop(heap)
            word = operation(Op.ADD if x_sign == y_sign else Op.SUB if x_sign > 0 else Op.FROM, x, y)
            heapq.heappush(heap, (word.depth, index, max(x_sign, y_sign), word))
        *_, sign, word = heap[0]
        return word if sign > 0 else operation(Op.FROM, word)

    # Flags

    def _flag(self, node: Node) -> Flag:
        if node not in self._flags:
            self._flags[node] = flag = self._lowered_flag(node)
            flag.word.name = flag.word.name or node.name
        return self._flags[node]

    def _lowered_flag(self, node: Node) -> Flag:
        if node.op == "const":
            return Flag(constant(-bool(node.value)))
        if not node.is_flag:
            word = self._turnable(node)
            return Flag(operation(Op.FROM, operation(Op.ABS, word)))
        match node.op:
            case "input":
                return Flag(self._given(node, Word("input", replace(SIGN, raw_max=0), name=node.name)))
            case "state":
                self._cells[node] = Cell(node.name, SIGN)
                return Flag(self._cells[node].ago(1))
            case "previous":
                return Flag(self._earlier(self._flag(node.args[0]).plain(), node.count))
            case "less":
                return Flag(self._sum([(sign, self._value(term)) for sign, term in self._terms(node)]))
        chooser, options = self._flag(node.args[0]), [self._flag(arg) for arg in node.args[1:]]
        fixed = [option.word.op == "constant" for option in options]
        if all(fixed):
            return Flag(chooser.word, chooser.inverted != options[0].word.is_zero)
        inverted = all(is_fixed or option.inverted for is_fixed, option in zip(fixed, options, strict=True))
        x, y = (
            constant(-(option.word.is_zero == inverted))
            if is_fixed
            else option.word
            if inverted
            else option.plain()
            for is_fixed, option in zip(fixed, options, strict=True)
        )
        when_negative, otherwise = (y, x) if chooser.inverted else (x, y)
        if when_negative.op == "constant" and not when_negative.is_zero:
            return Flag(operation(Op.MIN, otherwise, chooser.word, within=SIGN), inverted)
        return Flag(self._chosen(chooser, x, y, SIGN), inverted)

    @staticmethod
    def _chosen(flag: Flag, if_set: Word, if_clear: Word, within: Format | None = None) -> Word:
        return operation(Op.UNLESS if flag.inverted else Op.IF, if_set, if_clear, flag.word, within=within)

    # Memory

    def _given(self, node: Node, word: Word) -> Word:
        if node.name in self._ahead:
            word = self._starting_at(-node.value if node.is_flag else node.value, self._earlier(word, 1))
        word.given = True
        return word

    def _starting_at(self, initial: float, word: Word) -> Word:
        """The banks are zero at first."""
        if not initial:
            return word
        return operation(Op.IF, word, self._at(float(initial), word.format.frac), self._started.ago(1))

    def _earlier(self, word: Word, age: int) -> Word:
        if word.origin:
            return word.origin.ago(word.age + age)
        if word not in self._cells:
            given = word.format
            self._cells[word] = Cell(
                word.name, Format(min(given.raw_min, 0), max(given.raw_max, 0), given.frac)
            )
            self._cells[word].source = word if word.is_computed else moved(word)
        return self._cells[word].ago(age)

    def _state(self, node: Node) -> Word:
        low, high = node.format.low, math.nextafter(-node.format.low, 0)
        if node.args:  # a low-pass filter
            high = max(abs(node.value), *(_size(self._value(arg)) for arg in node.args)) * (
                1 + _FILTER_MARGIN
            )
            low = -high
        frac = natural_frac(high, _STATE_BITS)
        if math.isfinite(node.resolution):
            frac = max(frac, in_steps(STEP - math.frexp(node.resolution)[1]))
        frac = min(frac, finest_frac(2 * high))  # with room for what is added before it saturates
        if frac > natural_frac(high):
            self._loop_fracs |= dict.fromkeys(self._loop_of(node), frac)
        self._cells[node] = Cell(node.name, Format.covering(low, high, frac))
        return self._starting_at(node.value, self._cells[node].ago(1))

    def _loop_of(self, state: Node) -> set[Node]:
        """The sums and choices that lead from a state back to it. They must keep all of its bits."""
        reached = {state}
        for node in self._nodes:
            if node.op in _WITHOUT_MULTIPLIER and reached.intersection(node.args):
                reached.add(node)
        loop = {node for node in reached if node is state.next}
        for node in reversed(self._nodes):
            if node in loop and node is not state:
                loop |= reached.intersection(node.args)
        return loop

    def _moving_sum(self, value: Value, count: int) -> Word:
        """It adds the new sample and takes off the oldest, which is exact."""
        new = self._at(value, self._common_frac([value], count * _size(value, exactly=True)))
        given = new.format
        total = Cell("", Format(min(given.raw_min, 0) * count, max(given.raw_max, 0) * count, given.frac))
        rest = operation(Op.SUB, total.ago(1), self._earlier(new, count), within=total.format)
        total.source = operation(Op.ADD, rest, new, within=total.format)
        return total.source

    def _stored(self, table: Node) -> Word:
        """In an instruction of its own, which can wait for its address."""
        word = self._word(table.written[1], _table_frac(table))
        return replace(word) if isinstance(word.op, Op) else moved(word)

    def _address(self, table: Node, index: Node) -> Word:
        frac, value = address_frac(self._table_words), self._value(index)
        if finest_frac(_size(value)) < frac:  # wrap it first, so that it fits
            word = self._word(index)
            value = operation(
                Op.MASK, word, constant((table.count << word.format.frac) - 1, word.format.frac)
            )
        address = operation(Op.MASK, self._at(value, frac), constant((table.count << frac) - 1, frac))
        return (
            operation(Op.ADD, address, constant(self._bases[table] << frac, frac))
            if self._bases[table]
            else address
        )


def _size(value: Value, *, exactly: bool = False) -> float:
    """``exactly`` is for a value that may be negated, since a word's range is not symmetric."""
    if isinstance(value, Word):
        return max(-value.format.low, value.format.high) if exactly else value.format.size
    return abs(value) if isinstance(value, float) else value.size


def _need_of_bits(factor: Node) -> int:
    """A gain is as large as its range, but a difference is usually far smaller, and drowns sooner."""
    if factor.op == "clip":
        return _need_of_bits(factor.args[0])
    return -1 if factor.op == "narrowed" or factor.floating else int(factor.op == "sub")


def _negates(node: Node, other: Node) -> bool:
    return (
        node.op == "sub" and node.args[1] is other and node.args[0].op == "const" and not node.args[0].value
    )


def _table_frac(table: Node) -> int:
    return natural_frac(table.format.size, _STATE_BITS)
