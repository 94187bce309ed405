"""A graph flattened into instructions on an array of doubles, for NumPy and for the compiled engines.

Doubles hold every fixed-point value and product exactly, so with truncation the result is bit-true.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .averaged_model import Array
from .errors import InputError
from .graph import Graph, Node

# Each writes f(a, b, c). `sim/native/tape.hpp` has the same operations in the same order.
OPERATIONS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "copy": lambda a, b, c: a,
    "add": lambda a, b, c: a + b,
    "sub": lambda a, b, c: a - b,
    "mul": lambda a, b, c: a * b,
    "div": lambda a, b, c: a / b,
    "min": lambda a, b, c: np.minimum(a, b),
    "max": lambda a, b, c: np.maximum(a, b),
    "clip": lambda a, b, c: np.minimum(np.maximum(a, b), c),
    "less": lambda a, b, c: a < b,
    "select": lambda a, b, c: np.where(a != 0, b, c),
    "truncate": lambda a, b, c: np.floor(a * b) * c,
}
# With n = [a] & [c]: `load` copies slot b + n to its target, and `store` copies slot b to its target + n.
INDEXED = ("load", "store")
_EXACT_BITS = 53


@dataclass
class Tape:
    """``code`` holds (operation, target, a, b, c); the last four index a memory, at first ``initial``."""

    code: list[tuple[str, int, int, int, int]] = field(default_factory=list)
    initial: list[float] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    states: dict[int, str] = field(default_factory=dict)

    def memory(self, batch: int = 1) -> Array:
        """Fresh memory for ``batch`` independent evaluations, one in each column."""
        return np.repeat(np.array(self.initial)[:, None], batch, axis=1)

    def step(self, memory: Array, **inputs: Any) -> dict[str, Array]:
        """Evaluate one sample in place. Inputs that are left out keep their last value."""
        for name, value in inputs.items():
            memory[self.inputs[name]] = value
        for operation, target, a, b, c in self.code:
            if operation in INDEXED:
                offset = memory[a].astype(int) & memory[c].astype(int)
                columns = np.indices(offset.shape)
                if operation == "load":
                    memory[target] = memory[b + offset, *columns]
                else:
                    memory[target + offset, *columns] = memory[b]
            else:
                memory[target] = OPERATIONS[operation](memory[a], memory[b], memory[c])
        return {name: memory[slot].copy() for name, slot in self.outputs.items()}

    def _slot(self, value: float = 0.0) -> int:
        self.initial.append(value)
        return len(self.initial) - 1

    def _table(self, size: int) -> int:
        self.initial += [0.0] * size
        return len(self.initial) - size

    def _state(self, name: str, value: float) -> int:
        slot = self._slot(value)
        self.states[slot] = name
        return slot

    def _emit(self, operation: str, a: int, b: int = 0, c: int = 0) -> int:
        self.code.append((operation, self._slot(), a, b, c))
        return len(self.initial) - 1

    def _sum(self, slots: list[int]) -> int:
        total = slots[0]
        for slot in slots[1:]:
            total = self._emit("add", total, slot)
        return total


def flatten(graph: Graph) -> Tape:
    tape = Tape()
    slots: dict[Node, list[int]] = {}
    updates: list[tuple[int, int]] = []

    def lane_of(node: Node, lane: int) -> int:
        return slots[node][lane if node.lanes > 1 else 0]

    def evaluate(node: Node, lane: int) -> int:
        args = [lane_of(arg, lane) for arg in node.args]
        match node.op:
            case "input":
                return tape._slot(node.values[0])
            case "const":
                return tape._slot(node.values[lane])
            case "state":
                return tape._state(node.name, node.values[0])
            case "total":
                return tape._sum(slots[node.args[0]])
            case "moving_sum":
                taps = args + [tape._state("moving_sum", 0.0) for _ in range(node.count - 1)]
                updates.extend(zip(taps[1:], taps, strict=False))
                return tape._sum(taps)
            case "table":
                return tape._table(node.count)
            case "read":
                return tape._emit("load", args[1], args[0], tape._slot(node.args[0].count - 1))
            case "shift":
                return tape._emit("mul", args[0], tape._slot(math.ldexp(1, node.count)))
        value = args[0] if node.op == "truncate" else tape._emit(node.op, *args)
        if not graph.fixed and node.op == "truncate":
            return tape._emit("truncate", value, tape._slot(1.0), tape._slot(1.0))
        if graph.fixed and node.op in ("mul", "truncate"):
            exact_frac = sum(arg.format.frac for arg in node.args)
            if node.format.frac < exact_frac:
                scale = math.ldexp(1, node.format.frac)
                return tape._emit("truncate", value, tape._slot(scale), tape._slot(1 / scale))
        return value

    nodes = graph.live_nodes()
    for node in nodes:
        if node.format.signed_width > _EXACT_BITS:
            raise InputError(
                f"{node.name or node.op} needs {node.format}, over {_EXACT_BITS} bits; clip its operands"
            )
        slots[node] = [evaluate(node, lane) for lane in range(node.lanes)]
    stores = []
    for node in nodes:
        if node.next is not None:
            updates += [(slot, lane_of(node.next, lane)) for lane, slot in enumerate(slots[node])]
        if node.written:
            index, value = (slots[part][0] for part in node.written)
            stores.append(("store", slots[node][0], index, value, tape._slot(node.count - 1)))

    def settled(slot: int) -> int:
        """States change together, so whatever is read after the first change must be a copy."""
        return tape._emit("copy", slot) if slot in tape.states else slot

    tape.inputs = {name: slots[node][0] for name, node in graph.inputs.items()}
    tape.outputs = {name: settled(slots[node][0]) for name, node in graph.outputs.items()}
    updates = [(target, settled(source)) for target, source in updates]
    tape.code += stores + [("copy", target, source, 0, 0) for target, source in updates]
    return tape
