"""A control law as a graph of arithmetic, built by running ordinary Python on :class:`Node` objects.

A graph holds only equations. `program/` chooses their number formats and compiles them for the processor.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeVar, cast

from .errors import InputError
from .number_format import FLAG, Format, frac_for

T = TypeVar("T")
STATE_BITS = 32
_MARGIN = 1 / 64  # for rounding
_FILTER_RESOLUTION = 2.0**-13  # the least error that must still move a filter

Op = Literal[
    "input", "const", "state", "previous", "add", "sub", "mul", "div", "min", "max", "clip", "less",
    "select", "floor", "moving_sum", "table", "read", "narrowed", "lanes",
]  # fmt: skip


@dataclass(eq=False, repr=False)
class Node:
    """One value per sample. Flags, which are 0 or 1, combine with ``&``, ``|``, ``^`` and ``~``."""

    graph: "Graph"
    op: Op
    args: tuple["Node", ...] = ()
    value: float = 0.0  # of a constant; the first of an input or a state
    count: int = 0  # samples, or a table's entries
    name: str = ""
    is_flag: bool = False
    format: Format = FLAG  # of an input; the range of a state or a table
    resolution: float = math.inf  # the least change that a state must keep
    floating: bool = False  # an input whose binary point may differ from program to program
    saturates: bool = False
    next: "Node | None" = None
    written: tuple["Node", ...] = ()  # the index and the value that a table stores after each sample

    @property
    def lanes(self) -> int:
        return len(self.args) if self.op == "lanes" else 1

    def named(self, name: str) -> "Node":
        """Label the node in the program's listing."""
        self.name = self.name or name
        return self

    def update(self, value: "Operand") -> None:
        """Set what a state holds at the next sample. It saturates at the state's limit."""
        g, value = self.graph, self.graph.node(value)
        states = self.args if self.op == "lanes" else (self,)
        if any(state.op != "state" or state.next is not None for state in states):
            raise InputError(f"{self.name or self.op}: only a state can be updated, and only once")
        if value.lanes not in (1, self.lanes):
            raise InputError(f"{self.name}: has {self.lanes} lanes, but its update has {value.lanes}")
        for lane, state in enumerate(states):
            own = value.args[lane] if value.op == "lanes" else value
            state.next = g.saturate(own, state.format) if state.saturates else own

    def __add__(self, other: "Operand") -> "Node":
        return self.graph.combine("add", self, other)

    def __sub__(self, other: "Operand") -> "Node":
        return self.graph.combine("sub", self, other)

    def __rsub__(self, other: "Operand") -> "Node":
        return self.graph.combine("sub", other, self)

    def __neg__(self) -> "Node":
        return 0 - self

    def __abs__(self) -> "Node":
        return self.graph.maximum(self, -self)

    def __mul__(self, other: "Operand") -> "Node":
        return self.graph.multiply(self, other)

    def __truediv__(self, other: "Operand") -> "Node":
        return self.graph.divide(self, other) if isinstance(other, Node) else self * (1 / other)

    def __lt__(self, other: "Operand") -> "Node":
        return self.graph.combine("less", self, other)

    def __gt__(self, other: "Operand") -> "Node":
        return self.graph.combine("less", other, self)

    def __invert__(self) -> "Node":
        return self.graph.select(self, 0, 1)

    def __and__(self, other: "Operand") -> "Node":
        return self.graph.select(self, other, 0)

    def __or__(self, other: "Operand") -> "Node":
        return self.graph.select(self, 1, other)

    def __xor__(self, other: "Node") -> "Node":
        return self.graph.select(self, ~other, other)

    def __bool__(self) -> bool:
        raise InputError("A node has no value while the law is being built; use g.select in place of `if`")

    __radd__ = __add__
    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods above


Operand = Node | float


