"""Decides on which clock each node of a law's graph is computed, and by what."""

from collections.abc import Collection
from functools import cached_property, lru_cache

from controller_dsp.graph import Graph, Node

from .scheduling.annealing import anneal
from .scheduling.chaining import Chains
from .scheduling.jobs import DUTIES
from .scheduling.placement import Placement
from .scheduling.rewriting import lowered, retimed
from .scheduling.views import WIRING, cone, source

__all__ = ["DUTIES", "WIRING", "Schedule", "schedule_of", "source"]

READ_LATENCY = 2  # the RAM's own register, and one after it


class Schedule:
    """Step 1 is the clock after the start.

    With hardware of its own for each node, the graph would be done in the fewest steps. Any more that
    ``duty_step`` and ``last_step`` allow are spent on sharing hardware.

    Attributes
    ----------
    graph : Graph
        Rewritten for the hardware. The other attributes are about its nodes.
    latency : dict
        Clocks from a node's operands to its value, if it shares nothing.
    earliest : dict
        The step from which it would then be valid. Lane ``i`` of a node with lanes is valid ``i`` steps
        later, and only on that step.
    duty_step, last_step : int
        When the duties are stored, and when the other outputs are.
    """

    def __init__(
        self, graph: Graph, *, duty_step: int = 1, last_step: int = 1, ahead: Collection[str] = ()
    ) -> None:
        self.graph = graph = lowered(retimed(graph, DUTIES, ahead), DUTIES)
        self.nodes = graph.live_nodes()
        self.duties = [graph.outputs[name] for name in DUTIES if name in graph.outputs]
        self.urgent = cone(self.duties)
        self.chains = Chains(self.nodes, self.urgent)
        self.latency = {node: self._latency(node) for node in self.nodes}
        self.earliest: dict[Node, int] = {}
        for node in self.nodes:
            # Lanes come from memories, which take a clock to read.
            step = max((self.earliest[arg] for arg in node.args), default=1 + (node.lanes > 1))
            self.earliest[node] = step + self.latency[node]

        laned = [node for node in self.nodes if node.lanes > 1]
        # No lane of a state is overwritten before the last node has read it.
        stored = [node.next for node in laned if node.next is not None]
        self.lane_store_step = max((self.earliest[node] for node in laned + stored), default=0)
        lanes = max((node.lanes for node in laned), default=0)
        self.duty_step = max([duty_step, *(self.earliest[node] for node in self.duties)])
        self.last_step = max(last_step, self.duty_step, self.lane_store_step + lanes, *self.earliest.values())

    @cached_property
    def placement(self) -> Placement:
        """It takes seconds to find, and no step above depends on it."""
        placement = Placement(self)
        anneal(placement)
        return placement

    @property
    def ready(self) -> dict[Node, int]:
        """The step on which each node's value first appears."""
        return {node: self.placement.ready_of(node) for node in self.nodes}

    @property
    def multipliers(self) -> list[list[Node]]:
        """The one-lane products that take turns on each multiplier. One with lanes has its own."""
        products: dict[object, list[Node]] = {}
        for job in self.placement.jobs.values():
            if job.node.op == "mul" and job.node.lanes == 1:
                products.setdefault(job.unit or job, []).append(job.node)
        return list(products.values())

    def _latency(self, node: Node) -> int:
        if node.op in WIRING or not node.args or node in self.chains.chained:
            return 0
        if node.op == "mul":  # logic or a memory before it needs the DSP48E1's input registers
            return 1 + (node.lanes > 1 or any(source(arg) in self.chains.chained for arg in node.args))
        return {"total": node.count, "read": READ_LATENCY}.get(node.op, 1)


@lru_cache(maxsize=8)
def schedule_of(
    graph: Graph, duty_step: int = 1, last_step: int = 1, ahead: tuple[str, ...] = ()
) -> Schedule:
    """For a finished graph. A study of many short runs would otherwise spend most of its time here."""
    return Schedule(graph, duty_step=duty_step, last_step=last_step, ahead=ahead)
