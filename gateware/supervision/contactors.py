"""Connects one side to its source: first through a resistor, and then directly."""

import math
from collections.abc import Iterator

from amaranth import Module, Signal, signed
from amaranth.lib import cdc, enum, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.number_format import Format
from controller_dsp.port_formats import MEASUREMENT
from controller_dsp.side_design import SideDesign

from ..bus.register import Register
from ..interfaces import MODE, MONITOR
from ..ports import register_ports
from ..protection.causes import Cause
from .state_machine import State

PORTS = {"contactor_main": Out(1), "contactor_precharge": Out(1), "contactor_closed": In(1)}
PERIODS = Format(1, 2**20 - 1, 0)
VOLTAGE_FRAC = 12  # per unit
LEAST_RISE = 4  # counts of v_Σ in a window; the inrush that is then left stays far below rated current
SENSOR_MARGIN = 64  # counts, so that an empty side on an empty bus counts as charged
MOST_WINDOWS = 16


class Step(enum.Enum, shape=2):  # type: ignore[call-arg]
    """The bits are the coils, main and precharge, so neither pin can glitch."""

    OPEN = 0b00
    CHARGING = 0b01
    CLOSING = 0b11
    CLOSED = 0b10


def contactor_ports(design: Design) -> dict[str, wiring.Member]:
    """Every side's, by their names on the core. A file without ``[contactors]`` has none."""
    sides = design.sides if design.converter.contactors else ()
    return {side.prefix + name: member for side in sides for name, member in PORTS.items()}


def contactor_registers(design: SideDesign) -> Iterator[Register]:
    if design.converter.contactors:
        period, (delay, window) = 2 * design.timing.t_half_period, design.converter.contactor_waits
        for name, address, doc, seconds in (
            ("contactor_delay", 0xB8, "Longest wait for the main contactor's feedback", delay),
            ("precharge_window", 0xBC, "The cells are charged if they do not rise for this long", window),
        ):
            # A wait may begin anywhere in a period.
            default = min(math.ceil(seconds / period) + 1, PERIODS.raw_max) * period
            yield Register(name, address, "staged", PERIODS, doc, "s", period, default, on_load="loaded")


class Contactors(wiring.Component):
    """Open → charging → closing → closed. Idle or a trip opens both at once.

    The diodes charge each leg's 2N cells in series, to v_Σ = V_dc / 2. The main contactor closes once v_Σ
    has reached 8/9 of that and has stopped rising. If it stops below, or never stops, the precharge fails.

    Members
    -------
    mode : In(MODE)
    monitor : In(MONITOR)
    contactor_closed : In(1)
        Asynchronous: the main contactor's auxiliary contact.
    contactor_main, contactor_precharge : Out(1)
    connected : Out(1)
    cause : Out(Cause)
        What is wrong now, if anything.
    """

    def __init__(self, design: SideDesign) -> None:
        members = {"mode": In(MODE), "monitor": In(MONITOR), "connected": Out(1), "cause": Out(Cause)}
        super().__init__(members | PORTS | register_ports(contactor_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step, closed, failed = Signal(Step), Signal(), Signal()
        m.submodules.feedback_synchroniser = cdc.FFSynchronizer(self.contactor_closed, closed)

        age, waited, windows = Signal(PERIODS.width), Signal(), Signal(range(MOST_WINDOWS))
        with m.If(~waited):
            m.d.sync += [
                age.eq(age + self.mode.period_start),
                waited.eq(age >= self.settings.contactor_delay),
            ]
            with m.If(step == Step.CHARGING):
                m.d.sync += waited.eq(age >= self.settings.precharge_window)

        dropped = MEASUREMENT.frac - VOLTAGE_FRAC
        v_sigma, v_dc = self.monitor.v_sigma >> dropped, self.monitor.v_dc >> dropped
        before, rising, charged = Signal(signed(MEASUREMENT.width - dropped)), Signal(), Signal()
        m.d.sync += [
            rising.eq(v_sigma - before > LEAST_RISE),
            charged.eq(2 * v_sigma + (v_sigma >> 2) + SENSOR_MARGIN >= v_dc),
        ]

        def enter(following: int) -> None:
            m.d.sync += [step.eq(following), age.eq(0), waited.eq(0)]

        with m.If((self.mode.state == State.IDLE) | (self.mode.state == State.FAULT)):
            m.d.sync += [windows.eq(0), failed.eq(0)]
            with m.If(step != Step.OPEN):
                enter(Step.OPEN)
        with m.Elif(waited & (step == Step.OPEN) & ~closed):
            enter(Step.CHARGING)
        with m.Elif(waited & (step == Step.CHARGING)):
            # In the first window the resistor's contactor may still have been on its way.
            rests = windows.any() & ~rising
            m.d.sync += [windows.eq(windows + 1), before.eq(v_sigma)]
            with m.If(rests & charged):
                enter(Step.CLOSING)
            with m.Else():
                enter(Step.CHARGING)
                m.d.sync += failed.eq(rests | windows.all())
        with m.Elif(waited & (step == Step.CLOSING) & closed):
            enter(Step.CLOSED)

        with m.If(closed & ((step == Step.CHARGING) | ((step == Step.OPEN) & waited))):
            m.d.comb += self.cause.eq(Cause.CONTACTOR_WELDED)
        with m.Elif(~closed & (self.connected | ((step == Step.CLOSING) & waited))):
            m.d.comb += self.cause.eq(Cause.CONTACTOR_OPEN)
        with m.Elif(failed):
            m.d.comb += self.cause.eq(Cause.PRECHARGE_FAILED)
        m.d.comb += [
            self.contactor_precharge.eq(step.as_value()[0]),
            self.contactor_main.eq(step.as_value()[1]),
            self.connected.eq(step == Step.CLOSED),
        ]
        return m
