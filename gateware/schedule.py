"""Decides on which clock each node of a law's graph is computed, and on which multiplier."""

from collections import defaultdict

from controller_dsp.graph import Graph, Node

MULTIPLIER_LATENCY = 3  # operand register, product register, result register
SHARED_MULTIPLIERS = 3
DUTIES = ("d_dc", "d_ac")
WIRING = ("shift", "truncate")


def latency(node: Node) -> int:
    """Clocks from a node's operands to its value."""
    if node.op == "mul":
        return MULTIPLIER_LATENCY
    if node.op == "total":
        return node.count
    return 0 if node.op in WIRING or not node.args else 1


class Schedule:
    """List scheduling, with whatever leads to the duties first. Step 1 is the clock after the start.

    Attributes
    ----------
    ready : dict
        The step from which a node is valid. Lane ``i`` of a node with lanes is valid on ``ready + i`` only.
    multiplier : dict
        The shared multiplier of each one-lane product. A product with lanes has one to itself.
    duty_step, last_step : int
        When the duties are stored, and when the states and the other outputs are.
    """

    def __init__(self, graph: Graph) -> None:
        self.nodes = graph.live_nodes()
        self.ready: dict[Node, int] = {}
        self.multiplier: dict[Node, int] = {}
        duties = [graph.outputs[name] for name in DUTIES if name in graph.outputs]
        urgency = self._urgency(duties)
        issued: dict[int, int] = defaultdict(int)
        for node in sorted(self.nodes, key=lambda node: -urgency[node]):
            # Lanes come from memories, which take a clock to read.
            step = max((self.ready[arg] for arg in node.args), default=1 + (node.lanes > 1))
            if node.op == "mul" and node.lanes == 1:
                while issued[step] == SHARED_MULTIPLIERS:
                    step += 1
                self.multiplier[node] = issued[step]
                issued[step] += 1
            self.ready[node] = step + latency(node)

        self.duty_step = max((self.ready[node] for node in duties), default=1)
        laned = [node for node in self.nodes if node.lanes > 1]
        # No lane of a state is overwritten before the last node has read it.
        self.lane_store_step = max((self.ready[node] for node in laned), default=0)
        for node in laned:
            if node.next is not None:
                self.lane_store_step = max(self.lane_store_step, self.ready[node.next])
        lanes = max((node.lanes for node in laned), default=0)
        self.last_step = max(*self.ready.values(), self.lane_store_step + lanes)

    def _urgency(self, duties: list[Node]) -> dict[Node, int]:
        """The longest path from each node to an end; paths that end in a duty outweigh all others."""
        urgency = dict.fromkeys(self.nodes, 0) | dict.fromkeys(duties, MULTIPLIER_LATENCY * len(self.nodes))
        for node in reversed(self.nodes):
            for arg in node.args:
                urgency[arg] = max(urgency[arg], urgency[node] + latency(node))
        return urgency
