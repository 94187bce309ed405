"""`mmc_core`: the whole controller, for any ADC and any AXI host."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from controller_dsp.design import Design

from .axi_lite import AXI_LITE, AxiLiteSlave
from .blocks.block import pass_on
from .blocks.interfaces import MONITOR, MONITORED, codes
from .blocks.side import Side, busy_clocks
from .blocks.supervision import Supervision
from .gate_outputs import gate_ports
from .register_file import RegisterFile
from .register_map import register_map
from .timebase import Timebase

__all__ = ["MONITORED", "MmcCore", "busy_clocks"]


class MmcCore(wiring.Component):
    """A bus, a timebase and a supervisor, around one side. `docs/vivado.md` describes the ports.

    Members
    -------
    s_axi : In(AXI_LITE)
    adc_start : Out(1)
        Asks for a conversion of all channels.
    adc_strobe : In(1)
        ``adc_codes`` is valid on this clock. Protection sees every sample; control skips one that comes while
        it is still busy with the one before.
    adc_codes : In
        V_dc, i_dc, i_ac, then the cells of AP, AN, BP and BN.
    fault : In(1)
        Asynchronous and active high.
    gate_insert, gate_bypass, or gate_pwm, gate_enable : Out
    running, tripped : Out(1)
    out_of_reach : Out(1)
        The duties have no room for the reference, so the load gets less.
    limiting : Out(1)
        The limiter holds a duty back.
    monitor : Out
        The datapath's measurements and duties, in the formats of their registers.
    """

    def __init__(self, design: Design) -> None:
        self.side, self.supervision, self.slave = Side(design), Supervision(design), AxiLiteSlave()
        self.registers = RegisterFile(registers=register_map(design), cells=design.cells)
        self.timebase = Timebase(timing=design.timing, update_rate=design.update_rate, samples_ahead=1)

        self.supervisor, self.protection = self.supervision.supervisor, self.side.protect.protection
        self.modulator, self.outputs = self.side.modulate.modulator, self.side.modulate.outputs
        self.datapath = self.side.control.datapath
        super().__init__(
            {
                "s_axi": In(AXI_LITE),
                "adc_start": Out(1),
                "adc_strobe": In(1),
                "adc_codes": In(codes(design.cells)),
                "fault": In(1),
                **gate_ports(design.cells, design.converter.gates),
                **dict.fromkeys(("running", "tripped", "out_of_reach", "limiting"), Out(1)),
                "monitor": Out(MONITOR),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name in ("slave", "registers", "timebase", "supervision", "side"):
            m.submodules[name] = getattr(self, name)
        registers, timebase, supervision, side = self.registers, self.timebase, self.supervision, self.side

        connect(m, flipped(self.s_axi), self.slave.axi)
        connect(m, self.slave.bus, registers.bus)
        connect(m, registers.commands, supervision.commands)
        for tables in zip(registers.tables, side.tables, strict=True):
            connect(m, *tables)
        supervision.attach(m, registers)
        side.attach(m, registers)

        connect(m, timebase.carrier, supervision.time, side.time)
        connect(m, timebase.outlook, side.outlook)
        connect(m, supervision.mode, side.mode)
        connect(m, side.report, supervision.report)

        m.d.comb += [side.adc.valid.eq(self.adc_strobe), side.adc.payload.eq(self.adc_codes)]
        pass_on(m, self, timebase, ["adc_start"])
        pass_on(m, self, supervision, ["running", "tripped"])
        pass_on(m, self, side, ["fault", "out_of_reach", "limiting", "monitor"])
        pass_on(m, self, side.gates, side.gates.signature.members)
        return m
