"""A place and a step for every job, and the hardware that these add up to."""

import math
from typing import TYPE_CHECKING, Any

from controller_dsp.graph import NARROW_PORT, WIDE_PORT, Node

from . import costs
from .chaining import CLOCK, OPERAND_SELECTOR, is_small
from .jobs import DUTIES, FIRST_SHARED_STEP, LATENCY, Edge, Job, Kind, Place, Port, Route, Unit
from .rewriting import is_saturation
from .views import WIRING, source, view

if TYPE_CHECKING:
    from ..schedule import Schedule

ALU_OPERATIONS = ("add", "sub", "min", "max", "less", "select", "negate_if", "clip")
ALU_LOAD, MULTIPLIER_LOAD = 0.8, 0.5  # the part of its steps for which a unit is planned to be busy
WIDEST_STORED = 36  # a block RAM's port
LEAST_SHARED_STEPS = 16
Part = tuple[Any, ...]
"""A piece of hardware that several jobs may need. Its first item is its cost."""


def ported_operands(node: Node) -> dict[int, int]:
    """For each operand that a shared unit takes on a port, its index among the arguments and that port."""
    if node.op == "mul":  # a constant always fits the narrow port
        wide = int(source(node.args[0]).op == "const")
        return {wide: 0, 1 - wide: 1}
    return {"select": {1: 0, 2: 1}, "negate_if": {1: 1}, "clip": {0: 0, 2: 1}}.get(node.op, {0: 0, 1: 1})


