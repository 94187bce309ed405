"""A side's gates."""

from collections.abc import Iterator

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.limiter.ac import AcBounds
from controller_dsp.number_format import Format

from ..gate_outputs import GateOutputs, gate_ports
from ..modulator import COMPARATOR_STAGE, LEVEL_LATENCY, Modulator
from ..register import Register
from ..supervisor import State
from ..timebase import carrier_time
from ..trim_selector import trim_lookup
from .block import Block
from .interfaces import ASSESSMENT, MODE, duties


def core_dead_time(design: Design) -> int:
    """Clocks of dead time that the core inserts: none, if the gate drivers make their own complement."""
    return design.timing.dead_time if design.converter.gates.signals == "pair" else 0


def timer_bits(design: Design) -> int:
    """Enough for the host to at least double the dead time or the minimum pulse."""
    return max(4, (2 * max(design.timing.dead_time, design.timing.min_pulse)).bit_length())


class Modulate(Block):
    """:class:`Modulator` and :class:`GateOutputs`, with the dead time and the minimum pulse as registers.

    Members
    -------
    duties : In(duties(timing))
        They reach the comparators ``latency`` clocks later.
    time : In(carrier_time(cells))
        The gates lag it by ``GATE_LATENCY`` clocks.
    danger : In(1)
        Every gate is off one clock later.
    needs_charge : Out(1)
        The arms are interleaved for a soft start.
    mode, assessment : In
    lookup, gates : Out
    """

    latency = LEVEL_LATENCY + COMPARATOR_STAGE

    def __init__(self, design: Design) -> None:
        cells, timing, gates = design.cells, design.timing, design.converter.gates
        jump = AcBounds(design.converter, timing).smallest_jump
        self.modulator = Modulator(timing=timing, timer_bits=timer_bits(design), smallest_jump=jump)
        self.outputs = GateOutputs(cells=cells, gates=gates)
        members = {
            "duties": In(duties(timing)),
            "time": In(carrier_time(cells)),
            "mode": In(MODE),
            "assessment": In(ASSESSMENT),
            "danger": In(1),
            "lookup": Out(trim_lookup(cells)),
            "needs_charge": Out(1),
            "gates": Out(wiring.Signature(gate_ports(cells, gates))),
        }
        super().__init__(design, members)

    @staticmethod
    def declare(design: Design, fixed: bool) -> Iterator[Register]:
        timing, clock, longest = design.timing, 1 / design.timing.f_clk, 2 ** timer_bits(design) - 1
        dead_time = core_dead_time(design)
        # A driver that makes its own dead time takes it off every pulse.
        min_pulse = timing.min_pulse + timing.dead_time - dead_time
        for name, address, floor in (("dead_time", 0x60, dead_time), ("min_pulse", 0x64, min_pulse)):
            # Drivers that make their own complement would take a gap in `gate_enable` for a stop.
            top = 0 if name == "dead_time" and design.converter.gates.signals == "single" else longest
            doc = "Never below the converter file's"
            yield Register(name, address, "staged", Format(floor, top, 0), doc, "s", clock, floor * clock)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.modulator, m.submodules.outputs = modulator, outputs = self.modulator, self.outputs
        settings, timing, mode = self.settings, modulator.gate_timing, self.mode
        wiring.connect(m, wiring.flipped(self.time), modulator.time)
        wiring.connect(m, modulator.lookup, wiring.flipped(self.lookup))
        with m.If(self.time.reversal_next):
            m.d.sync += modulator.interleave.eq(~mode.transferring & ~self.assessment.charged)
        m.d.sync += [
            timing.no_dead_time.eq(settings.dead_time == 0),
            timing.dead_time_less_one.eq(Mux(settings.dead_time == 0, 0, settings.dead_time - 1)),
            timing.min_pulse_less_one.eq(settings.min_pulse - 1),
        ]
        m.d.comb += [
            getattr(modulator, name).eq(getattr(self.duties, name)) for name in self.duties.signature.members
        ]
        m.d.comb += [
            getattr(self.gates, name).eq(getattr(outputs, name)) for name in self.gates.signature.members
        ]
        m.d.comb += [
            modulator.enable.eq(mode.switching),
            modulator.block.eq(mode.state == State.FAULT),
            outputs.block.eq(self.danger | modulator.block),
            outputs.inserted.eq(modulator.inserted),
            outputs.conducting.eq(modulator.conducting),
            outputs.requested.eq(modulator.requested),
            outputs.priming.eq(mode.state == State.ARMED),
            self.needs_charge.eq(modulator.interleave),
        ]
        return m
