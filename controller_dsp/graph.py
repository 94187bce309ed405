"""A control law as a graph of arithmetic, built by running ordinary Python on :class:`Node` objects.

In a fixed-point graph every node knows the range of its value, and gets a format that holds all of it. So
nothing can wrap: a range shrinks only at a ``clip`` or a state, and both saturate. Low bits are truncated.
The same graph yields the bit-true evaluation (``tape.py``) and the hardware (``gateware/datapath.py``).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from .errors import InputError
from .number_format import Format, frac_for, round_to_bits

WIDE_PORT, NARROW_PORT = 25, 18  # the DSP48E1 multiplier's two inputs
WORD = 25
STATE_WORD = 32
_ANY_FRAC = 1 << 16
_UNFORMATTED = Format(0, 0, 0)

Op = Literal[
    "input", "const", "state", "shift", "truncate", "add", "sub", "mul", "div",
    "min", "max", "clip", "less", "select", "total", "moving_sum", "table", "read",
    "nonzero", "negate_if",  # only after `gateware/scheduling/rewriting.py`
]  # fmt: skip


@dataclass(eq=False, repr=False)
class Node:
    """One value per sample, or ``lanes`` values that the hardware works through one per clock."""

    graph: "Graph"
    op: Op
    args: tuple["Node", ...]
    format: Format
    lanes: int = 1
    name: str = ""
    values: tuple[float, ...] = ()  # a constant's lanes, or a state's initial value
    count: int = 0  # bits of a shift, or the length of a moving sum or of a table
    next: "Node | None" = None
    accumulates: bool = False  # a state, or a sum on the way back to one, which keeps all its low bits
    written: tuple["Node", ...] = ()  # the index and the value that a table stores after each sample

    def named(self, name: str) -> "Node":
        """Label the node in the Verilog, in waveform dumps and in ``mmc-mpc check``."""
        self.name = self.name or name
        return self

    def update(self, value: "Operand") -> None:
        """Set what a state holds at the next sample. It saturates at the state's limit."""
        if self.op != "state" or self.next is not None:
            raise InputError(f"{self.name or self.op}: only a state can be updated, and only once")
        self.next = self.graph.saturate(value, self.format)
        if self.next.lanes not in (1, self.lanes):
            raise InputError(f"{self.name}: has {self.lanes} lanes, but its update has {self.next.lanes}")

    def __add__(self, other: "Operand") -> "Node":
        return self.graph.combine("add", self, other)

    def __sub__(self, other: "Operand") -> "Node":
        return self.graph.combine("sub", self, other)

    def __rsub__(self, other: "Operand") -> "Node":
        return self.graph.combine("sub", other, self)

    def __neg__(self) -> "Node":
        return 0 - self

    def __mul__(self, other: "Operand") -> "Node":
        return self.graph.multiply(self, other)

    def __truediv__(self, other: "Operand") -> "Node":
        return self.graph.divide(self, other) if isinstance(other, Node) else self * (1 / other)

    def __lt__(self, other: "Operand") -> "Node":
        return self.graph.combine("less", self, other)

    def __gt__(self, other: "Operand") -> "Node":
        return self.graph.combine("less", other, self)

    def __bool__(self) -> bool:
        raise InputError("A node has no value while the law is being built; use g.select in place of `if`")

    __radd__ = __add__
    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods above


Operand = Node | float


