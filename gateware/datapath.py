"""The processor that runs a law. `docs/how/processor.md` explains it."""

from collections.abc import Collection, Mapping

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.graph import Graph
from controller_dsp.program.instruction_set import WORD, Port, Size, Target, address_frac
from controller_dsp.program.program import DUTIES, Program

from .pipeline import chosen, delayed, shape_of
from .processor.lane import OPERANDS, RESULT_STAGE, Lane

_BLOCK_RAM, _LUT_RAM = {"ram_style": "block"}, {"ram_style": "distributed"}


def program_port(size: Size) -> wiring.Signature:
    """Writes the program, a row at a time. While ``held``, the processor rests and forgets its states."""
    return wiring.Signature(
        {"held": Out(1), "write": Out(1), "step": Out(range(size.steps)), "row": Out(size.row_bits)}
    )


class Datapath(wiring.Component):
    """Evaluates ``graph`` once for each ``start``, bit for bit as its tape does.

    It runs a program without branches, one row on each clock. A row has an instruction for each lane. A lane
    writes only its own bank and reads any. Every address is offset by a rotation that falls by one with each
    start, so what was at address n is at n + k after k samples: states and delays need no copying.

    The duties wait for ``duty_latency`` if they are ready sooner, and the program is laid out to be done
    within ``duration``. ``program`` is one that has been compiled from ``graph`` already.

    Members
    -------
    start : In(1)
        Stores ``inputs``. The next start may come ``duration`` clocks later, or any time after.
    inputs, outputs
        One member for each of the graph's. The duties change together ``duty_latency`` clocks after
        ``start``, and the other outputs ``duration`` clocks after it. An input that ``ahead`` names counts
        for the next start, and the first uses its initial value.
    load : In(program_port(size))
    clearing : Out(1)
        After a reset or a load, a processor that has run sets its memories to zero, and ignores ``start``.
    """

    def __init__(
        self,
        *,
        graph: Graph,
        duty_latency: int = 2,
        duration: int = 2,
        ahead: Collection[str] = (),
        program: Program | None = None,
    ) -> None:
        self._program = program = program or Program(graph, Size(), duty_latency, duration, ahead)
        self.duty_latency, self.duration = program.duty_latency, program.duration

        def members(ports: Mapping[str, Port]) -> wiring.Signature:
            return wiring.Signature({name: Out(shape_of(port.format)) for name, port in ports.items()})

        ports = {"inputs": In(members(program.words.inputs)), "outputs": Out(members(program.words.outputs))}
        super().__init__(
            {"start": In(1), "load": In(program_port(program.size)), "clearing": Out(1), **ports}
        )

    def elaborate(self, platform: object) -> Module:
        m, size = Module(), self._program.size
        row, running, started, rotation = self._sequence(m)
        lanes = [Lane(size=size, inputs=1 + len(self._program.words.inputs)) for _ in range(size.lanes)]
        target = delayed(m, Mux(running, row.target, Target.NOWHERE), RESULT_STAGE, "target")
        sent = Signal(signed(WORD))
        m.d.comb += sent.eq(
            chosen(delayed(m, row.sender, RESULT_STAGE, "sender"), [lane.result for lane in lanes])
        )

        inputs = [self._stored(m, started, name, port) for name, port in self._program.words.inputs.items()]
        source = delayed(m, row.input, 1, "input")
        bus = delayed(m, chosen(source, [self._tables(m, target, sent), *inputs]), 1, "bus")
        writing = delayed(m, running | self.clearing, RESULT_STAGE, "writing")
        for number, lane in enumerate(lanes):
            m.submodules[f"lane{number}"] = lane
            m.d.comb += [
                lane.instruction.eq(row.lanes[number]),
                lane.valid.eq(running),
                lane.rotation.eq(rotation),
                lane.signs.eq(Cat(0, *(word[-1] for word in inputs))),
                lane.bus.eq(bus),
            ]
            self._bank(m, number, lanes, writing)
        self._publish(m, row, running, target, sent)
        return m

    def _sequence(self, m: Module) -> tuple[data.View, Value, Value, Value]:
        """The present row and whether it counts, the start that is taken, and the rotation."""
        size = self._program.size
        instructions = data.ArrayLayout(data.StructLayout(size.lane_fields), size.lanes)
        m.submodules.program = rows = Memory(
            shape=size.row_bits, depth=size.steps, init=self._program.rows, attrs=_BLOCK_RAM
        )
        write, read = rows.write_port(), rows.read_port()
        row = data.View(data.StructLayout({**size.step_fields, "lanes": instructions}), read.data)
        m.d.comb += [
            write.en.eq(self.load.write),
            write.addr.eq(self.load.step),
            write.data.eq(self.load.row),
        ]

        # At rest, row 0 is already at the memory's output.
        running, started, rotation = Signal(), Signal(), Signal(size.address_bits)
        step = Signal(range(size.steps))
        m.d.comb += [read.addr.eq(step), started.eq(self.start & ~running & ~self.clearing & ~self.load.held)]
        with m.If((running & row.last) | self.load.held):
            m.d.sync += [running.eq(0), step.eq(0)]
        with m.Elif(running | started):
            m.d.sync += [running.eq(1), step.eq(step + 1)]
        with m.If(started | self.clearing):
            m.d.sync += rotation.eq(rotation - 1)

        # A reset does not reach the memories, so `used` outlasts it too.
        used, fresh = Signal(reset_less=True), Signal(init=1)
        self._swept = swept = Signal(range(max(size.table_words, size.bank_words) + 1))
        m.d.comb += self.clearing.eq(used & fresh & ~self.load.held)
        m.d.sync += [
            used.eq(started | (used & ~swept[-1])),
            fresh.eq(self.load.held | (fresh & ~started)),
            swept.eq(Mux(self.clearing, swept + 1, 0)),
        ]
        return row, running, started, rotation

    def _stored(self, m: Module, started: Value, name: str, port: Port) -> Value:
        """An input as it was at the start, in its place in a word."""
        held = Signal(shape_of(port.format), name=f"{name}_stored", reset_less=True)
        with m.If(started):
            m.d.sync += held.eq(getattr(self.inputs, name))
        word = Signal(signed(WORD), name=f"{name}_word")
        m.d.comb += word.eq(held.shift_left(WORD - 1 if port.is_flag else port.frac - port.format.frac))
        return word

    def _bank(self, m: Module, number: int, lanes: list[Lane], writing: Value) -> None:
        """Synthesis makes a copy of it for each port that reads. The flags' copies hold only signs."""
        owner, depth = lanes[number], self._program.size.bank_words
        for name in OPERANDS:
            value, style = (owner.result[-1], _LUT_RAM) if name == "flag" else (owner.result, _BLOCK_RAM)
            m.submodules[f"bank{number}_{name}"] = bank = Memory(
                shape=value.shape(), depth=depth, init=[], attrs=style
            )
            write = bank.write_port()
            m.d.comb += [write.en.eq(writing), write.addr.eq(owner.result_address), write.data.eq(value)]
            for operand in (getattr(lane, name) for lane in lanes):
                read = bank.read_port()
                m.d.comb += [read.addr.eq(operand.address), operand.banks[number].eq(read.data)]

    def _tables(self, m: Module, target: Value, sent: Value) -> Value:
        """Returns the word at the last address that was sent."""
        depth = self._program.size.table_words
        m.submodules.tables = tables = Memory(shape=signed(WORD), depth=depth, init=[], attrs=_BLOCK_RAM)
        write, read = tables.write_port(), tables.read_port()
        with m.If(self.clearing):
            m.d.sync += write.addr.eq(self._swept)
        with m.Elif(target == Target.TABLE_ADDRESS):
            m.d.sync += write.addr.eq(sent[address_frac(depth) :])
        m.d.sync += [
            write.en.eq(self.clearing | (target == Target.TABLE_DATA)),
            write.data.eq(Mux(self.clearing, 0, sent)),
        ]
        m.d.comb += read.addr.eq(write.addr)
        return delayed(m, read.data, 1, "fetched")

    def _publish(self, m: Module, row: data.View, running: Value, target: Value, sent: Value) -> None:
        """An output waits in a register of its own until the program publishes its group."""
        duties, rest = (
            delayed(m, running & row[name], RESULT_STAGE + 1, name)
            for name in ("publish_duties", "publish_rest")
        )
        for number, (name, port) in enumerate(self._program.words.outputs.items(), Target.OUTPUT):
            waiting = Signal(shape_of(port.format), name=f"{name}_waiting")
            with m.If(target == number):
                m.d.sync += waiting.eq(
                    sent.shift_right(WORD - 1 if port.is_flag else port.frac - port.format.frac)
                )
            with m.If(duties if name in DUTIES else rest):
                m.d.sync += getattr(self.outputs, name).eq(waiting)
