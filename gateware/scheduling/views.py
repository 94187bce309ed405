"""A shift or a truncation is only wiring: a view of the bits that another node holds."""

from collections.abc import Iterable
from typing import NamedTuple

from amaranth import Value

from controller_dsp.graph import Node

WIRING = ("shift", "truncate")


class View(NamedTuple):
    """The raw value ``source >> dropped << padded``."""

    source: Node
    dropped: int
    padded: int

    @property
    def constant(self) -> int:
        return raw(self.source.values[0], self.source) >> self.dropped << self.padded


def source(node: Node) -> Node:
    """The node that holds the bits of ``node``, which may only shift or truncate them."""
    return source(node.args[0]) if node.op in WIRING else node


def view(node: Node) -> View:
    if node.op not in WIRING:
        return View(node, 0, 0)
    inner = view(node.args[0])
    padded = inner.padded + (0 if node.op == "shift" else node.format.frac - node.args[0].format.frac)
    return View(inner.source, inner.dropped + max(-padded, 0), max(padded, 0))


def seen_through(seen: View, bits: Value) -> Value:
    """``bits`` are the source's."""
    bits = bits.shift_right(seen.dropped) if seen.dropped else bits
    return bits.shift_left(seen.padded) if seen.padded else bits


def cone(ends: Iterable[Node]) -> set[Node]:
    """``ends``, and all that they depend on within one sample."""
    found, waiting = set[Node](), list(ends)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.args
    return found


def raw(value: float, node: Node) -> int:
    return int(value * 2.0**node.format.frac)
