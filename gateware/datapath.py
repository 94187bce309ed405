"""The hardware of a fixed-point graph."""

from collections.abc import Collection

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.graph import Graph, Node

from .machine.builder import Builder
from .pipeline import shape_of
from .schedule import DUTIES, schedule_of


class Datapath(wiring.Component):
    """Evaluates ``graph`` once for each ``start``, bit for bit as its tape does.

    It is as fast as it can be, unless ``duty_latency`` or ``duration`` allow more clocks. It spends those on
    sharing its adders and multipliers.

    Members
    -------
    start : In(1)
        Stores ``inputs``. The next start may come ``duration`` clocks later, or any time after.
    inputs, outputs
        One member for each of the graph's. The duties change together ``duty_latency`` clocks after
        ``start``, and the other outputs ``duration`` clocks after it. An input that ``ahead`` names counts
        for the next start, and the first uses its initial value.
    """

    def __init__(
        self, *, graph: Graph, duty_latency: int = 2, duration: int = 2, ahead: Collection[str] = ()
    ) -> None:
        self._schedule = schedule_of(graph, duty_latency - 1, duration - 1, tuple(ahead))
        self.duty_latency = self._schedule.duty_step + 1
        self.duration = self._schedule.last_step + 1

        def ports(nodes: dict[str, Node]) -> wiring.Signature:
            return wiring.Signature({name: Out(shape_of(node.format)) for name, node in nodes.items()})

        super().__init__(
            {"start": In(1), "inputs": In(ports(graph.inputs)), "outputs": Out(ports(graph.outputs))}
        )

    def elaborate(self, platform: object) -> Module:
        m, schedule = Module(), self._schedule
        builder = Builder(m, schedule, self.start)
        builder.build()
        for name, node in schedule.graph.inputs.items():
            builder.load(0, builder.value(node), getattr(self.inputs, name))
        for name, node in schedule.graph.outputs.items():
            step = schedule.duty_step if name in DUTIES else schedule.last_step
            builder.load(step, getattr(self.outputs, name), builder.value(node))
        return m
