"""Memory for a law's graph: values that it looks up by an index."""

from .graph import STATE_BITS, Graph, Node, Operand
from .number_format import Format, frac_for


class Table:
    """At least ``size`` values, all zero at first. A sample reads what earlier samples wrote.

    ``size`` is rounded up to a power of two. An index is rounded down, and wraps around it.
    """

    def __init__(self, g: Graph, name: str, size: int, limit: float) -> None:
        self._g, format = g, Format.word(STATE_BITS, frac_for(-limit, 0, STATE_BITS))
        self._node = g.add(
            Node(g, "table", count=1 << max(size - 1, 1).bit_length(), name=name, format=format)
        )

    def read(self, index: Node) -> Node:
        return self._g.combine("read", self._node, index)

    def write(self, index: Node, value: Operand) -> None:
        """Once for each table. The value saturates at the table's limit."""
        self._node.written = index, self._g.saturate(value, self._node.format)


class History:
    """A signal's last ``longest`` samples, where they are too many for ``Graph.previous``."""

    def __init__(self, g: Graph, name: str, longest: int, limit: float) -> None:
        self._table, size = Table(g, name, longest, limit), 1 << max(longest - 1, 1).bit_length()
        self._now = g.bounded(f"{name}_place", size - 1)
        self._now.update(g.select(self._now < size - 1, self._now + 1, 0))

    def ago(self, samples: Operand) -> Node:
        """From 1 to ``longest`` samples."""
        return self._table.read(self._now - samples)

    def record(self, value: Operand) -> None:
        self._table.write(self._now, value)