class Graph:
    """Collects nodes. With ``fixed=False`` they are doubles, formats are ignored and division is allowed."""

    def __init__(self, *, fixed: bool) -> None:
        self.fixed = fixed
        self.inputs: dict[str, Node] = {}
        self.outputs: dict[str, Node] = {}
        self.extras: dict[str, Operand] = {}  # what a law publishes besides its duties
        self._nodes: list[Node] = []
        self._finest = _ANY_FRAC

    @contextmanager
    def resolving(self, frac: int) -> Iterator[None]:
        """Inside, products and plain numbers keep at most ``frac`` fractional bits, which saves logic."""
        before, self._finest = self._finest, frac
        yield
        self._finest = before

    def input(self, name: str, format: Format, *, initial: float = 0.0) -> Node:
        """A tape holds ``initial`` until it is given a value."""
        raw = round(math.ldexp(initial, format.frac))
        self.inputs[name] = self._node(
            "input", (), format, name=name, values=(math.ldexp(raw, -format.frac),)
        )
        return self.inputs[name]

    def output(self, name: str, value: Operand, format: Format) -> Node:
        self.outputs[name] = self.saturate(value, format)
        return self.outputs[name]

    def state(
        self, name: str, limit: float, *, initial: float = 0.0, lanes: int = 1, bits: int = STATE_WORD
    ) -> Node:
        """A value kept from sample to sample. In fixed point it saturates at ``limit``, rounded up to 2^n."""
        format = Format.word(bits, frac_for(-limit, 0, bits))
        if self.fixed:
            initial = math.ldexp(round(math.ldexp(initial, format.frac)), -format.frac)
        node = self._node("state", (), format, name=name, values=(initial,))
        node.lanes, node.accumulates = lanes, True
        return node

    def constants(self, values: Sequence[float]) -> Node:
        """One coefficient for each lane."""
        return self._constant(values, frac_for(0, max(map(abs, values)), NARROW_PORT))

    def clip(self, value: Operand, low: Operand, high: Operand) -> Node:
        return self.combine("clip", value, low, high)

    def minimum(self, a: Operand, b: Operand) -> Node:
        return self.combine("min", a, b)

    def maximum(self, a: Operand, b: Operand) -> Node:
        return self.combine("max", a, b)

    def select(self, flag: Node, if_set: Operand, if_clear: Operand) -> Node:
        """``if_set`` where ``flag`` is not zero, else ``if_clear``."""
        a, b = self._aligned(if_set, if_clear)
        format = Format.covering(
            min(a.format.low, b.format.low), max(a.format.high, b.format.high), a.format.frac
        )
        return self._sum_like("select", (flag, a, b), format)

    def floor(self, value: Node) -> Node:
        return self._node("truncate", (value,), Format.covering(value.format.low, value.format.high, 0))

    def fraction(self, value: Node) -> Node:
        """``value`` less the whole number below it."""
        return self.clip(value - self.floor(value), 0, 1)

    def delayed(self, name: str, value: Node, limit: float, *, bits: int = WORD) -> Node:
        """``value`` as of the sample before, which takes its computation off the path to the duties."""
        held = self.state(name, limit, bits=bits)
        held.update(value)
        return held

    def total(self, value: Node) -> Node:
        """The sum over the lanes."""
        return self._summed("total", value, value.lanes) if value.lanes > 1 else value

    def moving_sum(self, value: Node, count: int) -> Node:
        """The sum of the last ``count`` samples, this one included."""
        if value.lanes > 1:
            raise InputError("moving_sum takes one lane; apply g.total first")
        return self._summed("moving_sum", value, count) if count > 1 else value

    def saturate(self, value: Operand, format: Format) -> Node:
        """Force a value into ``format``. Doubles pass through."""
        node = value if isinstance(value, Node) else self._constant([value], format.frac)
        if not self.fixed:
            return node
        node = self._truncated(node, format.frac)
        if node.format.low >= format.low and node.format.high <= format.high:
            return node
        bounds = (self._constant([bound], format.frac) for bound in (format.low, format.high))
        return self._node("clip", (self._padded(node, format.frac), *bounds), format)

    def narrowed(self, value: Node) -> Node:
        """``value`` in the multiplier's narrow port, so that the other factor keeps all of its bits."""
        given = value.format
        return self.saturate(value, Format.word(NARROW_PORT, frac_for(given.low, given.high, NARROW_PORT)))

    def combine(self, op: Op, *operands: Operand) -> Node:
        args = self._aligned(*operands)
        lows, highs = [arg.format.low for arg in args], [arg.format.high for arg in args]
        match op:
            case "less":
                return self._node(op, args, Format(0, 1, 0))
            case "add":
                low, high = sum(lows), sum(highs)
            case "sub":
                low, high = lows[0] - highs[1], highs[0] - lows[1]
            case "min":
                low, high = min(lows), min(highs)
            case "max":
                low, high = max(lows), max(highs)
            case _:
                low, high = (min(max(ends[0], ends[1]), ends[2]) for ends in (lows, highs))
        return self._sum_like(op, args, Format.covering(low, high, args[0].format.frac))

    def multiply(self, a: Node, other: Operand) -> Node:
        if not isinstance(other, Node):
            if self.fixed:
                other = round_to_bits(other, NARROW_PORT)
            mantissa, exponent = math.frexp(other)
            if mantissa == 0.5:
                return self._shifted(a, exponent - 1)
            other = self.constants([other])
        wide, narrow = sorted((a, other), key=lambda node: -node.format.signed_width)
        wide = self._truncated(wide, wide.format.frac - (wide.format.signed_width - WIDE_PORT))
        narrow = self._truncated(narrow, narrow.format.frac - (narrow.format.signed_width - NARROW_PORT))
        corners = [
            x * y
            for x in (wide.format.low, wide.format.high)
            for y in (narrow.format.low, narrow.format.high)
        ]
        low, high = min(corners), max(corners)
        frac = min(wide.format.frac + narrow.format.frac, frac_for(low, high, WORD), self._finest)
        return self._node("mul", (wide, narrow), Format.covering(low, high, frac))

    def divide(self, a: Node, b: Node) -> Node:
        if self.fixed:
            raise InputError("The gateware has no divider; multiply by signals.inverse_ref or by a constant")
        return self._node("div", (a, b), _UNFORMATTED)

    def live_nodes(self) -> list[Node]:
        """The nodes that an output depends on, now or through a state, in an order that can be evaluated."""
        live: set[Node] = set()
        waiting = [*self.outputs.values(), *self.inputs.values()]
        while waiting:
            node = waiting.pop()
            if node not in live:
                if node.op == "state" and node.next is None:
                    raise InputError(f"The state {node.name} is never updated; call its update()")
                live.add(node)
                waiting += [*node.args, *node.written] if node.next is None else [node.next]
        return [node for node in self._nodes if node in live]

    def _node(
        self, op: Op, args: tuple[Node, ...], format: Format, name: str = "", values: tuple[float, ...] = ()
    ) -> Node:
        lanes = {arg.lanes for arg in args} - {1}
        if len(lanes) > 1:
            raise InputError(f"Cannot {op} values of {sorted(lanes)} lanes")
        if not self.fixed and op != "input":
            format = _UNFORMATTED
        self._nodes.append(
            Node(self, op, args, format, max(lanes, default=max(1, len(values))), name, values)
        )
        return self._nodes[-1]

    def _constant(self, values: Sequence[float], frac: int) -> Node:
        raw = [round(math.ldexp(value, frac)) for value in values]
        exact = tuple(math.ldexp(n, -frac) for n in raw) if self.fixed else tuple(map(float, values))
        return self._node("const", (), Format(min(raw), max(raw), frac), values=exact)

    def _aligned(self, *operands: Operand) -> tuple[Node, ...]:
        """Bring operands to one binary point, keeping a word's worth of the largest, or all of a state."""
        nodes = [x for x in operands if isinstance(x, Node)]
        numbers = [x for x in operands if not isinstance(x, Node)]
        size = max([max(-x.format.low, x.format.high) for x in nodes] + [abs(x) for x in numbers])
        finest = max([x.format.frac for x in nodes] + [min(_frac_of(x), self._finest) for x in numbers])
        frac = max([min(finest, frac_for(0, size, WORD))] + [x.format.frac for x in nodes if x.accumulates])
        return tuple(
            self._padded(self._truncated(x, frac), frac) if isinstance(x, Node) else self._constant([x], frac)
            for x in operands
        )

    def _sum_like(self, op: Op, args: tuple[Node, ...], format: Format) -> Node:
        node = self._node(op, args, format)
        node.accumulates = any(arg.accumulates for arg in args)
        return node

    def _summed(self, op: Op, value: Node, count: int) -> Node:
        given = value.format
        format = Format(min(given.raw_min, 0) * count, max(given.raw_max, 0) * count, given.frac)
        node = self._node(op, (value,), format)
        node.lanes, node.count = 1, count
        return node

    def _shifted(self, value: Node, bits: int) -> Node:
        given = value.format
        node = self._node("shift", (value,), Format(given.raw_min, given.raw_max, given.frac - bits))
        node.count = bits
        return node

    def _truncated(self, value: Node, frac: int) -> Node:
        return self._moved(value, frac) if frac < value.format.frac else value

    def _padded(self, value: Node, frac: int) -> Node:
        return self._moved(value, frac) if frac > value.format.frac else value

    def _moved(self, value: Node, frac: int) -> Node:
        if not self.fixed:
            return value
        return self._sum_like(
            "truncate", (value,), Format.covering(value.format.low, value.format.high, frac)
        )


def _frac_of(number: float) -> int:
    return float(number).as_integer_ratio()[1].bit_length() - 1
