"""`mmc_core`: the whole controller, for any ADC and any AXI host."""

from typing import Self

from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from controller_dsp.design import Design

from .bus.axi_lite import AxiLiteSlave, address_bits, axi_lite
from .bus.register import ProgramState
from .bus.register_file import RegisterFile
from .bus.register_map import core_registers
from .interfaces import MONITOR, codes
from .link.ports import return_ports, wired_cells
from .loading.loader import Loader
from .ports import attach, pass_on
from .side import Side
from .supervision.block import Supervision
from .supervision.contactors import PORTS, contactor_ports
from .supervision.joint import Joint
from .switching.gate_outputs import gate_ports
from .timebase.block import Timebase


class MmcCore(wiring.Component):
    """A bus, a timebase and a supervisor, around one side or two. `docs/guides/vivado.md` has the ports.

    Members
    -------
    s_axi : In(AXI_LITE)
    adc_start : Out(1)
        Asks for a conversion of all channels.
    adc_strobe : In(1)
        ``adc_codes`` is valid on this clock. Protection sees every sample; control skips one that comes while
        it is still busy with the one before.
    adc_codes : In
        V_dc, i_dc, i_ac, then the cells of AP, AN, BP and BN, unless they have links.
    fault : In(1)
        Asynchronous and active high.
    gate_insert, gate_bypass, or gate_pwm, gate_enable : Out
    link_tx : Out(4N)
    link_rx : In(4N)
        In their place, with ``gates.signals = "link"``.
    contactor_main, contactor_precharge : Out(1)
    contactor_closed : In(1)
        Only with ``[contactors]``, and then for each side.
    running, tripped : Out(1)
    out_of_reach : Out(1)
        The duties have no room for the reference, so the load gets less.
    limiting : Out(1)
        The limiter holds a duty back.
    monitor : Out
        The datapath's measurements and duties, in the formats of their registers.
    secondary_adc_codes, secondary_gate_…, secondary_out_of_reach, secondary_limiting, secondary_monitor
        Only in a transformer. The plain names are then the primary's.
    """

    def __new__(cls, design: Design) -> Self:
        core_registers(design)  # refuses a law without gateware, before Amaranth has a component to warn of
        return super().__new__(cls, src_loc_at=1)

    def __init__(self, design: Design) -> None:
        self._design, cells = design, {"cells": design.cells, "secondary_cells": design.secondary_cells}
        first, lines = 4 * design.cells, range(4 * sum(cells.values()))
        self.sides = [
            Side(side, common_cells=design.cells, lines=own, all_lines=len(lines))
            for side, own in zip(design.sides, (lines[:first], lines[first:]), strict=False)
        ]
        self.side, self.joint, self.supervision = self.sides[0], Joint(design), Supervision(design)
        self.slave = AxiLiteSlave(address_bits(design.secondary_cells))
        self.registers = RegisterFile(registers=core_registers(design), **cells)
        self.timebase = Timebase(timing=design.timing)
        self.loader = Loader(design)
        self.supervisor, self.protection = self.supervision.machine, self.side.protection
        self.modulator, self.outputs = self.side.switching.modulator, self.side.switching.outputs
        self.datapath = self.side.control.datapath
        super().__init__(core_ports(design))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name in ("slave", "registers", "loader", "timebase", "joint", "supervision"):
            m.submodules[name] = getattr(self, name)
        registers, timebase, supervision = self.registers, self.timebase, self.supervision
        connect(m, flipped(self.s_axi), self.slave.axi)
        connect(m, self.slave.bus, registers.bus)
        connect(m, registers.commands, supervision.commands)
        connect(m, self.joint.report, supervision.report)
        attach(m, supervision, registers)
        connect(m, timebase.carrier, supervision.time, *(side.time for side in self.sides))
        connect(m, supervision.mode, *(side.mode for side in self.sides))
        connect(m, timebase.outlook, *(side.outlook for side in self.sides))
        m.d.comb += timebase.phase_lead.eq(self.side.tuning.phase_lead)
        pass_on(m, self, timebase, ["adc_start"])
        pass_on(m, self, supervision, ["running", "tripped"])

        for side, design, report in zip(self.sides, self._design.sides, self.joint.sides, strict=True):
            prefix = design.prefix
            m.submodules[f"{prefix}side"] = side
            attach(m, side, registers, design.register_name)
            for tables in zip(getattr(registers, f"{prefix}tables"), side.tables, strict=True):
                connect(m, *tables)
            if side.links:
                connect(m, getattr(registers, f"{prefix}link_tables"), side.link_tables)
                pass_on(m, self, side, ["link_rx"], prefix)
            m.d.comb += [
                side.adc.valid.eq(self.adc_strobe),
                side.adc.payload.eq(
                    Cat(getattr(self, f"{prefix}adc_codes"), side.codes if side.links else ())
                ),
                side.fault.eq(self.fault),
                side.danger.eq(self.joint.report.danger),
            ]
            connect(m, side.report, report)
            pass_on(m, self, side, ["out_of_reach", "limiting", "monitor"], prefix)
            pass_on(m, self, side.gates, side.gates.signature.members, prefix)
            pass_on(m, self, side, PORTS if side.contactors else (), prefix)
        for side, other in zip(self.sides, reversed(self.sides), strict=True):
            for name in side.received.signature.members:
                m.d.comb += getattr(side.received, name).eq(getattr(other.sent, name))
        self._wire_loader(m)
        return m

    def _wire_loader(self, m: Module) -> None:
        loader, registers, supervision = self.loader, self.registers, self.supervision
        connect(m, registers.load, loader.words)
        whole = loader.state == ProgramState.READY
        m.d.comb += [
            registers.stopped.eq(supervision.stopped),
            registers.restore.eq(loader.restore),
            registers.readings.program_state.eq(loader.state),
            registers.readings.build_hash.eq(Mux(whole, loader.headers[0].build_hash, 0)),
            supervision.programmed.eq(whole),
            supervision.clearing.eq(Cat(side.clearing for side in self.sides).any()),
        ]
        for side, design, program, header in zip(
            self.sides, self._design.sides, loader.programs, loader.headers, strict=True
        ):
            connect(m, program, side.load)
            m.d.comb += side.tuning.eq(header.tuning)
            for kind in ("defaults", "ceilings"):
                for name, _ in header[kind].shape():
                    m.d.comb += getattr(getattr(registers, kind), design.register_name(name)).eq(
                        header[kind][name]
                    )


def core_ports(design: Design) -> dict[str, wiring.Member]:
    ports = {
        "s_axi": In(axi_lite(address_bits(design.secondary_cells))),
        "adc_start": Out(1),
        "adc_strobe": In(1),
        "adc_codes": In(codes(wired_cells(design.sides[0]))),
        "fault": In(1),
        **gate_ports(design.cells, design.converter.gates),
        **dict.fromkeys(("running", "tripped", "out_of_reach", "limiting"), Out(1)),
        "monitor": Out(MONITOR),
    }
    for side in design.sides[1:]:
        own = {"adc_codes": In(codes(wired_cells(side))), **gate_ports(side.cells, side.converter.gates)}
        own |= {name: ports[name] for name in ("out_of_reach", "limiting", "monitor")}
        ports |= {side.prefix + name: member for name, member in own.items()}
    return ports | contactor_ports(design) | return_ports(design)
