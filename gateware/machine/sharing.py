"""Joins the shared units to each other, through their ports' selectors and inboxes."""

from collections.abc import Callable, Hashable

from amaranth import Module, Signal, Value, signed
from amaranth.lib.memory import Memory

from controller_dsp.graph import WIDE_PORT, Node

from ..scheduling.jobs import Edge, Job, Kind, Port, Route, Unit
from ..scheduling.placement import Placement, product_shift
from ..scheduling.views import raw, seen_through
from .microcode import Microcode
from .units import Alu, Multiplier, Operation, Store

_OPERATIONS = {
    "add": Operation.ADD,
    "sub": Operation.SUB,
    "less": Operation.SUB,
    "min": Operation.MIN,
    "max": Operation.MAX,
    "select": Operation.A_IF_FLAG,
    "negate_if": Operation.NEGATE_IF_FLAG,
    "clip": Operation.SATURATE,
}


class _Selector:
    """Collects which value is wanted on which step."""

    def __init__(self) -> None:
        self._options: dict[Hashable, Value] = {}
        self._turns: dict[int, Hashable] = {}

    def offer(self, step: int, key: Hashable, value: Value) -> None:
        self._options.setdefault(key, value)
        self._turns[step] = key

    def build(self, microcode: Microcode, name: str, width: int) -> Value | int:
        keys = sorted(self._options, key=lambda key: len(self._options[key]))  # like widths share LUTs
        turns = {step: keys.index(key) for step, key in self._turns.items()}
        return microcode.selector(name, [self._options[key] for key in keys], turns, width) if turns else 0


