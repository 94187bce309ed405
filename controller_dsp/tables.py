"""Memory for a law's graph: values that it looks up by an index, and signals' earlier samples."""

from .graph import WORD, Graph, Node, Operand
from .number_format import Format, frac_for


class Table:
    """At least ``size`` values in RAM, all zero at power-up. A sample reads what earlier samples wrote.

    ``size`` is rounded up to a power of two, and an index wraps around it. An index with lanes reads lanes.
    """

    def __init__(self, g: Graph, name: str, size: int, limit: float, bits: int = WORD) -> None:
        self._g = g
        self._node = g._node("table", (), Format.word(bits, frac_for(-limit, 0, bits)), name=name)
        self._node.count = 1 << max(size - 1, 1).bit_length()

    def read(self, index: Node) -> Node:
        node = self._g._node("read", (self._node, self._g._truncated(index, 0)), self._node.format)
        node.accumulates = True
        return node

    def write(self, index: Node, value: Operand) -> None:
        """Once for each table. The value saturates at the table's limit."""
        g, format = self._g, self._node.format
        self._node.written = g._truncated(index, 0), g._padded(g.saturate(value, format), format.frac)


class SampleCount:
    """Counts samples, and so gives every :class:`History` of up to ``longest`` samples its place."""

    def __init__(self, g: Graph, longest: int) -> None:
        self.graph, bits = g, longest.bit_length()
        self.now = g.state("sample_count", 1 << bits, bits=bits + 1)
        self.now.update(g.select(self.now < (1 << bits) - 1, self.now + 1, 0))


class History:
    """A signal's last ``longest`` samples."""

    def __init__(self, count: SampleCount, name: str, longest: int, limit: float, bits: int = WORD) -> None:
        self._now = count.now
        self._table = Table(count.graph, name, longest, limit, bits)

    def ago(self, samples: Operand) -> Node:
        """From 1 to ``longest`` samples."""
        return self._table.read(self._now - samples)

    def record(self, value: Operand) -> None:
        self._table.write(self._now, value)
