"""Lets a side's modulator drive the gates, as far as the mode and the dangers allow."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.side_design import SideDesign

from ..interfaces import ASSESSMENT, MODE, cell_pair, duties, trim_lookup
from ..link.sender import CommandSender
from ..modulator import COMPARATOR_STAGE, LEVEL_LATENCY, MODULATOR_TUNING, Modulator
from ..ports import register_ports
from ..supervision.state_machine import State
from ..timebase.block import carrier_time
from .gate_outputs import GateOutputs, gate_ports
from .registers import switching_registers, timer_bits


class Switching(wiring.Component):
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
    calling : In
        Only with links, whose :class:`CommandSender` takes the place of the gate outputs.
    mode, assessment, pair, tuning : In
    lookup, gates : Out
    """

    latency = LEVEL_LATENCY + COMPARATOR_STAGE

    def __init__(self, design: SideDesign) -> None:
        cells, timing, gates = design.cells, design.timing, design.converter.gates
        self.modulator = Modulator(timing=timing, timer_bits=timer_bits(design))
        self._linked = design.converter.linked
        self.outputs = CommandSender(cells=cells) if self._linked else GateOutputs(cells=cells, gates=gates)
        members = {
            "duties": In(duties(timing)),
            "time": In(carrier_time(cells)),
            "mode": In(MODE),
            "assessment": In(ASSESSMENT),
            "danger": In(1),
            "tuning": In(MODULATOR_TUNING),
            "pair": In(cell_pair(cells)),
            "lookup": Out(trim_lookup(cells)),
            "needs_charge": Out(1),
            "gates": Out(wiring.Signature(gate_ports(cells, gates))),
        }
        members |= {"calling": In(4 * cells)} if self._linked else {}
        super().__init__(members | register_ports(switching_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.modulator, m.submodules.outputs = modulator, outputs = self.modulator, self.outputs
        settings, timing, mode = self.settings, modulator.gate_timing, self.mode
        asleep = self.assessment.asleep
        wiring.connect(m, wiring.flipped(self.time), modulator.time)
        wiring.connect(m, modulator.lookup, wiring.flipped(self.lookup))
        wiring.connect(m, wiring.flipped(self.pair), modulator.pair)
        with m.If(self.time.reversal_next):
            m.d.sync += modulator.interleave.eq((asleep | ~mode.transferring) & ~self.assessment.charged)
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
            modulator.tuning.eq(self.tuning),
            modulator.enable.eq(mode.switching & ~asleep),
            modulator.block.eq(mode.state == State.FAULT),
            outputs.block.eq(self.danger | modulator.block),
            outputs.inserted.eq(modulator.inserted),
            outputs.conducting.eq(modulator.conducting),
            self.needs_charge.eq(modulator.interleave),
        ]
        if self._linked:
            m.d.comb += outputs.calling.eq(self.calling)
        else:
            priming = (mode.state == State.ARMED) | (mode.switching & asleep)
            m.d.comb += [outputs.requested.eq(modulator.requested), outputs.priming.eq(priming)]
        return m
