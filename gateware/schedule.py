"""Decides on which clock each node of a law's graph is computed, and on which multiplier."""

import math
from collections import defaultdict
from functools import lru_cache

from controller_dsp.graph import Graph, Node

from .operations import bits_between_bounds, is_constant

DUTIES = ("d_dc", "d_ac", "d_dc_step", "reversal_delay", "foretold_negative")  # they change together
WIRING = ("shift", "truncate")
MULTIPLIER_LATENCY = 3  # operand register, product register, result register
READ_LATENCY = 2  # the RAM's own register, and one after it
PRODUCTS_PER_MULTIPLIER = 4  # one LUT chooses between four operands
SELECTS_PER_CLOCK = 3
_WORTH_A_SECOND_CLOCK = 6  # LUTs


def source(node: Node) -> Node:
    """The node that holds the bits of ``node``, which may only shift or truncate them."""
    return source(node.args[0]) if node.op in WIRING else node


class Schedule:
    """List scheduling, with whatever leads to the duties first. Step 1 is the clock after the start.

    Attributes
    ----------
    latency : dict
        Clocks from a node's operands to its value.
    ready : dict
        The step from which a node is valid. Lane ``i`` of a node with lanes is valid on ``ready + i`` only.
    multipliers : list
        The one-lane products that take turns on each multiplier. A product with lanes has one to itself.
    duty_step, last_step : int
        When the duties are stored, and when the states and the other outputs are.
    """

    def __init__(self, graph: Graph) -> None:
        self.nodes = graph.live_nodes()
        duties = [graph.outputs[name] for name in DUTIES if name in graph.outputs]
        self.latency = self._latencies()
        self._split_clips(duties)
        self.ready: dict[Node, int] = {}
        pools = self._multiplier_pools()
        # A path that ends in a duty outweighs all others.
        urgency = self._paths(
            dict.fromkeys(self.nodes, 0) | dict.fromkeys(duties, sum(self.latency.values()))
        )
        for node in sorted(self.nodes, key=lambda node: -urgency[node]):
            # Lanes come from memories, which take a clock to read.
            step = max((self.ready[arg] for arg in node.args), default=1 + (node.lanes > 1))
            self.ready[node] = step + self.latency[node]
            if _takes_turns(node):
                self._take_a_turn(node, pools[_has_constant(node)])
        self.multipliers = [products for pool in pools.values() for products in pool]

        self.duty_step = max((self.ready[node] for node in duties), default=1)
        laned = [node for node in self.nodes if node.lanes > 1]
        # No lane of a state is overwritten before the last node has read it.
        self.lane_store_step = max((self.ready[node] for node in laned), default=0)
        for node in laned:
            if node.next is not None:
                self.lane_store_step = max(self.lane_store_step, self.ready[node.next])
        lanes = max((node.lanes for node in laned), default=0)
        self.last_step = max(*self.ready.values(), self.lane_store_step + lanes)

    def _latencies(self) -> dict[Node, int]:
        users = defaultdict[Node, list[Node]](list)
        for node in self.nodes:
            if node.op not in WIRING:
                for arg in node.args:
                    users[source(arg)].append(node)

        latencies, chained = {}, defaultdict[Node, int](int)
        for node in self.nodes:
            latencies[node] = {"mul": MULTIPLIER_LATENCY, "total": node.count, "read": READ_LATENCY}.get(
                node.op, 1
            )
            if node.op in WIRING or not node.args:
                latencies[node] = 0
            elif node.op == "select" and users[node] and all(_chooses(user, node) for user in users[node]):
                # Choices in a row share their LUTs if no register parts them.
                length = 1 + max(chained[source(arg)] for arg in node.args)
                if length < SELECTS_PER_CLOCK:
                    latencies[node], chained[node] = 0, length
        return latencies

    def _split_clips(self, duties: list[Node]) -> None:
        """One bound on each of two clocks needs no LUTs, only set and reset. No duty waits for that."""
        longest = max(self._paths(dict.fromkeys(duties, 0)).values(), default=0)
        for node in self.nodes:
            if bits_between_bounds(node) > _WORTH_A_SECOND_CLOCK:
                self.latency[node] = 2
                if max(self._paths(dict.fromkeys(duties, 0)).values(), default=0) > longest:
                    self.latency[node] = 1

    def _paths(self, ends: dict[Node, int]) -> dict[Node, int]:
        """The longest path from each node that leads to one of ``ends``, plus that end's own count."""
        paths = dict(ends)
        for node in reversed(self.nodes):
            for arg in node.args if node in paths else ():
                paths[arg] = max(paths.get(arg, 0), paths[node] + self.latency[node])
        return paths

    def _multiplier_pools(self) -> dict[bool, list[list[Node]]]:
        """Products with a constant stay together, because a choice of constants takes almost no logic."""
        constant = [_has_constant(node) for node in self.nodes if _takes_turns(node)]
        sizes = {kind: math.ceil(constant.count(kind) / PRODUCTS_PER_MULTIPLIER) for kind in (True, False)}
        return {kind: [[] for _ in range(size)] for kind, size in sizes.items()}

    def _take_a_turn(self, node: Node, pool: list[list[Node]]) -> None:
        """Put a product on the multiplier that is free soonest, and of those on the least busy."""

        def soonest(products: list[Node]) -> int:
            ready = self.ready[node]
            while any(self.ready[other] == ready for other in products):
                ready += 1
            return ready

        with_room = (products for products in pool if len(products) < PRODUCTS_PER_MULTIPLIER)
        chosen = min(with_room, key=lambda products: (soonest(products), len(products)))
        self.ready[node] = soonest(chosen)
        chosen.append(node)


@lru_cache(maxsize=8)
def schedule_of(graph: Graph) -> Schedule:
    """For a finished graph. A study of many short runs would otherwise spend most of its time here."""
    return Schedule(graph)


def _takes_turns(node: Node) -> bool:
    return node.op == "mul" and node.lanes == 1


def _has_constant(node: Node) -> bool:
    return any(map(is_constant, node.args))


def _chooses(user: Node, node: Node) -> bool:
    return user.op == "select" and source(user.args[0]) is not node
