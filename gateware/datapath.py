"""Builds the hardware of a fixed-point graph."""

from collections import Counter

from amaranth import Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.graph import NARROW_PORT, WIDE_PORT, Graph, Node
from controller_dsp.number_format import Format

from .pipeline import delayed, saturated, shape_of
from .schedule import DUTIES, MULTIPLIER_LATENCY, SHARED_MULTIPLIERS, WIRING, Schedule, latency


class Datapath(wiring.Component):
    """Evaluates ``graph`` once for each ``start``, bit for bit as its tape does.

    Every operation ends in a register. Inputs and states hold still during a run, so sums and comparisons
    simply settle; only products, which take turns on a few DSP48-shaped multipliers, need the step counter.

    Members
    -------
    start : In(1)
        Stores ``inputs``. The next start may come ``duration`` clocks later, or any time after.
    inputs, outputs
        One member for each of the graph's. The duties change together ``duty_latency`` clocks after
        ``start``, and the other outputs ``duration`` clocks after it.
    """

    def __init__(self, *, graph: Graph) -> None:
        self._graph = graph
        self._schedule = Schedule(graph)
        self.duty_latency = self._schedule.duty_step + 1
        self.duration = self._schedule.last_step + 1

        def ports(nodes: dict[str, Node]) -> wiring.Signature:
            return wiring.Signature({name: Out(shape_of(node.format)) for name, node in nodes.items()})

        super().__init__(
            {"start": In(1), "inputs": In(ports(graph.inputs)), "outputs": Out(ports(graph.outputs))}
        )

    def elaborate(self, platform: object) -> Module:
        schedule = self._schedule
        builder = _Builder(schedule)
        m, step = builder.m, builder.step
        with m.If(self.start):
            m.d.sync += step.eq(1)
            m.d.sync += [
                builder.value(node).eq(getattr(self.inputs, name))
                for name, node in self._graph.inputs.items()
            ]
        with m.Elif(step != 0):
            m.d.sync += step.eq(Mux(step == schedule.last_step, 0, step + 1))
        for name, node in self._graph.outputs.items():
            with m.If(builder.on_step(schedule.duty_step if name in DUTIES else schedule.last_step)):
                m.d.sync += getattr(self.outputs, name).eq(builder.value(node))
        return m


def _raw(value: float, node: Node) -> int:
    return int(value * 2.0**node.format.frac)


