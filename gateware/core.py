"""`mmc_core`: the whole controller, for any ADC and any AXI host."""

import math

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.converter import ARMS
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.limiter.ac import AcBounds
from controller_dsp.quantities import format_quantity
from controller_dsp.sequencer import D_AC, D_DC, FAST_CHANNELS, MEASUREMENT
from controller_dsp.timing import DUTY_FRAC

from .axi_lite import AXI_LITE, AxiLiteSlave
from .balancer import Balancer
from .cell_scanner import CODE, SCAN_OVERHEAD, CellScanner
from .datapath import Datapath
from .gate_outputs import GateOutputs, gate_ports
from .modulator import DRIVER_STAGE, Modulator
from .pipeline import delayed, shape_of
from .protection import LIMITS, Cause, Protection
from .readout import Readout
from .register_file import RegisterFile
from .register_map import AVERAGED, Action, Command, register_map, timer_bits
from .schedule import schedule_of
from .supervisor import State, Supervisor
from .timebase import Timebase

MONITORED = dict.fromkeys(
    ("v_dc", "v_sigma", "v_delta", "v_sigma_ref", "i_dc", "i_ac", "i_ac_ramped"), MEASUREMENT
)
MONITORED |= {"d_dc": D_DC, "d_ac": D_AC}


def busy_clocks(design: Design) -> int:
    """How long the core works on one sample. Refuses a design whose samples come faster than that."""
    clocks = max(schedule_of(design.fixed_graph).last_step + 1, design.cells + SCAN_OVERHEAD)
    if clocks > math.floor(1 / design.timing.sample_rate):
        fastest = format_quantity(design.timing.f_clk / (clocks + 1), "Hz", 3)
        raise InputError(
            f"sensors.f_sample: this law takes {clocks} clocks a sample; use less than {fastest}"
        )
    return clocks


