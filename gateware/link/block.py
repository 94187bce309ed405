"""Listens to every cell of a side, and says which one is in trouble."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.side_design import SideDesign

from ..interfaces import CODE, link_tables
from ..pipeline import chosen_by_luts, delayed
from ..ports import register_ports
from ..protection.causes import Cause, Finding, finding_layout, first_of
from .protocol import AGE_TICK, CALL_DWELL, CODE_SHIFT, FLAGS
from .receiver import FrameReceiver
from .registers import HEALTH, link_registers

SEEN = data.StructLayout({"flags": FLAGS, "temperature": 8, "lost": 1, "spoiled": 1})
RECORD = data.StructLayout({"health": HEALTH, "temperature": 8})
ECHO_BITS = 3  # echoes count in the last eighth of a call, when those of the call before have died away


class Links(wiring.Component):
    """A receiver for each cell, and one judge that visits a cell on every clock.

    While the gates are off, every cell of the design is called in turn. A cell that answers another's call
    has that one's fibre. ``lines`` says which of the design's ``all_lines`` are this side's.

    Members
    -------
    link_rx : In(4 * cells)
    needed : In(1)
        The cells must answer. Otherwise one that does not is no fault, and reads 0 V.
    codes : Out
        The cells' last voltages, as ADC codes.
    calling : Out(4 * cells)
    finding : Out
        It keeps to one cell for as long as that one is in trouble.
    link_tables : In(link_tables(cells))
    """

    def __init__(self, design: SideDesign, *, lines: range, all_lines: int) -> None:
        self._cells, self._lines, self._all_lines = design.cells, lines, all_lines
        self.receivers = [FrameReceiver() for _ in lines]
        members = {
            "link_rx": In(len(lines)),
            "needed": In(1),
            "codes": Out(data.ArrayLayout(CODE, len(lines))),
            "calling": Out(len(lines)),
            "finding": Out(finding_layout(design.cells)),
            "link_tables": In(link_tables(design.cells)),
        }
        super().__init__(members | register_ports(link_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        time, called = Signal(range(CALL_DWELL)), Signal(range(self._all_lines + 1))
        m.d.sync += time.eq(time + 1)
        with m.If(time.all()):
            m.d.sync += called.eq(Mux(called == self._all_lines, 0, called + 1))
            m.d.sync += self.calling.eq(Cat(called == self._lines.start, self.calling))

        tick, forget = delayed(m, time % AGE_TICK == 0, 1, "tick"), delayed(m, ~self.needed, 1, "forget")
        for n, receiver in enumerate(self.receivers):
            m.submodules[f"receiver{n}"] = receiver
            m.d.comb += [
                receiver.line.eq(self.link_rx[n]),
                receiver.tick.eq(tick),
                receiver.forget.eq(forget),
            ]
            m.d.comb += self.codes[n].eq(receiver.report.voltage << CODE_SHIFT)

        number, seen = self._visit(m)
        m.submodules.records = records = Memory(shape=RECORD, depth=len(self._lines), init=[])
        kept, write, shown = records.read_port(), records.write_port(), records.read_port()
        m.d.comb += kept.addr.eq(number)
        old, new, flags = kept.data.health, Signal(RECORD), seen.flags
        echoes = flags.called & time[-ECHO_BITS:].all()
        m.d.sync += [
            new.temperature.eq(seen.temperature),
            new.health.errors.eq(old.errors + (seen.spoiled & ~old.errors.all())),
            new.health.hears.eq(Mux(seen.lost | flags.deaf, 0, Mux(echoes, called, old.hears))),
            new.health.lost.eq(seen.lost),
            *(
                new.health[name].eq(flags[name] & ~seen.lost)
                for name in ("deaf", "driver_fault", "overvoltage")
            ),
        ]
        judged, host = delayed(m, number, 2, "judged"), self.link_tables
        m.d.comb += [write.en.eq(1), write.addr.eq(judged), write.data.eq(new)]
        m.d.comb += [
            shown.addr.eq(host.arm * self._cells + host.cell),
            host.temperature.eq(shown.data.temperature),
            host.link.eq(shown.data.health),
        ]
        self._judge(m, judged, new)
        return m

    def _visit(self, m: Module) -> tuple[Signal, data.View]:
        """The cell whose turn it is, and a clock later its state."""
        count = len(self._lines)
        number, turn, spoiled = Signal(range(count)), Signal(count, init=1), Signal(count)
        failures = Cat((r.spoiled | (r.renewed & r.report.flags.misheard)) & ~r.lost for r in self.receivers)
        m.d.sync += [
            number.eq(Mux(turn[-1], 0, number + 1)),
            turn.eq(turn.rotate_left(1)),
            spoiled.eq(failures | (spoiled & ~turn)),
        ]
        states = [
            Cat(r.report.flags, r.report.temperature, r.lost, spoiled[n])
            for n, r in enumerate(self.receivers)
        ]
        seen = Signal(SEEN, init={"lost": 1})
        m.d.sync += seen.eq(chosen_by_luts(m, number, states, "state"))
        return number, seen

    def _judge(self, m: Module, number: Value, record: data.View) -> None:
        health, finding = record.health, self.finding
        found, cause, _ = first_of(
            [
                Finding(health.lost | health.deaf, Cause.LINK_LOST),
                Finding(health.driver_fault, Cause.DRIVER_FAULT),
                Finding(health.overvoltage, Cause.CELL_OVERVOLTAGE),
                Finding(record.temperature > self.settings.t_cell_max, Cause.CELL_HOT),
                Finding(
                    health.hears.any() & (health.hears != number + self._lines.start + 1), Cause.LINK_CROSSED
                ),
            ]
        )
        verdict = Signal.like(finding)
        m.d.sync += verdict.cause.as_value().eq(Mux(found, cause, Cause.NONE))
        m.d.sync += verdict.channel.eq(number + len(FAST_CHANNELS))
        with m.If((finding.cause == Cause.NONE) | (finding.channel == verdict.channel)):
            m.d.sync += finding.eq(verdict)
