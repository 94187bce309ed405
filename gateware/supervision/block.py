"""Turns the host's commands and the sides' reports into one mode for all."""

from amaranth import Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design

from ..bus.register import Action, Command
from ..bus.register_file import COMMANDS
from ..interfaces import MODE, report
from ..modulator import DRIVER_STAGE
from ..pipeline import delayed
from ..ports import register_ports
from ..protection.causes import Cause
from ..timebase.block import carrier_time
from .registers import supervision_registers
from .state_machine import State, StateMachine


class Supervision(wiring.Component):
    """Exists once, however many sides there are.

    Members
    -------
    commands : In(COMMANDS)
    time : In(carrier_time(cells))
    report : In(report(cells, secondary_cells))
    programmed : In(1)
        The program is whole. START is ignored without it.
    clearing : In(1)
        A processor is not taking samples yet, so an armed converter must wait.
    stopped : Out(1)
        No gate can switch before the next START.
    mode : Out(MODE)
        Follows a command or a finding by ``latency`` clocks. ``block`` and ``host_alive`` do not wait.
    running, tripped : Out(1)
        One clock after ``mode``.
    """

    latency = 1

    def __init__(self, design: Design) -> None:
        self.machine = StateMachine(
            cells=design.cells,
            secondary_cells=design.secondary_cells,
            precharges=bool(design.converter.contactors),
        )
        inputs = {
            "commands": In(COMMANDS),
            "programmed": In(1),
            "clearing": In(1),
            "time": In(carrier_time(design.cells)),
            "report": In(report(design.cells, design.secondary_cells)),
        }
        outputs = {"mode": Out(MODE), "stopped": Out(1), "running": Out(1), "tripped": Out(1)}
        super().__init__(inputs | outputs | register_ports(supervision_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.machine = machine = self.machine
        commands, mode, readings = self.commands, self.mode, self.readings
        finding = self.report.finding

        def given(bits: Command) -> Value:
            return (commands.command & bits.value).any()

        # Delayed so that the gates come on just after the reversal has reached them.
        reversal = delayed(m, self.time.reversal, DRIVER_STAGE, "reversal")
        m.d.comb += [
            machine.start.eq(given(Command.START) & self.programmed),
            machine.stop.eq(given(Command.STOP)),
            machine.clear.eq(given(Command.CLEAR)),
            machine.period_start.eq(reversal & ~self.time.negative),
            machine.period_middle.eq(reversal & self.time.negative & ~self.clearing),
            machine.needs_charge.eq(self.report.needs_charge),
            machine.connected.eq(self.report.connected),
            machine.finding.eq(finding),
            mode.host_alive.eq(given(Command.FEED | Command.COMMIT | Command.START)),
            mode.block.eq((commands.action & Action.BLOCK.value).any()),
            # What a host that has gone silent left half written must not act at the next host's commit.
            commands.discard.eq((finding.cause == Cause.WATCHDOG) & (machine.state != State.FAULT)),
            commands.idle.eq(~machine.switching),
            self.stopped.eq((machine.state == State.IDLE) | (machine.state == State.FAULT)),
            readings.state.eq(machine.state),
            readings.present_cause.eq(finding.cause),
            readings.trip_cause.eq(machine.trip.cause),
            readings.trip_channel.eq(machine.trip.channel),
            readings.trip_time_low.eq(machine.trip_time),
            readings.trip_time_high.eq(machine.trip_time[32:]),
            readings.time_low.eq(machine.time),
            readings.time_high.eq(machine.time[32:]),
        ]
        for name in ("state", "switching", "transferring", "armed", "charged", "period_start"):
            m.d.comb += getattr(mode, name).eq(getattr(machine, name))
        m.d.sync += [self.running.eq(machine.switching), self.tripped.eq(machine.state == State.FAULT)]
        return m