class Placement:
    """At first every job has hardware of its own. :meth:`move` keeps ``cost`` up to date, in LUTs."""

    def __init__(self, schedule: "Schedule") -> None:
        self.schedule, self.cost = schedule, 0.0
        self.own_cost = 0.0
        """The part of ``cost`` that is not shared."""
        self._needs: dict[Part, int] = {}
        chained = schedule.chains.chained
        self.jobs = {
            node: Job(node, schedule.latency[node], costs.own_hardware(node))
            for node in schedule.nodes
            if node.op not in (*WIRING, "const", "table") and node not in chained
        }
        self.sinks: list[Job] = []
        for job in self.jobs.values():
            self._connect(job)
        self._add_sinks()
        self.units = self._plan_units()
        self._bound_steps()
        self._spread()

    def ready_of(self, node: Node) -> int:
        leaves = self.schedule.chains.leaves(node)
        return max((self.jobs[leaf].ready for leaf in leaves if leaf in self.jobs), default=1)

    def last_use(self, job: Job) -> int:
        """The last step on which its result is read."""
        return max(
            (
                e.user.step + e.user.node.lanes - 1 if e.orders else self.schedule.last_step
                for e in job.results
            ),
            default=0,
        )

    def window(self, job: Job, unit: Unit | None) -> range:
        """The steps on which ``job`` could run there, with all other jobs where they are."""
        first, last = job.steps.start, job.steps.stop - 1
        if unit is None and not job.node.args:
            return job.steps[:1]
        if unit is not None:
            first = max(first, FIRST_SHARED_STEP)
        for edge in job.operands:
            if edge.producer and edge.orders:
                producer = edge.producer
                first = max(first, producer.ready + (edge.lasting and _is_held_late(producer.unit)))
        latency, late = (LATENCY[unit.kind] if unit else job.latency), _is_held_late(unit)
        last = min(last, self.schedule.last_step - latency - late)
        for edge in job.results:
            if edge.orders:
                last = min(last, edge.user.step - latency - (edge.lasting and late))
        return range(first, last + 1)

    def move(self, job: Job, place: Place) -> bool:
        """False if two states would then be written on one step. The caller must move it back."""
        for edge in (edges := job.operands + job.results):
            self._unroute(edge)
        self._release(job.parts)
        if job.unit is None:
            self.own_cost -= job.own_cost
        elif job.unit.jobs.get(job.step) is job:
            del job.unit.jobs[job.step]
        self._put(job, place)
        return all([self._route(edge) for edge in edges])  # noqa: C419 (every edge must be routed)

    def _put(self, job: Job, place: Place) -> None:
        unit, job.step, job.swapped = place
        job.unit = unit
        if unit is None:
            job.ready, job.parts = job.step + job.latency, ((job.own_cost, job),)
            self.own_cost += job.own_cost
        else:
            unit.jobs[job.step], job.ready = job, job.step + LATENCY[unit.kind]
            job.parts = ()
        self._claim(job.parts)

    def _route(self, edge: Edge) -> bool:
        producer, user = edge.producer, edge.user
        origin, port = producer and producer.unit, None
        if user.unit and edge.port is not None:
            port = user.unit.ports[edge.port ^ user.swapped]
        route, parts, possible = Route.DIRECT, list[Part](), True
        if producer and origin:
            on_time = not edge.orders or (user.step == producer.ready and not edge.lasting)
            if port and not edge.lasting and (not on_time or not edge.orders):
                route = Route.INBOX if self._write(edge, port, producer.ready) else Route.HELD
            elif not on_time or (origin.kind is Kind.MULTIPLIER and not port):
                route = Route.HELD
            if producer.node.op == "less":  # a unit shows only sums, and a flag is kept in its own register
                route = Route.HELD
        if port and not edge.orders:
            assert producer is not None
            possible = route is Route.INBOX or (
                not origin and self._write(edge, port, max(producer.ready, FIRST_SHARED_STEP))
            )

        if producer and route is Route.HELD:
            parts.append((costs.FLIP_FLOP * producer.node.format.width, producer))
        elif producer and origin and origin.kind is Kind.MULTIPLIER:
            parts.append((costs.SELECTOR_INPUT * WIDE_PORT, origin, product_shift(producer.node)))
        if port:
            parts += self._selector_parts(edge, port, route)
        elif user.unit:
            parts.append((costs.FLAG_INPUT, user.unit, producer))
        edge.route, edge.parts = route, tuple(parts)
        self._claim(edge.parts)
        return possible

    def _selector_parts(self, edge: Edge, port: Port, route: Route) -> list[Part]:
        producer, (held, dropped, padded) = edge.producer, edge.view
        one = costs.SELECTOR_INPUT * port.width
        if held.op == "const":
            value = edge.view.constant
            return [(costs.INBOX * port.width, port), (one, port, None, 0, 0), (costs.CONSTANT, port, value)]
        origin = producer.unit if producer and not edge.lasting and route is not Route.HELD else None
        if route is Route.INBOX and edge.orders:
            return [(costs.INBOX * port.width, port), (one, port, None, dropped, padded), (one, port, origin)]
        return [(one, port, origin or held, dropped, padded)]

    def _write(self, edge: Edge, port: Port, step: int) -> bool:
        """A port takes one value on each step. The store takes it for one state only."""
        assert edge.producer is not None
        if edge.producer.node.op == "less" and edge.producer.unit:
            return False
        writes = port.writes.setdefault(step, [])
        if writes and not (edge.orders and writes[0].producer is edge.producer):
            return False
        writes.append(edge)
        edge.written = port, step
        return True

    def _unroute(self, edge: Edge) -> None:
        self._release(edge.parts)
        edge.parts = ()
        if edge.written:
            port, step = edge.written
            port.writes[step].remove(edge)
            edge.written = None

    def _claim(self, parts: tuple[Any, ...]) -> None:
        needs = self._needs
        for part in parts:
            count = needs.get(part, 0)
            needs[part] = count + 1
            if not count:
                self.cost += part[0]

    def _release(self, parts: tuple[Any, ...]) -> None:
        needs = self._needs
        for part in parts:
            count = needs[part] = needs[part] - 1
            if not count:
                self.cost -= part[0]

    def _connect(self, job: Job) -> None:
        node = job.node
        ported = ported_operands(node) if node.op in (*ALU_OPERATIONS, "mul") else {}
        for index, arg in enumerate(node.args):
            self._link(arg, job, ported.get(index), lasting=node.lanes > 1 or node.op == "total")
        if node.next is not None and node.lanes == 1:
            self._link(node.next, job, 0, orders=False)

    def _link(
        self, value: Node, user: Job, port: int | None, *, lasting: bool = False, orders: bool = True
    ) -> None:
        lasting |= source(value) in self.schedule.chains.chained
        for leaf in dict.fromkeys(self.schedule.chains.leaves(value)):
            producer = self.jobs.get(leaf)
            if producer or (leaf is source(value) and leaf.op == "const" and port is not None):
                edge = Edge(producer, user, view(value), port, lasting, orders)
                user.operands.append(edge)
                if producer and producer is not user:
                    producer.results.append(edge)

    def _add_sinks(self) -> None:
        s = self.schedule
        ends = [
            (node, s.duty_step if name in DUTIES else s.last_step) for name, node in s.graph.outputs.items()
        ]
        ends += [(part, s.last_step) for node in s.nodes for part in node.written]
        ends += [
            (node.next, s.lane_store_step) for node in s.nodes if node.next is not None and node.lanes > 1
        ]
        for node, step in ends:
            self.sinks.append(Job(node, 0, steps=range(step, step + 1), step=step))
            self._link(node, self.sinks[-1], None, lasting=True)

    def _plan_units(self) -> list[Unit]:
        steps = self.schedule.last_step - FIRST_SHARED_STEP
        if steps < LEAST_SHARED_STEPS:
            return []
        depth = self.schedule.chains.depth
        free = [job for job in self.jobs.values() if job.node.lanes == 1]
        free = [job for job in free if depth(job.node) + OPERAND_SELECTOR <= CLOCK or job.node.op == "mul"]
        sums = [job for job in free if _fits_an_alu(job.node)]
        widths = sorted(
            (_alu_width(j.node) for j in sums if j.node not in self.schedule.urgent), reverse=True
        )
        units = [
            Unit(Kind.ALU, f"alu{index}", width, (Port(width), Port(width)))
            for index, width in enumerate(widths[:: round(ALU_LOAD * steps)])
        ]
        for job in sums:
            job.units = [unit for unit in units if unit.width >= _alu_width(job.node)]
        products = [job for job in free if job.node.op == "mul"]
        multipliers = [
            Unit(Kind.MULTIPLIER, f"multiplier{index}", WIDE_PORT, (Port(WIDE_PORT), Port(NARROW_PORT)))
            for index in range(math.ceil(len(products) / (MULTIPLIER_LOAD * steps)))
        ]
        for job in products:
            job.units = multipliers
        store = Unit(Kind.STORE, "store", WIDEST_STORED, (Port(WIDEST_STORED),))
        for job in free:
            if job.node.op == "state" and self._can_be_stored(job):
                job.units = [store]
        return [*units, *multipliers, store]

    def _can_be_stored(self, job: Job) -> bool:
        plain = all(edge.producer not in (None, job) and not edge.lasting for edge in job.operands)
        return (
            plain
            and bool(job.operands)
            and not is_small(job.node)
            and job.node.format.signed_width <= WIDEST_STORED
        )

    def _bound_steps(self) -> None:
        s = self.schedule
        for job in self.jobs.values():
            first = s.earliest[job.node] - job.latency
            fixed = job.node.lanes > 1 or job.node.op in ("total", "input")
            job.steps = range(first, first + 1 if fixed else s.last_step + 1)

    def _spread(self) -> None:
        """Each job starts as far between its earliest and its latest step as it is along its longest path."""
        jobs = list(self.jobs.values())
        for job in reversed(jobs):
            job.step = self.window(job, None).stop - 1 if job.node.args else job.steps.start
        for job in jobs:
            earliest, after = job.steps.start, self.schedule.last_step - job.step
            first = self.window(job, None).start
            wanted = earliest + (job.step - earliest) * earliest // (earliest + after + 2)
            self._put(job, Place(None, max(first, wanted)))
        for job in jobs + self.sinks:
            for edge in job.operands:
                self._route(edge)


def product_shift(node: Node) -> int:
    return sum(arg.format.frac for arg in node.args) - node.format.frac


def _is_held_late(unit: Unit | None) -> bool:
    """A register can take a product as the multiplier's result does, but any other result only from there."""
    return unit is not None and unit.kind is not Kind.MULTIPLIER


def _fits_an_alu(node: Node) -> bool:
    return node.op in ALU_OPERATIONS and not is_small(node) and (node.op != "clip" or is_saturation(node))


def _alu_width(node: Node) -> int:
    return max(n.format.signed_width for n in (node, *node.args))
