"""`top`: the core with its ADCs, serial bridge and scope, from pin to pin."""

from typing import Literal

from amaranth import Cat, ClockDomain, Module, Mux, Signal, signed
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.timing import clocks_at_least

from ..bus.axi_lite import BUS_LATENCY, OKAY, SECONDARY_BASE
from ..bus.register import Command
from ..bus.register_file import RegisterFile
from ..core import MmcCore
from ..interfaces import MONITORED
from ..link.ports import return_ports, wired_channels
from ..pipeline import delayed, saturated
from ..ports import pass_on
from ..protection.causes import channel_names
from ..supervision.contactors import contactor_ports
from ..switching.gate_outputs import all_gate_ports
from ..verilog.convert import converted
from .board_file import BoardFile
from .bridge import UartBridge
from .ltc2320 import Ltc2320, frame_starter
from .protocol import MAX_GAP
from .register_map import BOARD_BASE, SCOPE_BASE, board_register_map, scope_signals
from .scope import LANES, SAMPLE, Scope
from .uart import clocks_per_bit

ResetPort = Literal["reset", "reset_n"] | None
RESET_STAGES = 4  # they start asserted, so they also give the reset after configuration
HEARTBEAT_BITS = 8  # the pin changes every 2^7 clocks


def top_ports(design: Design, reset: ResetPort, heartbeat: bool = True) -> dict[str, wiring.Member]:
    return {
        "clk": In(1),
        **({reset: In(1)} if reset else {}),
        "uart_rx": In(1),
        "uart_tx": Out(1),
        "fault": In(1),
        "running": Out(1),
        "tripped": Out(1),
        "adc_cnv": Out(1),
        "adc_sck": Out(1),
        "adc_sdo": In(len(wired_channels(design))),
        **all_gate_ports(design),
        **return_ports(design),
        **contactor_ports(design),
        **({"heartbeat": Out(1)} if heartbeat else {}),
    }


class BoardTop(wiring.Component):
    """It names no vendor primitive, so the Verilog that Vivado builds is the Verilog that is simulated.

    Each gate, ADC and UART output comes from a register that nothing else reads, so that it can sit in its
    I/O block. The gates' registers are the core's own: the top adds no clock to the fault path.
    """

    def __init__(
        self, design: Design, board: BoardFile, reset: ResetPort = "reset_n", heartbeat: bool = True
    ) -> None:
        self._design, self._board, self._reset, self._heartbeat = design, board, reset, heartbeat
        self._frame = board.adc.frame(design)
        self._bit_clocks = clocks_per_bit(design.timing.f_clk, board.baud)
        super().__init__(top_ports(design, reset, heartbeat))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        gap_clocks = clocks_at_least(MAX_GAP, design.timing.f_clk)
        m.submodules.core = core = MmcCore(design)
        m.submodules.starter = starter = frame_starter(design.timing, self._frame)
        m.submodules.adc = adc = Ltc2320(frame=self._frame, channels=len(self.adc_sdo))
        m.submodules.bridge = bridge = UartBridge(bit_clocks=self._bit_clocks, gap_clocks=gap_clocks)
        m.submodules.scope = scope = Scope(sources=len(scope_signals(design)))
        registers = RegisterFile(registers=board_register_map(design, self._frame), cells=design.cells)
        m.submodules.registers = registers

        self._wire_clock(m)
        m.d.comb += [
            bridge.rx.eq(self.uart_rx),
            self.uart_tx.eq(bridge.tx),
            self.adc_cnv.eq(adc.cnv),
            self.adc_sck.eq(adc.sck),
            adc.sdo.eq(self.adc_sdo),
            adc.start.eq(starter.tick),
            core.adc_strobe.eq(adc.strobe),
            Cat(getattr(core, f"{side.prefix}adc_codes") for side in design.sides).eq(adc.codes),
            core.fault.eq(~self.fault if self._board.fault_active_low else self.fault),
        ]
        pass_on(m, self, core, [*all_gate_ports(design), *return_ports(design), *contactor_ports(design)])
        pass_on(m, self, core, ["running", "tripped"])
        with m.If(~core.running):
            m.d.sync += adc.capture_delay.eq(registers.settings.capture_delay)
        if self._heartbeat:
            beats = Signal(HEARTBEAT_BITS)
            m.d.sync += beats.eq(beats + 1)
            m.d.comb += self.heartbeat.eq(beats[-1])
        self._wire_scope(m, scope, core, registers)
        _wire_bus(m, bridge, core, registers, scope)
        return m

    def _wire_clock(self, m: Module) -> None:
        m.domains.sync = domain = ClockDomain()
        pressed = ~self.reset_n if self._reset == "reset_n" else self.reset if self._reset else Signal()
        synchronised, resetting = Signal(init=1), Signal(init=1, reset_less=True)
        m.submodules.reset_synchroniser = cdc.FFSynchronizer(
            pressed, synchronised, init=1, stages=RESET_STAGES
        )
        m.d.sync += resetting.eq(synchronised)  # an ordinary register, which Vivado may replicate
        m.d.comb += [domain.clk.eq(self.clk), domain.rst.eq(resetting)]

    def _wire_scope(self, m: Module, scope: Scope, core: MmcCore, registers: RegisterFile) -> None:
        signals, settings, readings = scope_signals(self._design), registers.settings, registers.readings
        sources = {"running": core.running, "tripped": core.tripped}
        for side, inside in zip(self._design.sides, core.sides, strict=True):
            codes, monitor = inside.adc.payload, getattr(core, f"{side.prefix}monitor")
            sources |= {
                f"adc_{side.prefix}{name}": codes[n] for n, name in enumerate(channel_names(side.cells))
            }
            for own, format in MONITORED.items():
                name = side.prefix + own
                value = Signal(signed(format.signed_width), name=f"monitor_{name}")
                m.d.comb += value.eq(getattr(monitor, own))
                value = value.shift_right(format.frac - signals[name].frac)
                sources[name] = delayed(m, saturated(value, SAMPLE.width), 1, f"scope_{name}")
        m.d.comb += [scope.sources[number].eq(sources[name]) for number, name in enumerate(signals)]
        m.d.comb += [scope.select[lane].eq(getattr(settings, f"scope_lane{lane}")) for lane in range(LANES)]
        m.d.comb += [
            scope.sample.eq(core.adc_strobe),
            scope.tripped.eq(core.tripped),
            scope.decimation.eq(settings.scope_decimation),
            scope.before.eq(settings.scope_before),
            scope.after.eq(settings.scope_after),
            scope.trigger.as_value().eq(settings.scope_trigger),
            scope.level.eq(settings.scope_level),
            readings.scope_state.eq(scope.state),
            readings.scope_saw_trip.eq(scope.saw_trip),
            readings.scope_index.eq(scope.trigger_index),
            readings.scope_history.eq(scope.history),
        ]
        # A clock late, so that a COMMIT in the same write has taken effect.
        m.d.sync += scope.arm.eq((registers.command & Command.START.value).any())


