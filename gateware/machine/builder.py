"""Builds each node that has hardware of its own, and keeps the results that later steps need."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from controller_dsp.graph import Node

from ..operations import combinational
from ..pipeline import delayed, shape_of
from ..schedule import Schedule
from ..scheduling.jobs import Job
from ..scheduling.placement import product_shift
from ..scheduling.views import raw, seen_through, source, view
from .microcode import Microcode
from .naming import name_nodes
from .sharing import SharedUnits


class Builder:
    """Turns a schedule into statements of the module ``m``. A register loads only on its own step."""

    def __init__(self, m: Module, schedule: Schedule, start: Value) -> None:
        self._m, self._schedule, self._jobs = m, schedule, schedule.placement.jobs
        self._microcode = Microcode(m, start, schedule.last_step)
        self._shared = SharedUnits(m, self._microcode, schedule.placement)
        self._names = name_nodes(schedule.nodes)
        self._kept: dict[Node, Signal] = {}
        self._memories: dict[Node, Memory] = {}
        self._streams: dict[tuple[Node, int], Value] = {}
        self._counters: dict[tuple[int, int], tuple[Signal, Signal]] = {}

    def build(self) -> None:
        for node in self._schedule.nodes:
            job = self._jobs.get(node)
            if node.op == "table":
                self._write_table(node)
            elif job and not job.unit and node.op == "state":
                self._store_state(job)
            elif job and not job.unit and node.args:
                self._compute(job)
        self._shared.connect(self.value, self._operand)
        self._microcode.finish()

    def load(self, step: int, register: Value, value: Value) -> None:
        with self._m.If(self._microcode.on_step[step]):
            self._m.d.sync += register.eq(value)

    def value(self, node: Node, step: int = 0) -> Value:
        """It holds for the rest of the run; or if it has lanes, lane 0 appears on ``step``."""
        if node is not source(node):
            return seen_through(view(node), self.value(source(node), step))
        if node.lanes == 1:
            return Const(raw(node.values[0], node)) if node.op == "const" else self._register(node)
        if (node, step) not in self._streams:
            self._streams[node, step] = self._stream(node, step)
        return self._streams[node, step]

    def _operand(self, node: Node, user: Job) -> Value:
        """A result that a unit shows on just that step needs no register."""
        producer = self._jobs.get(source(node))
        if producer and producer.unit and user.node.lanes == 1:
            step, result = self._shared.first_sight(producer)
            if step == user.step:
                shape = shape_of(producer.node.format)
                bits = result[: shape.width]
                return seen_through(view(node), bits.as_signed() if shape.signed else bits)
        return self.value(node, user.step)

    def _register(self, node: Node) -> Signal:
        if node not in self._kept:
            job = self._jobs.get(node)
            # Only what lasts from one run to the next needs a reset.
            lasting = job is not None and not job.unit and node.op in ("state", "moving_sum")
            initial = raw(node.values[0], node) if lasting and node.values else 0
            signal = Signal(
                shape_of(node.format), name=self._names[node], init=initial, reset_less=not lasting
            )
            if job and _is_sum_for_a_product(job):
                signal.attrs["keep"] = "true"
            self._kept[node] = signal
            if job is None:
                self._m.d.comb += signal.eq(combinational(node, [self.value(arg) for arg in node.args]))
            elif job.unit:
                step, result = self._shared.first_sight(job)
                self.load(step, signal, result)
        return self._kept[node]

    def _memory(self, node: Node) -> Memory:
        if node not in self._memories:
            initial = [raw(value, node) for value in node.values]
            depth = node.count if node.op == "table" else node.lanes
            memory = Memory(shape=shape_of(node.format), depth=depth, init=(initial * depth)[:depth])
            self._m.submodules[self._names[node]] = self._memories[node] = memory
        return self._memories[node]

    def _stream(self, node: Node, step: int) -> Value:
        if not node.args:
            port = self._memory(node).read_port()
            lane, due = self._count_lanes(step - 1, node.lanes)
            self._m.d.comb += [port.addr.eq(lane), port.en.eq(due)]
            return port.data
        if step == self._jobs[node].ready:
            return self._register(node)
        name = f"{self._names[node]}_step{step}"
        return delayed(self._m, self.value(node, step - 1), 1, name, enable=self._microcode.running)

    def _count_lanes(self, first_step: int, lanes: int) -> tuple[Signal, Signal]:
        """The lane that is due, from lane 0 on ``first_step``, and a flag that is high while one is."""
        if (first_step, lanes) not in self._counters:
            m = self._m
            lane = Signal(range(lanes), name=f"lane_from_step{first_step}")
            due = Signal(name=f"due_from_step{first_step}")
            m.d.sync += due.eq(self._microcode.on_step[first_step - 1] | (due & (lane != lanes - 1)))
            m.d.sync += lane.eq(Mux(due & (lane != lanes - 1), lane + 1, 0))
            self._counters[first_step, lanes] = lane, due
        return self._counters[first_step, lanes]

    def _store_state(self, job: Job) -> None:
        node, schedule = job.node, self._schedule
        assert node.next is not None
        if node.lanes > 1:
            port = self._memory(node).write_port()
            lane, due = self._count_lanes(schedule.lane_store_step, node.lanes)
            stored = self.value(node.next, schedule.lane_store_step)
            self._m.d.comb += [port.en.eq(due), port.addr.eq(lane), port.data.eq(stored)]
            return
        producer = self._jobs.get(source(node.next))
        if producer and producer.unit:
            step, result = self._shared.first_sight(producer)
            if step >= schedule.placement.last_use(job):
                return self.load(step, self._register(node), seen_through(view(node.next), result))
        self.load(schedule.last_step, self._register(node), self.value(node.next))

    def _write_table(self, node: Node) -> None:
        port, (index, value) = self._memory(node).write_port(), node.written
        self._m.d.comb += [
            port.en.eq(self._microcode.on_step[-1]),
            port.addr.eq(_whole(index, self.value(index))),
            port.data.eq(self.value(value)),
        ]

    def _compute(self, job: Job) -> None:
        m, node, step = self._m, job.node, job.step
        name, result = self._names[node], self._register(node)
        args = [self._operand(arg, job) for arg in node.args if arg.op != "table"]
        first, last = (
            self._microcode.on_step[step + later] if node.lanes == 1 else self._microcode.running
            for later in (0, job.latency - 1)
        )
        match node.op:
            case "total":
                self.load(step - 1, result, Const(0))
                with m.If(self._count_lanes(step, node.count)[1]):
                    m.d.sync += result.eq(result + args[0])
                return
            case "moving_sum":
                return self._moving_sum(job, args[0])
            case "read":
                port = self._memory(node.args[0]).read_port()
                m.d.comb += [port.addr.eq(_whole(node.args[1], args[0])), port.en.eq(first)]
                value = port.data
            case "mul":
                a, b = (
                    arg
                    if isinstance(arg, Const) or job.latency == 1
                    else self._latched(arg, f"{name}_{side}", first)
                    for arg, side in zip(args, "ab", strict=True)
                )
                # Only a register with all of the product's bits goes inside the DSP48E1.
                product = self._latched(a * b, f"{name}_product", last)
                m.d.comb += result.eq(product.shift_right(product_shift(node)))
                return
            case _:
                value = combinational(node, args)
        with m.If(last):
            m.d.sync += result.eq(value)

    def _latched(self, value: Value, name: str, enable: Value) -> Value:
        register = Signal(value.shape(), name=name, reset_less=True)
        with self._m.If(enable):
            self._m.d.sync += register.eq(value)
        return register

    def _moving_sum(self, job: Job, value: Value) -> None:
        m, node = self._m, job.node
        name, result = self._names[node], self._register(node)
        m.submodules[f"{name}_ring"] = ring = Memory(
            shape=shape_of(node.args[0].format), depth=node.count, init=[]
        )
        read, write = ring.read_port(domain="comb"), ring.write_port()
        index, filled = Signal(range(node.count), name=f"{name}_index"), Signal(name=f"{name}_filled")
        # A reset clears the sum but not the ring, whose old entries must then count as zero.
        rest = Signal.like(result, name=f"{name}_rest")
        self.load(job.ready, rest, result - Mux(filled, read.data, 0))
        m.d.comb += [
            read.addr.eq(index),
            write.addr.eq(index),
            write.data.eq(value),
            write.en.eq(self._microcode.on_step[job.step]),
        ]
        with m.If(write.en):
            m.d.sync += [result.eq(rest + value), index.eq(index + 1)]
            with m.If(index == node.count - 1):
                m.d.sync += [index.eq(0), filled.eq(1)]


def _is_sum_for_a_product(job: Job) -> bool:
    """Yosys 0.71 moves such a register into the DSP48E1's pre-adder, and cuts off its other readers."""
    return job.node.op in ("add", "sub", "moving_sum") and any(e.user.node.op == "mul" for e in job.results)


def _whole(index: Node, value: Value) -> Value:
    """A multiple of a power of two is stored without its low zeros."""
    return value.shift_right(index.format.frac)