class SharedUnits:
    """The units of ``placement`` that have a job."""

    def __init__(self, m: Module, microcode: Microcode, placement: Placement) -> None:
        self._m, self._microcode = m, microcode
        self._hardware: dict[Unit, Alu | Multiplier | Store] = {}
        self._results: dict[Unit, Value] = {}
        for unit in (unit for unit in placement.units if unit.jobs):
            if unit.kind is Kind.MULTIPLIER:
                self._hardware[unit] = Multiplier()
                self._results[unit] = Signal(signed(WIDE_PORT), name=f"{unit.name}_result", reset_less=True)
            else:
                nodes = [job.node for job in _in_order(unit)]
                if unit.kind is Kind.ALU:
                    width = max(n.format.signed_width for node in nodes for n in (node, *node.args))
                    self._hardware[unit] = Alu(width=width)
                else:
                    width = max(node.format.signed_width for node in nodes)
                    self._hardware[unit] = Store(width=width, initial=[raw(n.values[0], n) for n in nodes])
                self._results[unit] = self._hardware[unit].result
            m.submodules[unit.name] = self._hardware[unit]

    def first_sight(self, job: Job) -> tuple[int, Value]:
        """The first step on which a register can take the job's result, and from where."""
        assert job.unit is not None
        hardware = self._hardware[job.unit]
        if isinstance(hardware, Multiplier):
            return job.ready - 1, hardware.product.shift_right(product_shift(job.node))
        return (job.ready - 1, hardware.negative) if job.node.op == "less" else (job.ready, hardware.result)

    def connect(self, kept: Callable[[Node], Value], operand: Callable[[Node, Job], Value]) -> None:
        """``kept`` gives a value that holds still, and ``operand`` one that is right on a job's step."""
        m, microcode, self._kept = self._m, self._microcode, kept
        self._read_as_result: set[Job] = set()
        for unit, hardware in self._hardware.items():
            if isinstance(hardware, Store):
                self._connect_store(unit, hardware)
                continue
            for port, name in zip(unit.ports, "ab", strict=True):
                pin = getattr(hardware, name)
                m.d.comb += pin.eq(self._port(unit, port, f"{unit.name}_{name}", len(pin)))
            if isinstance(hardware, Alu):
                operations, flags = {}, _Selector()
                for job in _in_order(unit):
                    swapped = job.swapped and job.node.op == "select"
                    operation = Operation.B_IF_FLAG if swapped else _OPERATIONS[job.node.op]
                    operations[job.step] = Operation(operation).value
                    if job.node.op in ("select", "negate_if"):
                        flag = operand(job.node.args[0], job)
                        flags.offer(job.step, repr(flag), flag)
                m.d.comb += [
                    hardware.operation.as_value().eq(microcode.field(f"{unit.name}_operation", operations)),
                    hardware.flag.eq(flags.build(microcode, f"{unit.name}_flag_from", 1)),
                ]
        for unit in (unit for unit in self._hardware if unit.kind is Kind.MULTIPLIER):
            shifts = _Selector()
            for job in (job for job in _in_order(unit) if job in self._read_as_result):
                step, product = self.first_sight(job)
                shifts.offer(step, product_shift(job.node), product)
            m.d.sync += self._results[unit].eq(shifts.build(microcode, f"{unit.name}_shift", WIDE_PORT))

    def _result_of(self, job: Job) -> Value:
        assert job.unit is not None
        self._read_as_result.add(job)
        return self._results[job.unit]

    def _offer(self, selector: _Selector, step: int, edge: Edge) -> None:
        """From a register."""
        producer, (node, *shifts) = edge.producer, edge.view
        if producer and producer.unit and not edge.lasting and edge.route is not Route.HELD:
            selector.offer(step, (producer.unit, *shifts), seen_through(edge.view, self._result_of(producer)))
        else:
            selector.offer(step, edge.view, seen_through(edge.view, self._kept(node)))

    def _port(self, unit: Unit, port: Port, name: str, width: int) -> Value | int:
        edges = [
            edge
            for job in _in_order(unit)
            for edge in job.operands
            if edge.port is not None and unit.ports[edge.port ^ job.swapped] is port
        ]
        stored = [edge for edge in edges if edge.producer is None or edge.route is Route.INBOX]
        inbox, selector = self._inbox(stored, f"{name}_inbox") if stored else None, _Selector()
        for edge in edges:
            if inbox is None or edge not in stored:
                self._offer(selector, edge.user.step, edge)
            elif edge.producer is None:
                selector.offer(edge.user.step, (0, 0), inbox)
            else:
                selector.offer(edge.user.step, edge.view[1:], seen_through(edge.view, inbox))
        return selector.build(self._microcode, f"{name}_from", width)

    def _inbox(self, edges: list[Edge], name: str) -> Value:
        """A RAM with the port's constants, and with results from when they appear until their last use."""
        m, microcode = self._m, self._microcode
        constants = {edge: edge.view.constant for edge in edges if edge.producer is None}
        entries = [0, *dict.fromkeys(constants.values())]  # entry 0 takes the writes that mean nothing
        reads = {edge.user.step: entries.index(value, 1) for edge, value in constants.items()}
        uses: dict[Job, list[int]] = {}
        for edge in edges:
            if edge.producer:
                uses.setdefault(edge.producer, []).append(edge.user.step)
        writes, sources, busy_until = {}, _Selector(), dict[int, int]()
        for job in sorted(uses, key=lambda job: job.ready):
            free = (entry for entry, step in busy_until.items() if step <= job.ready)
            writes[job.ready] = entry = next(free, len(entries) + len(busy_until))
            busy_until[entry] = max(uses[job])
            reads |= dict.fromkeys(uses[job], entry)
            sources.offer(job.ready, job.unit, self._result_of(job))

        widths = [job.node.format.signed_width for job in uses] + [
            (~n if n < 0 else n).bit_length() + 1 for n in entries
        ]
        memory = Memory(
            shape=signed(max(widths)),
            depth=1 << (len(entries) + len(busy_until) - 1).bit_length(),
            init=entries,
        )
        m.submodules[name], read = memory, memory.read_port(domain="comb")
        m.d.comb += read.addr.eq(microcode.field(f"{name}_read", reads))
        if uses:
            write = memory.write_port()
            m.d.comb += [
                write.en.eq(1),
                write.addr.eq(microcode.field(f"{name}_write", writes)),
                write.data.eq(sources.build(microcode, f"{name}_from", len(write.data))),
            ]
        return read.data

    def _connect_store(self, unit: Unit, store: Store) -> None:
        microcode, reads, writes, sources = self._microcode, {}, {}, _Selector()
        for number, job in enumerate(_in_order(unit), 1):
            (edge,) = job.operands
            assert edge.written is not None
            _, step = edge.written
            reads[job.step] = writes[step] = number
            self._offer(sources, step, edge)
        self._m.d.comb += [
            store.read.eq(microcode.field("store_read", reads)),
            store.write.eq(microcode.field("store_write", writes)),
            store.data.eq(sources.build(microcode, "store_from", len(store.data))),
            store.done.eq(microcode.on_step[-1]),
        ]


def _in_order(unit: Unit) -> list[Job]:
    return [unit.jobs[step] for step in sorted(unit.jobs)]
