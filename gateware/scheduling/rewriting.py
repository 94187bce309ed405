"""Rewrites a graph into one that gives the same outputs, bit for bit, from less hardware."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace

from controller_dsp.graph import Graph, Node, Op
from controller_dsp.number_format import Format
from controller_dsp.tape import flatten

from .views import WIRING, cone, view

_STORAGE = ("input", "state", "table")
_WITH_A_PAST = ("moving_sum", "read")


class _Copy:
    """A new graph, in which no computation stands twice."""

    def __init__(self, old: Graph) -> None:
        self.old, self.graph = old, Graph(fixed=True)
        self.of: dict[Node, Node] = {}
        self._known: dict[Hashable, Node] = {}

    def add(self, node: Node, *args: Node) -> Node:
        """Like ``node``, on other operands."""
        new = replace(node, graph=self.graph, args=args, next=None, written=())
        if node.op not in _STORAGE and node.lanes == 1 and node.format.raw_min == node.format.raw_max:
            new = Node(self.graph, "const", (), node.format, values=(node.format.low,))
        key: Hashable = (new.op, new.args, new.format, new.values, new.count, new.lanes)
        if new.op in _STORAGE:
            key = new
        elif new.op in WIRING:
            key = (view(new), new.format)
        if key not in self._known:
            self._known[key] = new
            self.graph._nodes.append(new)
        return self._known[key].named(node.name)

    def make(self, op: Op, format: Format, *args: Node) -> Node:
        return self.add(Node(self.graph, op, (), format, max(arg.lanes for arg in args)), *args)

    def constant(self, format: Format) -> Node:
        return self.add(Node(self.graph, "const", (), format))

    def rebuild(self, rule: Callable[[Node, list[Node]], Node]) -> Graph:
        nodes = self.old.live_nodes()
        for node in nodes:
            self.of[node] = rule(node, [self.of[arg] for arg in node.args])
        for node in nodes:
            if node.op in _STORAGE:
                if node.next is not None:
                    self.of[node].next = self.make("truncate", node.format, self.of[node.next])
                self.of[node].written = tuple(self.of[part] for part in node.written)
        self.graph.inputs = {name: self.of[node] for name, node in self.old.inputs.items()}
        self.graph.outputs = {name: self.of[node] for name, node in self.old.outputs.items()}
        return self.graph


def retimed(graph: Graph, urgent: Collection[str], ahead: Collection[str]) -> Graph:
    """Whatever the ``urgent`` outputs need that the sample before already decides is computed then.

    The inputs named in ``ahead`` are given one sample before they count.
    """
    plain = _Copy(graph)
    graph = plain.rebuild(lambda node, args: plain.add(node, *args))
    nodes, needed = graph.live_nodes(), cone(graph.outputs[name] for name in urgent if name in graph.outputs)
    known = {graph.inputs[name] for name in ahead if name in graph.inputs}
    given = set(known)
    for node in nodes:
        computed = node.args and node.op not in _WITH_A_PAST and all(arg in known for arg in node.args)
        if node.lanes == 1 and (computed or node.op in ("const", "state")):
            known.add(node)
    needed &= known
    prepared = [n for n in nodes if n in given or (n in needed and n.args and n.op not in WIRING)]
    first = dict(zip(prepared, _first_values(graph, prepared), strict=True))

    copy, ports = _Copy(graph), {}

    def kept(node: Node, args: list[Node]) -> Node:
        if node in given:
            ports[node.name] = copy.add(node)
        if node not in first:
            return copy.add(node, *args)
        return copy.add(Node(graph, "state", (), node.format, name=node.name, values=(first[node],)))

    result = copy.rebuild(kept)
    coming: dict[Node, Node] = {}
    for node in (node for node in nodes if node in known):
        if node.next is not None:
            coming[node] = copy.of[node.next]
        elif node in given:
            coming[node] = ports[node.name]
        else:
            coming[node] = copy.add(node, *(coming[arg] for arg in node.args))
        if node in first:
            copy.of[node].next = coming[node]
    result.inputs |= ports
    return result


def _first_values(graph: Graph, nodes: list[Node]) -> list[float]:
    probe = Graph(fixed=True)
    probe._nodes, probe.outputs = graph._nodes, {str(index): node for index, node in enumerate(nodes)}
    tape = flatten(probe)
    memory = tape.memory()[:, 0]
    return [float(value) for value in tape.step(memory).values()]


def lowered(graph: Graph, urgent: Collection[str]) -> Graph:
    """Into the operations of a shared ALU. An urgent clip keeps its two comparisons side by side."""
    copy, hurried = _Copy(graph), cone(graph.outputs[name] for name in urgent if name in graph.outputs)
    flag = Format(0, 1, 0)

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "select" and args[0].format.width > 1:
            args[0] = copy.make("nonzero", flag, args[0])
        if node.op == "select" and _is_negation(args[1], of=args[2]):
            return copy.add(replace(node, op="negate_if"), args[0], args[2])
        if node.op == "max" and _is_negation(args[1], of=args[0]):
            zero = copy.constant(Format(0, 0, args[0].format.frac))
            return copy.add(replace(node, op="negate_if"), copy.make("less", flag, args[0], zero), args[0])
        if node.op != "clip" or is_saturation(node):
            return copy.add(node, *args)
        value, low, high = args
        if value.format.low >= low.format.high:
            return copy.add(replace(node, op="min"), value, high)
        if max(value.format.high, low.format.high) <= high.format.low:
            return copy.add(replace(node, op="max"), value, low)
        if node in hurried:
            return copy.add(node, *args)
        ends = (max(value.format.raw_min, low.format.raw_min), max(value.format.raw_max, low.format.raw_max))
        raised = copy.make("max", Format(*ends, node.format.frac), value, low)
        return copy.add(replace(node, op="min"), raised, high)

    return copy.rebuild(rule)


def is_saturation(node: Node) -> bool:
    """A clip to the ends of a signed word, or to any other pair of constants ``~c`` and ``c``."""
    if node.op != "clip":
        return False
    low, high = (arg.format for arg in node.args[1:])
    return low.raw_min == low.raw_max == ~high.raw_min == ~high.raw_max < 0


def _is_negation(node: Node, *, of: Node) -> bool:
    negation, dropped, padded = view(node)
    if (
        negation.op != "sub"
        or dropped
        or not negation.args[0].format.low == negation.args[0].format.high == 0
    ):
        return False
    inner = view(negation.args[1])
    return inner._replace(padded=inner.padded + padded) == view(of)
