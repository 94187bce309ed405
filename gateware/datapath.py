"""Builds the hardware of a fixed-point graph."""

from collections import Counter

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.graph import NARROW_PORT, WIDE_PORT, Graph, Node

from .operations import above, below, combinational, is_constant
from .pipeline import chosen, delayed, shape_of
from .schedule import DUTIES, WIRING, Schedule


class Datapath(wiring.Component):
    """Evaluates ``graph`` once for each ``start``, bit for bit as its tape does.

    Inputs and states hold still during a run, so sums and comparisons simply settle through their registers.
    Only lanes, and the products that take turns on DSP48-shaped multipliers, need to know the step.
    Between runs every register is disabled, which saves power and simulation time.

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
        builder = _Builder(schedule, self.start)
        m = builder.m
        with m.If(self.start):
            for name, node in self._graph.inputs.items():
                m.d.sync += builder.value(node).eq(getattr(self.inputs, name))
        for name, node in self._graph.outputs.items():
            with m.If(builder.on_step[schedule.duty_step if name in DUTIES else schedule.last_step]):
                m.d.sync += getattr(self.outputs, name).eq(builder.value(node))
        return m


def _raw(value: float, node: Node) -> int:
    return int(value * 2.0**node.format.frac)


class _Builder:
    """Turns each scheduled node into statements of the module ``m``."""

    def __init__(self, schedule: Schedule, start: Value) -> None:
        self.m = Module()
        steps = Signal(schedule.last_step)
        self.on_step = Cat(start, steps)
        self._running = Signal(name="running")
        self.m.d.sync += [steps.eq(self.on_step), self._running.eq(start | (self._running & ~steps[-1]))]
        self._schedule = schedule
        self._names = self._name_nodes()
        self._results: dict[Node, Signal] = {}
        self._memories: dict[Node, Memory] = {}
        self._streams: dict[tuple[Node, int], Value] = {}
        self._counters: dict[tuple[int, int], tuple[Signal, Signal]] = {}

        for node in schedule.nodes:
            self._declare(node)
        shared = {node for products in schedule.multipliers for node in products}
        for node in schedule.nodes:
            if node.op == "state":
                self._store_state(node)
            elif node.op == "table":
                self._write_table(node)
            elif node.args and node.op not in WIRING and node not in shared:
                self._compute(node)
        for index, products in enumerate(schedule.multipliers):
            self._share_multiplier(f"multiplier{index}", products)

    def value(self, node: Node, step: int = 0) -> Value:
        """The node's value; if it has lanes, timed so that lane 0 appears on ``step``."""
        if node.op in WIRING:
            moved = 0 if node.op == "shift" else node.format.frac - node.args[0].format.frac
            return self.value(node.args[0], step).shift_left(moved)
        if node.lanes == 1:
            return Const(_raw(node.values[0], node)) if node.op == "const" else self._results[node]
        if (node, step) not in self._streams:
            self._streams[node, step] = self._stream(node, step)
        return self._streams[node, step]

    def _stream(self, node: Node, step: int) -> Value:
        if node in self._memories:
            port = self._memories[node].read_port()
            lane, _ = self._count_lanes(step - 1, node.lanes)
            self.m.d.comb += [port.addr.eq(lane), port.en.eq(self._running)]
            return port.data
        if step == self._schedule.ready[node]:
            return self._results[node]
        return self._delayed(self.value(node, step - 1), f"{self._names[node]}_step{step}")

    def _load(self, register: Signal, value: Value) -> None:
        with self.m.If(self._running):
            self.m.d.sync += register.eq(value)

    def _delayed(self, value: Value, name: str) -> Value:
        return delayed(self.m, value, 1, name, enable=self._running)

    def _count_lanes(self, first_step: int, lanes: int) -> tuple[Signal, Signal]:
        """The lane that is due, from lane 0 on ``first_step``, and a flag that is high while one is."""
        if (first_step, lanes) not in self._counters:
            m = self.m
            lane = Signal(range(lanes), name=f"lane_from_step{first_step}")
            due = Signal(name=f"due_from_step{first_step}")
            m.d.sync += due.eq(self.on_step[first_step - 1] | (due & (lane != lanes - 1)))
            m.d.sync += lane.eq(Mux(due & (lane != lanes - 1), lane + 1, 0))
            self._counters[first_step, lanes] = lane, due
        return self._counters[first_step, lanes]

    def _name_nodes(self) -> dict[Node, str]:
        """A node without a name is called after the named value that it leads to."""
        owner: dict[Node, str] = {}
        for node in self._schedule.nodes:
            if node.next is not None:
                owner.setdefault(node.next, f"{node.name}_next")
            for part in node.written:
                owner.setdefault(part, f"{node.name}_write")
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
        if node.op == "table":
            self.m.submodules[name] = self._memories[node] = Memory(shape=shape, depth=node.count, init=[])
        elif node.lanes > 1 and not node.args:
            initial *= node.lanes // len(initial)
            self._memories[node] = Memory(shape=shape, depth=node.lanes, init=initial)
            self.m.submodules[name] = self._memories[node]
        elif node.op != "const" and node.op not in WIRING:
            # Only what lasts from one run to the next needs a reset.
            lasting = node.op in ("state", "moving_sum")
            self._results[node] = Signal(shape, name=name, init=initial[0], reset_less=not lasting)

    def _store_state(self, node: Node) -> None:
        m, schedule = self.m, self._schedule
        assert node.next is not None
        stored = self.value(node.next, schedule.lane_store_step)
        stored = stored.shift_left(node.format.frac - node.next.format.frac)
        if node.lanes == 1:
            with m.If(self.on_step[schedule.last_step]):
                m.d.sync += self._results[node].eq(stored)
        else:
            port = self._memories[node].write_port()
            lane, due = self._count_lanes(schedule.lane_store_step, node.lanes)
            m.d.comb += [port.en.eq(due), port.addr.eq(lane), port.data.eq(stored)]

    def _write_table(self, node: Node) -> None:
        port, (index, value) = self._memories[node].write_port(), node.written
        self.m.d.comb += [
            port.en.eq(self.on_step[self._schedule.last_step]),
            port.addr.eq(_whole(index, self.value(index))),
            port.data.eq(self.value(value)),
        ]

    def _compute(self, node: Node) -> None:
        m, name, result = self.m, self._names[node], self._results[node]
        latency = self._schedule.latency[node]
        step = self._schedule.ready[node] - latency
        args = [self.value(arg, step) for arg in node.args if arg.op != "table"]
        match node.op:
            case "read":
                port = self._memories[node.args[0]].read_port()
                m.d.comb += [port.addr.eq(_whole(node.args[1], args[0])), port.en.eq(self._running)]
                self._load(result, port.data)
            case "total":
                _, due = self._count_lanes(step, node.count)
                with m.If(self.on_step[step - 1]):
                    m.d.sync += result.eq(0)
                with m.Elif(due):
                    m.d.sync += result.eq(result + args[0])
            case "moving_sum":
                self._moving_sum(node, args[0], step)
            case "mul":
                product = self._delayed(args[0], f"{name}_a") * self._delayed(args[1], f"{name}_b")
                self._load(result, _scaled(node, self._delayed(product, f"{name}_product")))
            case "clip" if latency == 2:
                capped = Signal.like(result, name=f"{name}_capped")
                self._load(capped, Mux(above(node, args, 2), args[2], args[0]))
                under = self._delayed(below(node, args, 1), f"{name}_under")
                self._load(result, Mux(under, node.args[1].format.raw_min, capped))
            case _ if latency:
                self._load(result, combinational(node, args))
            case _:
                m.d.comb += result.eq(combinational(node, args))

    def _moving_sum(self, node: Node, value: Value, step: int) -> None:
        m, name, result = self.m, self._names[node], self._results[node]
        m.submodules[f"{name}_ring"] = ring = Memory(
            shape=shape_of(node.args[0].format), depth=node.count, init=[]
        )
        read, write = ring.read_port(domain="comb"), ring.write_port()
        index, filled = Signal(range(node.count), name=f"{name}_index"), Signal(name=f"{name}_filled")
        # A reset clears the sum but not the ring, whose old entries must then count as zero.
        rest = self._delayed(result - Mux(filled, read.data, 0), f"{name}_rest")
        m.d.comb += [
            read.addr.eq(index),
            write.addr.eq(index),
            write.data.eq(value),
            write.en.eq(self.on_step[step]),
        ]
        with m.If(write.en):
            m.d.sync += [result.eq(rest + value), index.eq(index + 1)]
            with m.If(index == node.count - 1):
                m.d.sync += [index.eq(0), filled.eq(1)]

    def _share_multiplier(self, name: str, products: list[Node]) -> None:
        m, schedule = self.m, self._schedule
        turn = Signal(range(len(products)), name=f"{name}_turn")
        wide = Signal(signed(WIDE_PORT), name=f"{name}_a", reset_less=True)
        narrow = Signal(signed(NARROW_PORT), name=f"{name}_b", reset_less=True)
        product = Signal(signed(WIDE_PORT + NARROW_PORT), name=f"{name}_product", reset_less=True)
        # A constant always fits the narrow port.
        operands = [sorted(node.args, key=is_constant) for node in products]
        for port, nodes in zip((wide, narrow), zip(*operands, strict=True), strict=True):
            self._load(port, chosen(turn, [self.value(node) for node in nodes]))
        self._load(product, wide * narrow)
        for index, node in enumerate(products):
            with m.If(self.on_step[schedule.ready[node] - schedule.latency[node] - 1]):
                m.d.sync += turn.eq(index)
            with m.If(self.on_step[schedule.ready[node] - 1]):
                m.d.sync += self._results[node].eq(_scaled(node, product))


def _whole(index: Node, raw: Value) -> Value:
    """A multiple of a power of two is stored without its low zeros."""
    return raw.shift_right(index.format.frac)


def _scaled(node: Node, product: Value) -> Value:
    return product.shift_right(sum(arg.format.frac for arg in node.args) - node.format.frac)