class Graph:
    """Collects nodes. With ``fixed=False`` nothing saturates by itself, and division is allowed."""

    def __init__(self, *, fixed: bool, guarded: bool = True) -> None:
        self.guarded = guarded  # or else without what rests in healthy running, for the stability analysis
        self.fixed = fixed
        self.inputs: dict[str, Node] = {}
        self.outputs: dict[str, Node] = {}
        self.output_formats: dict[str, Format] = {}
        self.extras: dict[str, Operand] = {}  # what a law publishes besides its duties
        self._shared: dict[object, object] = {}
        self._nodes: list[Node] = []
        self._known: dict[tuple[object, ...], Node] = {}

    def input(self, name: str, format: Format, *, initial: float = 0.0, floating: bool = False) -> Node:
        """A tape holds ``initial`` until it is given a value."""
        if self.fixed:
            initial = math.ldexp(round(math.ldexp(initial, format.frac)), -format.frac)
        node = Node(self, "input", value=initial, name=name, is_flag=format == FLAG, format=format)
        node.floating = floating
        self.inputs[name] = self.add(node)
        return node

    def output(self, name: str, value: Operand, format: Format) -> Node:
        self.outputs[name], self.output_formats[name] = self.saturate(value, format), format
        return self.outputs[name]

    def state(
        self,
        name: str,
        limit: float,
        *,
        initial: float = 0.0,
        lanes: int = 1,
        bits: int = STATE_BITS,
        resolution: float = math.inf,
    ) -> Node:
        """A value kept from sample to sample. In fixed point it saturates at ``limit``, rounded up to 2^n.

        ``resolution`` is for a state that moves very slowly: the least change that it must keep.
        """
        format = Format.word(STATE_BITS, frac_for(-limit, 0, STATE_BITS))
        if bits > STATE_BITS:
            resolution = min(resolution, math.ldexp(-format.low, 1 - bits))
        states = [
            self.add(
                Node(
                    self,
                    "state",
                    value=initial,
                    name=name,
                    format=format,
                    resolution=resolution,
                    saturates=True,
                )
            )
            for _ in range(lanes)
        ]
        return self._lanes(states).named(name)

    def bounded(self, name: str, limit: float, *, initial: float = 0.0, resolution: float = math.inf) -> Node:
        """A state whose own equation keeps it under ``limit`` for any input, so it need not saturate."""
        state = self.state(name, limit * (1 + _MARGIN), initial=initial, resolution=resolution)
        state.saturates = False
        return state

    def flag(self, name: str) -> Node:
        """A state that is a flag, and at first clear."""
        return self.add(Node(self, "state", name=name, is_flag=True))

    def lowpass(
        self,
        name: str,
        value: Node,
        alpha: float,
        *,
        running: Node | None = None,
        otherwise: Operand = 0.0,
        initial: float = 0.0,
    ) -> Node:
        """``y += alpha (value − y)``, as of the sample before. Unless ``running``, y is ``otherwise``."""
        between = value, self.node(otherwise)  # it cannot leave their range, so it needs no limit
        y = self.add(Node(self, "state", between, initial, name=name, resolution=alpha * _FILTER_RESOLUTION))
        moved = y + (value - y) * alpha
        y.next = moved if running is None else self.select(running, moved, otherwise)
        return y

    def previous(self, value: Node, samples: int = 1) -> Node:
        """``value`` as it was that many samples ago, and 0 until then."""
        unchanged = not samples or (value.op == "const" and not value.value)
        return value if unchanged else self._apply("previous", value, count=samples)

    def delayed(self, name: str, value: Node, limit: float, *, bits: int = 25) -> Node:
        """``value`` as of the sample before, saturated as a state is."""
        held = self.state(name, limit, bits=bits)
        held.update(value)
        return held

    def once(self, key: object, make: Callable[[], T]) -> T:
        """The same result for every caller with ``key``: states that one part reads and another updates."""
        if key not in self._shared:
            self._shared[key] = make()
        return cast(T, self._shared[key])

    def constants(self, values: Sequence[float]) -> Node:
        """One coefficient for each lane."""
        return self._lanes([self.node(value) for value in values])

    def clip(self, value: Operand, low: Operand, high: Operand) -> Node:
        return self.combine("clip", value, low, high)

    def minimum(self, a: Operand, b: Operand) -> Node:
        return self.combine("min", a, b)

    def maximum(self, a: Operand, b: Operand) -> Node:
        return self.combine("max", a, b)

    def select(self, flag: Node, if_set: Operand, if_clear: Operand) -> Node:
        """``if_set`` where ``flag`` is not zero, else ``if_clear``."""
        return self._apply("select", flag, if_set, if_clear)

    def floor(self, value: Node) -> Node:
        return self._apply("floor", value)

    def fraction(self, value: Node) -> Node:
        """``value`` less the whole number below it."""
        return value - self.floor(value)

    def total(self, value: Node) -> Node:
        """The sum over the lanes."""
        return sum(value.args[1:], value.args[0]) if value.op == "lanes" else value

    def moving_sum(self, value: Node, count: int) -> Node:
        """The sum of the last ``count`` samples, this one included."""
        if value.lanes > 1:
            raise InputError("moving_sum takes one lane; apply g.total first")
        return self._apply("moving_sum", value, count=count) if count > 1 else value

    def saturate(self, value: Operand, format: Format) -> Node:
        """Keep a value within what ``format`` holds once it is truncated. Doubles pass through."""
        node = self.node(value)
        if not self.fixed or (node.is_flag and format.low <= 0 and format.high >= 1):
            return node
        beyond = math.ldexp(format.raw_max + 1, -format.frac)
        return self.clip(node, format.low, math.nextafter(beyond, -math.inf))

    def narrowed(self, value: Node) -> Node:
        """``value``, as the factor whose low bits matter less, so that the other keeps more of its own."""
        return self._apply("narrowed", value) if self.fixed else value

    @contextmanager
    def resolving(self, frac: int) -> Iterator[None]:
        """No effect, since fewer bits save nothing on a processor."""
        yield

    def combine(self, op: Op, *operands: Operand) -> Node:
        return self._apply(op, *operands)

    def multiply(self, a: Node, other: Operand) -> Node:
        return self._apply("mul", a, other)

    def divide(self, a: Node, b: Node) -> Node:
        if self.fixed:
            raise InputError("The gateware has no divider; multiply by signals.inverse_ref or by a constant")
        return self._apply("div", a, b)

    def live_nodes(self) -> list[Node]:
        """The nodes that an output depends on, now or through a state, in an order that can be evaluated."""
        live: set[Node] = set()
        waiting = [*self.outputs.values(), *self.inputs.values()]
        while waiting:
            node = waiting.pop()
            if node not in live:
                if node.op == "state" and node.next is None:
                    raise InputError(f"The state {node.name} is never updated; call its update()")
                if node.op == "lanes":
                    raise InputError(f"An output has {node.lanes} lanes; apply g.total first")
                live.add(node)
                waiting += [*node.args, *node.written, *([] if node.next is None else [node.next])]
        return [node for node in self._nodes if node in live]

    def node(self, operand: Operand) -> Node:
        """A node as it is, or a number as a constant."""
        if isinstance(operand, Node):
            return operand
        if (key := ("const", float(operand))) not in self._known:
            self._known[key] = self.add(Node(self, "const", value=float(operand), is_flag=operand in (0, 1)))
        return self._known[key]

    def add(self, node: Node) -> Node:
        self._nodes.append(node)
        return node

    def _lanes(self, nodes: Sequence[Node]) -> Node:
        return Node(self, "lanes", tuple(nodes)) if len(nodes) > 1 else nodes[0]

    def _apply(self, op: Op, *operands: Operand, count: int = 0) -> Node:
        """Lane by lane. An operation that the graph has already is not made again."""
        args = tuple(map(self.node, operands))
        if lanes := {arg.lanes for arg in args} - {1}:
            if len(lanes) > 1:
                raise InputError(f"Cannot {op} values of {sorted(lanes)} lanes")
            columns = [arg.args if arg.op == "lanes" else (arg,) * max(lanes) for arg in args]
            return self._lanes([self._apply(op, *row, count=count) for row in zip(*columns, strict=True)])
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        if (key := (op, args, count)) not in self._known:
            passed_on = {"select": args[1:], "previous": args}.get(op)
            is_flag = all(arg.is_flag for arg in passed_on) if passed_on else op == "less"
            self._known[key] = self.add(Node(self, op, args, count=count, is_flag=is_flag))
        return self._known[key]

    def _simplified(self, op: Op, args: tuple[Node, ...]) -> Node | None:
        numbers = [arg.value if arg.op == "const" else None for arg in args]
        match op, *numbers:
            case ("add" | "sub", _, 0) | ("mul" | "div", _, 1) | ("mul", 0, _):
                return args[0]
            case ("add", 0, _) | ("mul", 1, _) | ("mul", _, 0):
                return args[1]
            case "select", float(flag), _, _:
                return args[1] if flag else args[2]
            case "select", _, _, _ if args[1] is args[2]:
                return args[1]
            case "select", _, 1, 0 if args[0].is_flag:
                return args[0]
            case "sub", 1, None if args[1].is_flag:
                return ~args[1]
            case "max", None, 0 if args[0].is_flag:
                return args[0]
            case "min" | "max", None, None if args[0].is_flag and args[1].is_flag:
                return args[0] & args[1] if op == "min" else args[0] | args[1]
        return None
