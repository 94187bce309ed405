"""Watches every raw sample, the fault pin and three timers, and says what is wrong right now."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.side_design import SideDesign

from ..interfaces import ASSESSMENT, MODE, codes, samples
from ..ports import register_ports
from ..supervision.state_machine import State
from .causes import Cause, Finding, finding_layout, first_of
from .channels import ChannelCheck
from .registers import LIMITS, protection_registers

SAMPLE_LATENCY, PIN_LATENCY = 4, 3  # until a finding


class Protection(wiring.Component):
    """Limits apply to raw codes, so neither averaging nor a wrong calibration can hide a fault.

    Of several findings, the fault pin, ``block``, contactors and links come first, then the lowest channel.

    Members
    -------
    fault : In(1)
        Asynchronous.
    adc : In(samples(cells))
    held : Out
        The last sample's codes, from the clock after it.
    mode : In(MODE)
        While ``armed``, it also checks what is normal when the converter is off: low voltages, no samples, a
        silent host. Until ``charged``, half of ``v_cell_min`` applies.
    assessment : In(ASSESSMENT)
        A side that is ``asleep`` is not armed. While ``bus_low``, it is in its soft start.
    connected, contactors : In
        From :class:`Contactors`, if there are any. Cells may be low while their source is cut off.
    links : In
        From :class:`Links`, if there are any. A cell need answer only while armed and connected.
    finding : Out
        Follows a sample by ``latency`` clocks, ``fault`` by 3, and ``suspect`` and ``block`` by 1.
    danger : Out(1)
        There is a finding. For the fault pin and for ``block``, it is 1 clock sooner.
    """

    latency = SAMPLE_LATENCY

    def __init__(self, design: SideDesign) -> None:
        self._cells = cells = design.cells
        inputs = {"adc": In(samples(cells)), "fault": In(1), "mode": In(MODE), "assessment": In(ASSESSMENT)}
        inputs |= {"connected": In(1, init=1), "contactors": In(Cause), "links": In(finding_layout(cells))}
        outputs = {"held": Out(codes(cells)), "finding": Out(finding_layout(cells)), "danger": Out(1)}
        super().__init__(inputs | outputs | register_ports(protection_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        settings, mode, law = self.settings, self.mode, self.assessment
        fault, armed, running = Signal(), mode.armed & ~law.asleep, mode.state == State.RUN
        charging = (mode.state == State.SOFT_START) | (running & law.bus_low)
        loaded = settings.stuck_check & running & ~law.bus_low & law.heavy
        suspect = Mux(mode.transferring & ~law.asleep, law.suspect, 0)
        m.submodules.fault_synchroniser = cdc.FFSynchronizer(self.fault, fault, stages=PIN_LATENCY - 1)
        m.submodules.channels = channels = ChannelCheck(cells=self._cells)
        wiring.connect(m, wiring.flipped(self.adc), channels.adc)
        limits = {name: getattr(settings, name) for name in LIMITS}
        limits["v_dc_min"] = Mux(law.bus_low, 0, settings.v_dc_min)
        limits["v_cell_min"] = Mux(mode.charged & ~law.bus_low, settings.v_cell_min, settings.v_cell_min >> 1)
        m.d.comb += [channels.limits[name].eq(limit) for name, limit in limits.items()]
        m.d.comb += [
            channels.armed.eq(armed),
            channels.disconnected.eq(~self.connected),
            channels.loaded.eq(loaded),
            channels.period_start.eq(mode.period_start),
            self.held.eq(channels.held),
        ]

        never_sampled = Signal(init=1)
        with m.If(self.adc.valid):
            m.d.sync += never_sampled.eq(0)
        lost = self._expired(m, "sample", self.adc.valid, settings.sample_timeout) | never_sampled
        silent = self._expired(m, "watchdog", mode.host_alive, settings.watchdog) & settings.watchdog.any()
        overdue = self._expired(m, "soft_start", ~charging, settings.soft_start_timeout, mode.period_start)
        links, needs_cells = self.links, mode.armed & self.connected
        in_trouble = Mux(links.cause == Cause.LINK_LOST, needs_cells, links.cause != Cause.NONE)
        found, cause, channel = first_of(
            [
                Finding(fault, Cause.FAULT_PIN),
                Finding(mode.block, Cause.BLOCKED),
                Finding(self.contactors != Cause.NONE, self.contactors),
                Finding(in_trouble, links.cause, links.channel),
                Finding(armed & never_sampled, Cause.ADC_LOST),
                Finding(channels.found, channels.cause, channels.channel),
                Finding(armed & lost, Cause.ADC_LOST),
                Finding(armed & silent, Cause.WATCHDOG),
                Finding(suspect.any(), Cause.SENSOR_MISMATCH, (suspect - 1)[:2]),
                Finding(running & law.overdue, Cause.OVERLOAD),
                Finding(charging & overdue, Cause.SOFT_START_TIMEOUT),
            ]
        )
        m.d.sync += self.finding.cause.as_value().eq(Mux(found, cause, Cause.NONE))
        m.d.sync += self.finding.channel.eq(Mux(found, channel, 0))
        m.d.comb += self.danger.eq(fault | mode.block | (self.finding.cause != Cause.NONE))
        return m

    @staticmethod
    def _expired(m: Module, name: str, restart: Value, timeout: Value, tick: Value | int = 1) -> Signal:
        age, expired = Signal(len(timeout), name=f"{name}_age"), Signal(name=f"{name}_expired")
        with m.If(restart):
            m.d.sync += [age.eq(0), expired.eq(0)]
        with m.Elif(~expired):
            m.d.sync += [age.eq(age + tick), expired.eq(age >= timeout)]
        return expired