def _wire_bus(m: Module, bridge: UartBridge, core: MmcCore, registers: RegisterFile, scope: Scope) -> None:
    bus, axi, local = bridge.bus, core.s_axi, registers.bus
    to_core, to_scope = bus.address < BOARD_BASE, bus.address >= SCOPE_BASE
    if len(core.sides) > 1:
        to_core |= bus.address & -BOARD_BASE == SECONDARY_BASE
    to_board = bus.address & -BOARD_BASE == BOARD_BASE

    m.d.comb += [axi.awaddr.eq(bus.address), axi.araddr.eq(bus.address), axi.wdata.eq(bus.write_data)]
    m.d.comb += [axi.wstrb.eq(-1), axi.bready.eq(1), axi.rready.eq(1)]
    for valid, ready, wanted in (
        (axi.awvalid, axi.awready, bus.write),
        (axi.wvalid, axi.wready, bus.write),
        (axi.arvalid, axi.arready, ~bus.write),
    ):
        m.d.sync += valid.eq((bus.start & to_core & wanted) | (valid & ~ready))

    m.d.comb += [local.address.eq(bus.address), local.write_data.eq(bus.write_data)]
    m.d.comb += [local.write.eq(bus.start & bus.write & to_board), scope.read_address.eq(bus.address[2:])]

    m.d.sync += bus.done.eq(axi.bvalid | axi.rvalid | delayed(m, bus.start & ~to_core, BUS_LATENCY, "local"))
    with m.If(to_core):
        m.d.sync += [bus.ok.eq(Mux(bus.write, axi.bresp, axi.rresp) == OKAY), bus.read_data.eq(axi.rdata)]
    with m.Elif(to_board):
        m.d.sync += [
            bus.ok.eq(Mux(bus.write, local.written, local.readable)),
            bus.read_data.eq(local.read_data),
        ]
    with m.Else():
        m.d.sync += [bus.ok.eq(to_scope & ~bus.write), bus.read_data.eq(Mux(to_scope, scope.read_data, 0))]


def top_verilog(
    design: Design, board: BoardFile, reset: ResetPort = "reset_n", heartbeat: bool = True
) -> str:
    """The whole design, core included, without a header: the converter's name must not force a rebuild."""
    return converted(BoardTop(design, board, reset, heartbeat), "top")