class MmcCore(wiring.Component):
    """Measures, controls, modulates and protects. `docs/vivado.md` describes the ports.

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
        self._design = design
        self._busy_clocks = busy_clocks(design)
        cells = design.cells
        self.timebase = Timebase(timing=design.timing, update_rate=design.update_rate)
        self.slave = AxiLiteSlave()
        self.registers = RegisterFile(registers=register_map(design), cells=cells)
        self.protection = Protection(cells=cells)
        self.supervisor = Supervisor(cells=cells)
        self.datapath = Datapath(graph=design.fixed_graph)
        self.readout = Readout(formats=AVERAGED, samples=design.timing.period_samples)
        jump = AcBounds(design.converter, design.timing).smallest_jump
        self.modulator = Modulator(timing=design.timing, timer_bits=timer_bits(design), smallest_jump=jump)
        self.outputs = GateOutputs(cells=cells, gates=design.converter.gates)
        super().__init__(
            {
                "s_axi": In(AXI_LITE),
                "adc_start": Out(1),
                "adc_strobe": In(1),
                "adc_codes": In(data.ArrayLayout(CODE, 4 * cells + 3)),
                "fault": In(1),
                **gate_ports(cells, design.converter.gates),
                "running": Out(1),
                "tripped": Out(1),
                "out_of_reach": Out(1),
                "limiting": Out(1),
                "monitor": Out(
                    wiring.Signature({name: Out(shape_of(format)) for name, format in MONITORED.items()})
                ),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name in (
            "timebase",
            "slave",
            "registers",
            "protection",
            "supervisor",
            "datapath",
            "readout",
            "modulator",
            "outputs",
        ):
            m.submodules[name] = getattr(self, name)
        wiring.connect(m, wiring.flipped(self.s_axi), self.slave.axi)
        wiring.connect(m, self.slave.bus, self.registers.bus)

        busy_for = Signal(range(self._busy_clocks))
        accepted = Signal()
        m.d.comb += accepted.eq(self.adc_strobe & (busy_for == 0))
        m.d.sync += busy_for.eq(
            Mux(busy_for == 0, Mux(self.adc_strobe, self._busy_clocks - 1, 0), busy_for - 1)
        )

        self._wire_datapath(m, accepted, self._wire_cells(m, accepted))
        self._wire_readout(m, accepted)
        self._wire_safety(m)
        self._wire_gates(m)
        return m

    def _command(self, command: Command) -> Value:
        return (self.registers.command & command.value).any()

    def _wire_cells(self, m: Module, accepted: Signal) -> dict[str, Value]:
        cells = self._design.cells
        m.submodules.balancer = balancer = Balancer(cells=cells, design=self._design.balancing)
        wiring.connect(m, self.modulator.lookup, balancer.lookup)
        with m.If(accepted):
            loaded = self.supervisor.transferring & self.datapath.outputs.carrying
            m.d.sync += balancer.enable.eq(self.registers.settings.balancing & loaded)
        sums = {}
        for index, arm in enumerate(ARMS):
            scanner = CellScanner(cells=cells, period_samples=self._design.timing.period_samples)
            m.submodules[f"{arm}_scanner"] = scanner
            wiring.connect(m, self.registers.tables[index], scanner.tables)
            wiring.connect(m, scanner.calibrated, balancer.cells[index])
            first = len(FAST_CHANNELS) + index * cells
            m.d.comb += [
                scanner.start.eq(accepted),
                scanner.codes.eq(self.protection.codes[first : first + cells]),
                balancer.totals[index].eq(scanner.total),
            ]
            # One sample old, so that the latency to the duties does not grow with N.
            sums[f"{arm}_sum"] = scanner.total
        return sums

    def _wire_datapath(self, m: Module, accepted: Signal, sums: dict[str, Value]) -> None:
        datapath, timebase, supervisor = self.datapath, self.timebase, self.supervisor
        sources = sums | {f"{name}_code": self.adc_codes[index] for index, name in enumerate(FAST_CHANNELS)}
        sources |= {
            "enabled": supervisor.switching,
            "transferring": supervisor.transferring,
            "loaded": supervisor.state == State.RUN,
            "measured_negative": timebase.measured_negative,
            "negative": timebase.acting_negative,
            "phase": timebase.acting_phase,
            "tick": timebase.update_due,
        }
        m.d.comb += [
            datapath.start.eq(accepted),
            timebase.sample_taken.eq(accepted),
            self.adc_start.eq(timebase.adc_start),
        ]
        for name in datapath.inputs.signature.members:
            source = sources[name] if name in sources else getattr(self.registers.settings, name)
            m.d.comb += getattr(datapath.inputs, name).eq(source)
        for name, format in MONITORED.items():
            value = getattr(datapath.outputs, name)
            value = value.shift_left(format.frac - self._design.fixed_graph.outputs[name].format.frac)
            m.d.comb += getattr(self.monitor, name).eq(value)
            if name in self.registers.readings.signature.members:
                m.d.comb += getattr(self.registers.readings, name).eq(value)
        for name in ("out_of_reach", "limiting"):
            m.d.comb += [
                getattr(to, name).eq(getattr(datapath.outputs, name))
                for to in (self, self.registers.readings)
            ]

    def _wire_readout(self, m: Module, accepted: Signal) -> None:
        readout, readings = self.readout, self.registers.readings
        for name in AVERAGED:
            m.d.comb += getattr(readout.values, name).eq(getattr(self.monitor, name))
            m.d.comb += getattr(readings, f"{name}_mean").eq(getattr(readout.means, name))
        m.d.comb += [
            readout.sample.eq(accepted),
            readout.limiting.eq(self.limiting),
            readout.restart.eq(self.supervisor.state == State.ARMED),
            readings.limited_time.eq(readout.limited),
        ]

    def _wire_safety(self, m: Module) -> None:
        protection, supervisor, time = self.protection, self.supervisor, self.timebase.carrier
        settings, readings = self.registers.settings, self.registers.readings
        # Delayed so that the gates come on just after the reversal has reached them.
        reversal = delayed(m, time.reversal, DRIVER_STAGE, "reversal")
        loaded = (
            settings.stuck_check & (supervisor.state == State.RUN) & self.monitor.d_ac[DUTY_FRAC - 2 :].any()
        )
        m.d.comb += [protection.limits[name].eq(getattr(settings, name)) for name in LIMITS]
        m.d.comb += [
            protection.fault_pin.eq(self.fault),
            protection.strobe.eq(self.adc_strobe),
            protection.adc.eq(self.adc_codes),
            protection.sample_timeout.eq(settings.sample_timeout),
            protection.watchdog_timeout.eq(settings.watchdog),
            protection.feed_watchdog.eq(self._command(Command.FEED | Command.COMMIT | Command.START)),
            protection.armed.eq(supervisor.armed),
            protection.charged.eq(supervisor.charged),
            protection.loaded.eq(loaded),
            protection.period_start.eq(supervisor.period_start),
            protection.charging.eq(supervisor.state == State.SOFT_START),
            protection.soft_start_timeout.eq(settings.soft_start_timeout),
            protection.suspect.eq(Mux(supervisor.transferring, self.datapath.outputs.suspect, 0)),
            protection.block.eq((self.registers.action & Action.BLOCK.value).any()),
            # What a host that has gone silent left half written must not act at the next host's commit.
            self.registers.discard.eq(
                (protection.finding.cause == Cause.WATCHDOG) & (supervisor.state != State.FAULT)
            ),
            supervisor.start.eq(self._command(Command.START)),
            supervisor.stop.eq(self._command(Command.STOP)),
            supervisor.clear.eq(self._command(Command.CLEAR)),
            supervisor.period_start.eq(reversal & ~time.negative),
            supervisor.period_middle.eq(reversal & time.negative),
            supervisor.needs_charge.eq(self.modulator.interleave),
            supervisor.finding.eq(protection.finding),
            self.registers.idle.eq(~supervisor.switching),
            readings.state.eq(supervisor.state),
            readings.present_cause.eq(protection.finding.cause),
            readings.trip_cause.eq(supervisor.trip.cause),
            readings.trip_channel.eq(supervisor.trip.channel),
            readings.trip_time_low.eq(supervisor.trip_time),
            readings.trip_time_high.eq(supervisor.trip_time[32:]),
            readings.time_low.eq(supervisor.time),
            readings.time_high.eq(supervisor.time[32:]),
        ]
        m.d.sync += [self.running.eq(supervisor.switching), self.tripped.eq(supervisor.state == State.FAULT)]

    def _wire_gates(self, m: Module) -> None:
        modulator, outputs, supervisor = self.modulator, self.outputs, self.supervisor
        settings, timing = self.registers.settings, modulator.gate_timing
        wiring.connect(m, self.timebase.carrier, modulator.time)
        with m.If(modulator.time.reversal_next):
            m.d.sync += modulator.interleave.eq(~supervisor.transferring & ~self.datapath.outputs.charged)
        m.d.sync += [
            timing.no_dead_time.eq(settings.dead_time == 0),
            timing.dead_time_less_one.eq(Mux(settings.dead_time == 0, 0, settings.dead_time - 1)),
            timing.min_pulse_less_one.eq(settings.min_pulse - 1),
        ]
        m.d.comb += [
            modulator.d_dc.eq(self.monitor.d_dc),
            modulator.d_ac.eq(self.monitor.d_ac),
            modulator.enable.eq(supervisor.switching),
            modulator.block.eq(supervisor.state == State.FAULT),
            outputs.block.eq(self.protection.danger | modulator.block),
            outputs.inserted.eq(modulator.inserted),
            outputs.conducting.eq(modulator.conducting),
            outputs.requested.eq(modulator.requested),
            outputs.priming.eq(supervisor.state == State.ARMED),
        ]
        if self._design.timing.synchronous:
            law = self.datapath.outputs
            mistaken = self.timebase.coming_negative != law.foretold_negative
            m.d.comb += [
                modulator.d_dc_step.eq(Mux(mistaken, law.d_dc_step, 0)),
                modulator.reversal_delay.eq(law.reversal_delay),
            ]
        for name in gate_ports(self._design.cells, self._design.converter.gates):
            m.d.comb += getattr(self, name).eq(getattr(outputs, name))
