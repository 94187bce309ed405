"""Instructions on an array of doubles, for NumPy and for the compiled engines. `flatten.py` writes them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .averaged_model import Array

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
    "mask": lambda a, b, c: np.int64(a) & np.int64(b),
    "by_sign": lambda a, b, c: np.where(a < 0, b, c),
}
# With n = [a] & [c]: `load` copies slot b + n to its target, and `store` copies slot b to its target + n.
INDEXED = ("load", "store")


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

    def slot(self, value: float = 0.0) -> int:
        self.initial.append(value)
        return len(self.initial) - 1

    def table(self, size: int) -> int:
        self.initial += [0.0] * size
        return len(self.initial) - size

    def state(self, name: str, value: float = 0.0) -> int:
        slot = self.slot(value)
        self.states[slot] = name
        return slot

    def emit(self, operation: str, a: int, b: int = 0, c: int = 0) -> int:
        self.code.append((operation, self.slot(), a, b, c))
        return len(self.initial) - 1

    def finish(self, stores: list[tuple[int, int, int, int]], updates: list[tuple[int, int]]) -> None:
        """End the sample: ``stores`` are (table, index, value, mask), and ``updates`` (state, value)."""

        def settled(slot: int) -> int:
            """States change together, so whatever is read after the first change must be a copy."""
            return self.emit("copy", slot) if slot in self.states else slot

        self.outputs = {name: settled(slot) for name, slot in self.outputs.items()}
        updates = [(target, settled(source)) for target, source in updates]
        self.code += [("store", *store) for store in stores]
        self.code += [("copy", target, source, 0, 0) for target, source in updates]
