"""Decides which operations need no register, because the next one fits into the same clock."""

from collections import defaultdict

from controller_dsp.graph import Node

from .rewriting import is_saturation
from .views import WIRING, source

# Rough delays with their wires, in nanoseconds of an ECP5, which is slower than a Kintex-7.
CLOCK = 7.5
_DELAYS = {
    "select": 1.5,
    "add": 3,
    "sub": 3,
    "less": 3,
    "negate_if": 3.5,
    "min": 4.5,
    "max": 4.5,
    "clip": 5.5,
}
_LUT, _SATURATION, _CONSTANT_BOUND = 1.0, 2.5, 1.0
OPERAND_SELECTOR = 3.0
SMALL = 3  # bits; such an operation is a LUT or two


def is_small(node: Node) -> bool:
    return all(n.format.width <= SMALL or source(n).op == "const" for n in (node, *node.args))


def delay(node: Node) -> float:
    """From its operands to its register."""
    if node.op in ("mul", "read"):
        return _LUT
    if node.op == "less" and node.args[1].format.low == node.args[1].format.high == 0:
        return 0
    if is_small(node) or node.op == "nonzero":
        return _LUT
    if is_saturation(node):
        return _SATURATION
    bounded = node.op in ("min", "max", "clip") and all(source(arg).op == "const" for arg in node.args[1:])
    return _DELAYS.get(node.op, _DELAYS["min"]) - bounded * _CONSTANT_BOUND


class Chains:
    """Chains the ``urgent`` nodes, those with the least slack first, and then flags."""

    def __init__(self, nodes: list[Node], urgent: set[Node]) -> None:
        self.chained: set[Node] = set()
        self._urgent = urgent
        self._users = defaultdict[Node, list[Node]](list)
        operations = [node for node in nodes if node.args and node.op not in WIRING]
        before, after = defaultdict[Node, float](float), defaultdict[Node, float](float)
        for node in operations:
            before[node] = max(before[source(arg)] for arg in node.args) + self._weight(node)
            for arg in node.args:
                self._users[source(arg)].append(node)
        for node in reversed(operations):
            after[node] = max(
                (after[u] + self._weight(u) for u in self._users[node] if u in urgent), default=0
            )
        for node in sorted(operations, key=lambda node: (node not in urgent, -before[node] - after[node])):
            if self._can_chain(node) and self.depth(node) + delay(node) + self._tail(node) <= CLOCK:
                self.chained.add(node)

    def depth(self, node: Node) -> float:
        """How late in the clock its operands settle."""
        return max((self.depth(s) + delay(s) for s in map(source, node.args) if s in self.chained), default=0)

    def leaves(self, node: Node) -> list[Node]:
        """The registers and constants that give ``node`` its value."""
        held = source(node)
        return [leaf for arg in held.args for leaf in self.leaves(arg)] if held in self.chained else [held]

    def _weight(self, node: Node) -> float:
        return CLOCK if node.op in ("mul", "read") else delay(node)

    def _can_chain(self, node: Node) -> bool:
        plain = node.lanes == 1 and (node.op in _DELAYS or node.op == "nonzero")
        return plain and (node in self._urgent or is_small(node))

    def _tail(self, node: Node) -> float:
        def through(user: Node) -> float:
            if user in self.chained:
                return delay(user) + self._tail(user)
            return (
                delay(user) if user in self._urgent or is_small(user) else max(delay(user), OPERAND_SELECTOR)
            )

        return max(map(through, self._users[node]), default=0)
