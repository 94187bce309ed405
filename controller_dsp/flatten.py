"""A graph as a tape: in doubles as it is written, or bit for bit as the processor computes it."""

import math
from typing import Any

from .graph import Graph, Node
from .program.instruction_set import Op
from .program.quantise import quantise
from .program.words import Cell, Word, Words
from .tape import Tape


def flatten(graph: Graph) -> Tape:
    return bit_true(quantise(graph)) if graph.fixed else _in_doubles(graph)


class _DelayLines:
    """Each holds as many earlier samples of a value as have been asked for."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self.lines = tape, dict[Any, list[int]]()

    def tap(self, key: Node | Cell, name: str, age: int) -> int:
        line = self.lines.setdefault(key, [])
        line += [self._tape.state(name) for _ in range(age - len(line))]
        return line[age - 1]

    def updates(self, slot_of: dict[Any, int]) -> list[tuple[int, int]]:
        return [
            pair
            for key, line in self.lines.items()
            for pair in zip(line, [slot_of[key], *line], strict=False)
        ]


def _in_doubles(graph: Graph) -> Tape:
    tape, slots, nodes = Tape(), dict[Node, int](), graph.live_nodes()
    earlier = _DelayLines(tape)

    def evaluate(node: Node) -> int:
        args = [slots[arg] for arg in node.args]
        match node.op:
            case "input" | "const":
                return tape.slot(node.value)
            case "state":
                return tape.state(node.name, node.value)
            case "previous":
                return earlier.tap(node.args[0], node.name, node.count)
            case "moving_sum":
                total = args[0]
                for age in range(1, node.count):
                    total = tape.emit("add", total, earlier.tap(node.args[0], node.name, age))
                return total
            case "table":
                return tape.table(node.count)
            case "read":
                return tape.emit("load", whole(args[1]), args[0], tape.slot(node.args[0].count - 1))
            case "floor":
                return whole(args[0])
        return tape.emit(node.op, *args)

    def whole(slot: int) -> int:
        return tape.emit("truncate", slot, tape.slot(1), tape.slot(1))

    for node in nodes:
        slots[node] = evaluate(node)
    tape.inputs = {name: slots[node] for name, node in graph.inputs.items()}
    tape.outputs = {name: slots[node] for name, node in graph.outputs.items()}
    stores = [
        (slots[node], whole(slots[node.written[0]]), slots[node.written[1]], tape.slot(node.count - 1))
        for node in nodes
        if node.written
    ]
    updates = [(slots[node], slots[node.next]) for node in nodes if node.next is not None]
    tape.finish(stores, updates + earlier.updates(slots))
    return tape


def bit_true(words: Words) -> Tape:
    """Inside, each slot is a word as a whole number, which a double holds exactly. So it does a product."""
    tape, slots = Tape(), dict[Word, int]()
    earlier, table = _DelayLines(tape), tape.table(words.table_words)
    zero, one, any_address = tape.slot(0), tape.slot(1), tape.slot(words.table_words - 1)

    def shifted(slot: int, bits: int, then: int = 0) -> int:
        """Right by ``bits``, dropping those, and then left."""
        return tape.emit("truncate", slot, tape.slot(math.ldexp(1, -bits)), tape.slot(math.ldexp(1, then)))

    def address(word: Word) -> int:
        return shifted(slots[word], word.format.frac)

    def evaluate(word: Word) -> int:
        if word.op == "constant":
            return tape.slot(word.format.raw_min)
        if isinstance(word.origin, Cell):
            return earlier.tap(word.origin, word.origin.name, word.age)
        if word.op == "input":
            port, given = words.inputs[word.name], tape.inputs[word.name]
            if port.is_flag:
                return tape.emit("mul", given, tape.slot(word.format.raw_min))
            return shifted(given, -port.frac)
        if word.op == "fetch":
            return tape.emit("load", address(word.args[0]), table, any_address)
        x, y = (slots[arg] for arg in word.args)
        flag = zero if word.flag is None else slots[word.flag]
        match word.op:
            case Op.MULTIPLY | Op.SCALE | Op.EITHER:
                a_window, b_window, shift = word.shifts
                factor = tape.slot(math.ldexp(word.coefficient, -shift))
                if word.op is Op.EITHER:
                    other = tape.slot(math.ldexp(word.args[1].format.raw_min >> b_window, -shift))
                    factor = tape.emit("by_sign", flag, factor, other)
                elif word.op is Op.MULTIPLY:
                    factor = shifted(y, b_window, -shift)
                return tape.emit("truncate", shifted(x, a_window), factor, one)
            case Op.ADD | Op.SUB | Op.MIN | Op.MAX | Op.MASK:
                return tape.emit(word.op.name.lower(), x, y)
            case Op.FROM:
                return tape.emit("sub", y, x)
            case Op.WITHIN:
                return tape.emit("clip", x, tape.slot(~word.args[1].format.raw_min), y)
            case Op.UP_TO:
                return tape.emit("clip", x, zero, y)
            case Op.ABS | Op.TURN:
                return tape.emit("by_sign", x if word.op is Op.ABS else flag, tape.emit("sub", y, x), x)
        return tape.emit("by_sign", flag, *((x, y) if word.op is Op.IF else (y, x)))

    tape.inputs = {name: tape.slot(words.initial[name]) for name in words.inputs}
    for word in words.in_order:
        slots[word] = evaluate(word)
    for name, word in words.results.items():
        port = words.outputs[name]
        dropped = port.frac - port.format.frac
        tape.outputs[name] = (
            tape.emit("less", slots[word], zero)
            if port.is_flag
            else shifted(slots[word], dropped, -port.format.frac)
        )
    stores = [(table, address(place), slots[value], any_address) for place, value in words.stores]
    tape.finish(stores, earlier.updates({cell: slots[cell.source] for cell in earlier.lines}))
    return tape