class _Builder:
    """Turns each scheduled node into statements of the module ``m``."""

    def __init__(self, schedule: Schedule) -> None:
        self.m = Module()
        self.step = Signal(range(schedule.last_step + 1))
        self._schedule = schedule
        self._names = self._name_nodes()
        self._registers: dict[Node, Signal] = {}
        self._memories: dict[Node, Memory] = {}
        self._streams: dict[tuple[Node, int], Value] = {}
        self._strobes: dict[int, Signal] = {}

        for node in schedule.nodes:
            self._declare(node)
        for node in schedule.nodes:
            if node.op == "state":
                self._store_state(node)
            elif latency(node) and node not in schedule.multiplier:
                self._compute(node)
        for unit in range(SHARED_MULTIPLIERS):
            self._share_multiplier(unit)

    def value(self, node: Node, step: int = 0) -> Value:
        """The node's value; if it has lanes, timed so that lane 0 appears on ``step``."""
        if node.op in WIRING:
            moved = 0 if node.op == "shift" else node.format.frac - node.args[0].format.frac
            return self.value(node.args[0], step).shift_left(moved)
        if node.lanes == 1:
            return Const(_raw(node.values[0], node)) if node.op == "const" else self._registers[node]
        if (node, step) not in self._streams:
            if node in self._memories:
                port = self._memories[node].read_port()
                self.m.d.comb += port.addr.eq(self._lane(node, step - 1))
                self._streams[node, step] = port.data
            else:
                wait = step - self._schedule.ready[node]
                self._streams[node, step] = delayed(self.m, self._registers[node], wait, self._names[node])
        return self._streams[node, step]

    def on_step(self, step: int) -> Value:
        if step == 1:
            return self.step == 1
        if step not in self._strobes:
            self._strobes[step] = delayed(self.m, self.step == step - 1, 1, f"before_step{step}")
        return self._strobes[step]

    def _lane(self, node: Node, first_step: int) -> Value:
        """The lane that is due. Outside its steps it stays in range, so that a simulator reads no X."""
        return Mux(self._during(first_step, node.lanes), self.step - first_step, 0)

    def _during(self, first_step: int, steps: int) -> Value:
        return (self.step >= first_step) & (self.step < first_step + steps)

    def _name_nodes(self) -> dict[Node, str]:
        """A node without a name is called after the named value that it leads to."""
        owner: dict[Node, str] = {}
        for node in self._schedule.nodes:
            if node.next is not None:
                owner.setdefault(node.next, f"{node.name}_next")
        for node in reversed(self._schedule.nodes):
            owner[node] = node.name or owner.get(node, "result")
            for arg in node.args:
                owner.setdefault(arg, owner[node])
        names, used = {}, Counter[str]()
        for node in self._schedule.nodes:
            base = node.name or f"{owner[node]}_{node.op}"
            used[base] += 1
            names[node] = base if used[base] == 1 else f"{base}{used[base]}"
        return names

    def _declare(self, node: Node) -> None:
        shape, name = shape_of(node.format), self._names[node]
        initial = [_raw(value, node) for value in node.values] or [0]
        if node.lanes > 1 and not node.args:
            initial *= node.lanes // len(initial)
            self.m.submodules[name] = self._memories[node] = Memory(
                shape=shape, depth=node.lanes, init=initial
            )
        elif node.op != "const" and node.op not in WIRING:
            # Only what lasts from one run to the next needs a reset.
            lasting = node.op in ("state", "moving_sum")
            self._registers[node] = Signal(shape, name=name, init=initial[0], reset_less=not lasting)

    def _store_state(self, node: Node) -> None:
        m, schedule = self.m, self._schedule
        assert node.next is not None
        if node.lanes == 1:
            with m.If(self.on_step(schedule.last_step)):
                m.d.sync += self._registers[node].eq(self._stored(node.next, node))
            return
        port, first = self._memories[node].write_port(), schedule.lane_store_step
        m.d.comb += [
            port.en.eq(self._during(first, node.lanes)),
            port.addr.eq(self.step - first),
            port.data.eq(self._stored(node.next, node, first)),
        ]

    def _stored(self, value: Node, state: Node, step: int = 0) -> Value:
        return self.value(value, step).shift_left(state.format.frac - value.format.frac)

    def _compute(self, node: Node) -> None:
        m, result = self.m, self._registers[node]
        step = self._schedule.ready[node] - latency(node)
        args = [self.value(arg, step) for arg in node.args]
        match node.op:
            case "total":
                with m.If(self._during(step, node.count)):
                    m.d.sync += result.eq(Mux(self.on_step(step), 0, result) + args[0])
            case "moving_sum":
                self._moving_sum(node, args[0], step)
            case "mul":
                name = self._names[node]
                wide, narrow = (
                    delayed(m, arg, 1, f"{name}_{port}") for arg, port in zip(args, "ab", strict=True)
                )
                m.d.sync += result.eq(self._scaled(node, delayed(m, wide * narrow, 1, f"{name}_product")))
            case _:
                m.d.sync += result.eq(_combinational(node, args))

    def _moving_sum(self, node: Node, value: Value, step: int) -> None:
        m, name, result = self.m, self._names[node], self._registers[node]
        m.submodules[f"{name}_ring"] = ring = Memory(
            shape=shape_of(node.args[0].format), depth=node.count, init=[]
        )
        read, write = ring.read_port(domain="comb"), ring.write_port()
        index, filled = Signal(range(node.count), name=f"{name}_index"), Signal(name=f"{name}_filled")
        # A reset clears the sum but not the ring, whose old entries must then count as zero.
        rest = delayed(m, result - Mux(filled, read.data, 0), 1, f"{name}_rest")
        m.d.comb += [
            read.addr.eq(index),
            write.addr.eq(index),
            write.data.eq(value),
            write.en.eq(self.on_step(step)),
        ]
        with m.If(write.en):
            m.d.sync += [result.eq(rest + value), index.eq(index + 1)]
            with m.If(index == node.count - 1):
                m.d.sync += [index.eq(0), filled.eq(1)]

    def _share_multiplier(self, unit: int) -> None:
        m, schedule = self.m, self._schedule
        nodes = [node for node, chosen in schedule.multiplier.items() if chosen == unit]
        if not nodes:
            return
        wide = Signal(signed(WIDE_PORT), name=f"multiplier{unit}_a", reset_less=True)
        narrow = Signal(signed(NARROW_PORT), name=f"multiplier{unit}_b", reset_less=True)
        product = Signal(signed(WIDE_PORT + NARROW_PORT), name=f"multiplier{unit}_product", reset_less=True)
        m.d.sync += product.eq(wide * narrow)
        with m.Switch(self.step):
            for node in nodes:
                with m.Case(schedule.ready[node] - MULTIPLIER_LATENCY):
                    m.d.sync += [wide.eq(self.value(node.args[0])), narrow.eq(self.value(node.args[1]))]
        for node in nodes:
            with m.If(self.on_step(schedule.ready[node] - 1)):
                m.d.sync += self._registers[node].eq(self._scaled(node, product))

    @staticmethod
    def _scaled(node: Node, product: Value) -> Value:
        return product.shift_right(sum(arg.format.frac for arg in node.args) - node.format.frac)


def _combinational(node: Node, args: list[Value]) -> Value:
    a, b = args[:2]
    match node.op:
        case "add":
            return a + b
        case "sub":
            return a - b
        case "less":
            return a < b
        case "min":
            return Mux(a < b, a, b)
        case "max":
            return Mux(a > b, a, b)
        case "select":
            return Mux(a != 0, b, args[2])
    low, high = b, args[2]
    if node.format == Format.word(node.format.width, node.format.frac) and all(
        arg.op == "const" for arg in node.args[1:]
    ):
        return saturated(a if a.shape().signed else (a | Const(0, signed(1))), node.format.width)
    # Written as min(max(a, low), high), with the comparisons side by side.
    crossed = low > high if node.args[1].format.high > node.args[2].format.low else 0
    return Mux((a > high) | crossed, high, Mux(a < low, low, a))
