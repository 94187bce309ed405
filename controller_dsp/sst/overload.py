"""Tells from the bus when a load is more than the secondary can carry."""

from dataclasses import dataclass

from ..graph import Graph, Node
from .demand import BusDemand

SHORT = 20  # times the rated load; beyond it a breaker is not waited for
FALLING_PERIODS, TREND_PERIODS = 1 / 4, 2
COLLAPSING, LEAST_FALL = 2, 1 / 50  # per unit: what the bus capacitor then gives, and what it has lost


@dataclass(frozen=True)
class Overload:
    demand: BusDemand
    current: float
    """Per unit."""
    seconds: float
    farthest: float
    """From the cells down to the bus. The ripple of i_dc grows with it."""

    def outruns_the_cells(self, g: Graph, bus: Node, cells: Node, at_limit: Node) -> Node:
        """Flag: the bus falls too fast for them to follow."""
        design, alpha = self.demand, self.demand.lag(FALLING_PERIODS)
        steep = COLLAPSING * design.timing.t_sample / alpha / (design.c_bus * design.circuit.z_base)
        fall = g.lowpass("bus_just_now", bus, alpha, initial=1) - bus
        return fall > g.select(at_limit & (bus < cells - self.farthest), steep / 16, max(steep, LEAST_FALL))

    def trend(self, g: Graph, bus: Node) -> tuple[Node, Node]:
        """Flags: the bus rises, and it falls, by more than its ripple explains."""
        t_sample, alpha = self.demand.timing.t_sample, self.demand.lag(TREND_PERIODS)
        rise, least = (
            bus - g.lowpass("bus_earlier", bus, alpha, initial=1),
            t_sample / alpha / self.demand.charging_time / 4,
        )
        return rise > least, rise < -least

    def is_overdue(self, g: Graph, overloaded: Node, bus: Node, resting: Node) -> Node:
        """The time runs unless it is ``resting``."""
        samples = round(self.seconds / self.demand.timing.t_sample)
        lasted = g.state("overloaded_for", samples + 2)
        lasted.update(g.select(overloaded, lasted + g.select(resting, 0, 1), 0))
        return overloaded & ((lasted > samples) | (bus < self.current / SHORT))
