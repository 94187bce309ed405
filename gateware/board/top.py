"""`top`: the core with its ADCs, serial bridge and scope, from pin to pin."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from amaranth import Cat, ClockDomain, Module, Mux, Signal, Value, signed
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.timing import clocks_at_least

from ..bus.axi_lite import BUS_LATENCY, OKAY, SECONDARY_BASE
from ..bus.register import Command, Register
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
from .register_map import BOARD_BASE, BOARD_SIZE, SCOPE_BASE, board_register_map, scope_signals
from .scope import DEPTH, LANES, SAMPLE, Scope
from .uart import clocks_per_bit

ResetPort = Literal["reset", "reset_n"] | None
HOST_PORTS = ("clk", "reset", "reset_n", "uart_rx", "uart_tx")  # all that stays on the board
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


class Window(NamedTuple):
    """``size`` bytes of the bus. ``read_data`` follows the address by 2 clocks, and ``written`` pulses."""

    base: int
    size: int
    read_data: Value | None = None
    written: Signal | None = None


class Top(wiring.Component):
    """What a top has with any power stage.

    It names no vendor primitive, so the Verilog that Vivado builds is the Verilog that is simulated.
    """

    def __init__(
        self,
        design: Design,
        board: BoardFile,
        ports: dict[str, wiring.Member],
        registers: Mapping[str, Register],
    ) -> None:
        self._design, self._board, self._registers = design, board, registers
        self._bit_clocks = clocks_per_bit(design.timing.f_clk, board.baud)
        super().__init__(ports)

    def _begin(self, m: Module) -> tuple[MmcCore, wiring.PureInterface, RegisterFile]:
        """The clock, the core, the host's bus and the board's registers."""
        m.domains.sync = domain = ClockDomain()
        pressed = ~self.reset_n if hasattr(self, "reset_n") else getattr(self, "reset", Signal())
        synchronised, resetting = Signal(init=1), Signal(init=1, reset_less=True)
        m.submodules.reset_synchroniser = cdc.FFSynchronizer(
            pressed, synchronised, init=1, stages=RESET_STAGES
        )
        m.d.sync += resetting.eq(synchronised)  # an ordinary register, which Vivado may replicate
        m.d.comb += [domain.clk.eq(self.clk), domain.rst.eq(resetting)]

        gap_clocks = clocks_at_least(MAX_GAP, self._design.timing.f_clk)
        m.submodules.core = core = MmcCore(self._design)
        m.submodules.bridge = bridge = UartBridge(bit_clocks=self._bit_clocks, gap_clocks=gap_clocks)
        m.submodules.registers = registers = RegisterFile(registers=self._registers, cells=self._design.cells)
        m.d.comb += [bridge.rx.eq(self.uart_rx), self.uart_tx.eq(bridge.tx)]
        return core, bridge.bus, registers

    def _scope_sources(self, m: Module, core: MmcCore) -> dict[str, Value]:
        """In the order of :func:`scope_signals`."""
        signals, sources = scope_signals(self._design), {"running": core.running, "tripped": core.tripped}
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
        return {name: sources[name] for name in signals}

    def _wire_scope(
        self,
        m: Module,
        core: MmcCore,
        bus: wiring.PureInterface,
        registers: RegisterFile,
        sources: Sequence[Value],
    ) -> Window:
        m.submodules.scope = scope = Scope(sources=len(sources))
        settings, readings = registers.settings, registers.readings
        m.d.comb += [scope.sources[number].eq(source) for number, source in enumerate(sources)]
        m.d.comb += [scope.select[lane].eq(getattr(settings, f"scope_lane{lane}")) for lane in range(LANES)]
        m.d.comb += [
            scope.sample.eq(core.adc_strobe),
            scope.tripped.eq(core.tripped),
            scope.decimation.eq(settings.scope_decimation),
            scope.before.eq(settings.scope_before),
            scope.after.eq(settings.scope_after),
            scope.trigger.as_value().eq(settings.scope_trigger),
            scope.level.eq(settings.scope_level),
            scope.read_address.eq(bus.address[2:]),
            readings.scope_state.eq(scope.state),
            readings.scope_saw_trip.eq(scope.saw_trip),
            readings.scope_index.eq(scope.trigger_index),
            readings.scope_history.eq(scope.history),
        ]
        # A clock late, so that a COMMIT in the same write has taken effect.
        m.d.sync += scope.arm.eq((registers.command & Command.START.value).any())
        return Window(SCOPE_BASE, 2 * LANES * DEPTH, scope.read_data)

    def _wire_bus(
        self,
        m: Module,
        bus: wiring.PureInterface,
        core: MmcCore,
        registers: RegisterFile,
        windows: Sequence[Window],
    ) -> None:
        axi, local = core.s_axi, registers.bus
        to_core, to_board = bus.address < BOARD_BASE, bus.address & -BOARD_SIZE == BOARD_BASE
        if len(core.sides) > 1:
            to_core |= bus.address & -BOARD_BASE == SECONDARY_BASE

        m.d.comb += [axi.awaddr.eq(bus.address), axi.araddr.eq(bus.address), axi.wdata.eq(bus.write_data)]
        m.d.comb += [axi.wstrb.eq(-1), axi.bready.eq(1), axi.rready.eq(1)]
        for valid, ready, wanted in (
            (axi.awvalid, axi.awready, bus.write),
            (axi.wvalid, axi.wready, bus.write),
            (axi.arvalid, axi.arready, ~bus.write),
        ):
            m.d.sync += valid.eq((bus.start & to_core & wanted) | (valid & ~ready))

        m.d.comb += [local.address.eq(bus.address), local.write_data.eq(bus.write_data)]
        m.d.comb += local.write.eq(bus.start & bus.write & to_board)

        answered = delayed(m, bus.start & ~to_core, BUS_LATENCY, "local")
        m.d.sync += [bus.done.eq(axi.bvalid | axi.rvalid | answered), bus.ok.eq(0), bus.read_data.eq(0)]
        with m.If(to_core):
            m.d.sync += bus.ok.eq(Mux(bus.write, axi.bresp, axi.rresp) == OKAY)
            m.d.sync += bus.read_data.eq(axi.rdata)
        with m.If(to_board):
            m.d.sync += bus.ok.eq(Mux(bus.write, local.written, local.readable))
            m.d.sync += bus.read_data.eq(local.read_data)
        for base, size, read_data, written in windows:
            inside = bus.address & -size == base
            if written is not None:
                m.d.sync += written.eq(bus.start & bus.write & inside)
            with m.If(inside):
                m.d.sync += bus.ok.eq(Mux(bus.write, written is not None, read_data is not None))
                m.d.sync += bus.read_data.eq(0 if read_data is None else read_data)


class BoardTop(Top):
    """The top for a real power stage.

    Each gate, ADC and UART output comes from a register that nothing else reads, so that it can sit in its
    I/O block. The gates' registers are the core's own: the top adds no clock to the fault path.
    """

    def __init__(
        self, design: Design, board: BoardFile, reset: ResetPort = "reset_n", heartbeat: bool = True
    ) -> None:
        self._frame = board.adc.frame(design)
        ports = top_ports(design, reset, heartbeat)
        super().__init__(design, board, ports, board_register_map(design, self._frame))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, (core, bus, registers) = self._design, self._begin(m)
        m.submodules.starter = starter = frame_starter(design.timing, self._frame)
        m.submodules.adc = adc = Ltc2320(frame=self._frame, channels=len(self.adc_sdo))
        m.d.comb += [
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
        if hasattr(self, "heartbeat"):
            beats = Signal(HEARTBEAT_BITS)
            m.d.sync += beats.eq(beats + 1)
            m.d.comb += self.heartbeat.eq(beats[-1])
        scope = self._wire_scope(m, core, bus, registers, list(self._scope_sources(m, core).values()))
        self._wire_bus(m, bus, core, registers, [scope])
        return m


def top_verilog(
    design: Design, board: BoardFile, reset: ResetPort = "reset_n", heartbeat: bool = True
) -> str:
    """The whole design, core included, without a header: the converter's name must not force a rebuild."""
    return converted(BoardTop(design, board, reset, heartbeat), "top")
