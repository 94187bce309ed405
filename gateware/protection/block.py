"""Watches every raw sample, the fault pin and three timers, and says what is wrong right now."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import cdc, data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.sequencer import FAST_CHANNELS

from ..interfaces import ASSESSMENT, MODE, codes, samples
from ..pipeline import delayed
from ..ports import register_ports
from ..supervision.state_machine import State
from .causes import Cause, channel_names, finding_layout
from .registers import protection_registers

RAIL_BITS = 4  # a code within this many bits of either end is railed, so that 12-bit ADCs are covered
STUCK_BITS = 8  # a channel is alive if any of this many low bits changes
SAMPLE_LATENCY, PIN_LATENCY = 4, 3  # until a finding
GROUP = 16  # channels that one clock searches


class _Candidate(NamedTuple):
    """A possible finding. Its cause and channel mean nothing unless it is found."""

    found: Value
    cause: Value | Cause
    channel: Value | int = 0


class Protection(wiring.Component):
    """Limits apply to raw codes, so neither averaging nor a wrong calibration can hide a fault.

    Of several findings, the fault pin and ``block`` come first, then the lowest channel, then the rest.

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
    finding : Out
        Follows a sample by ``latency`` clocks, ``fault`` by 3, and ``suspect`` and ``block`` by 1.
    danger : Out(1)
        There is a finding. For the fault pin and for ``block``, it is 1 clock sooner.
    """

    latency = SAMPLE_LATENCY

    def __init__(self, design: Design) -> None:
        self._cells = cells = design.cells
        inputs = {"adc": In(samples(cells)), "fault": In(1), "mode": In(MODE), "assessment": In(ASSESSMENT)}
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
        with m.If(self.adc.valid):
            m.d.sync += self.held.eq(self.adc.payload)

        channels, changed = self._check_channels(m, armed, loaded)
        judged = delayed(m, changed, 1, "changed")
        groups = [
            _registered(m, _first(channels[start : start + GROUP]), f"group{start // GROUP}", judged)
            for start in range(0, len(channels), GROUP)
        ]

        never_sampled = Signal(init=1)
        with m.If(self.adc.valid):
            m.d.sync += never_sampled.eq(0)
        lost = self._expired(m, "sample", self.adc.valid, settings.sample_timeout) | never_sampled
        silent = self._expired(m, "watchdog", mode.host_alive, settings.watchdog) & settings.watchdog.any()
        overdue = self._expired(m, "soft_start", ~charging, settings.soft_start_timeout, mode.period_start)
        found, cause, channel = _first(
            [
                _Candidate(fault, Cause.FAULT_PIN),
                _Candidate(mode.block, Cause.BLOCKED),
                _Candidate(armed & never_sampled, Cause.ADC_LOST),
                *groups,
                _Candidate(armed & lost, Cause.ADC_LOST),
                _Candidate(armed & silent, Cause.WATCHDOG),
                _Candidate(suspect.any(), Cause.SENSOR_MISMATCH, (suspect - 1)[:2]),
                _Candidate(charging & overdue, Cause.SOFT_START_TIMEOUT),
            ]
        )
        m.d.sync += self.finding.cause.as_value().eq(Mux(found, cause, Cause.NONE))
        m.d.sync += self.finding.channel.eq(Mux(found, channel, 0))
        m.d.comb += self.danger.eq(fault | mode.block | (self.finding.cause != Cause.NONE))
        return m

    def _check_channels(self, m: Module, arming: Value, loaded: Value) -> tuple[list[_Candidate], Signal]:
        """Each channel's verdict, and the clocks on which they may change."""
        limits, armed = self.settings, delayed(m, arming, 1, "armed")
        bus_low = self.assessment.bus_low
        lowest = {
            "v_dc": Mux(bus_low, 0, limits.v_dc_min),
            "i_dc": -limits.i_dc_max,
            "i_ac": -limits.i_ac_max,
            "v_cell": Mux(self.mode.charged & ~bus_low, limits.v_cell_min, limits.v_cell_min >> 1),
        }
        floors = {kind: delayed(m, limit, 1, f"{kind}_floor") for kind, limit in lowest.items()}
        ceilings = {kind: delayed(m, getattr(limits, f"{kind}_max"), 1, f"{kind}_ceiling") for kind in lowest}
        # The comparisons rest until one of their inputs changes, which saves power and simulation time.
        changed, terms = Signal(init=1), [(armed, arming)]
        terms += [(ceilings[kind], getattr(limits, f"{kind}_max")) for kind in lowest]
        terms += [(floors[kind], lowest[kind]) for kind in ("v_dc", "v_cell")]
        m.d.sync += changed.eq(
            self.adc.valid | self.mode.period_start | Cat(old != new for old, new in terms).any()
        )
        causes = {
            "v_dc": (Cause.DC_OVERVOLTAGE, Cause.DC_UNDERVOLTAGE),
            "i_dc": (Cause.DC_OVERCURRENT, Cause.DC_OVERCURRENT),
            "i_ac": (Cause.AC_OVERCURRENT, Cause.AC_OVERCURRENT),
            "v_cell": (Cause.CELL_OVERVOLTAGE, Cause.CELL_UNDERVOLTAGE),
        }
        loaded_all_period = Signal()
        m.d.sync += loaded_all_period.eq(loaded & (loaded_all_period | self.mode.period_start))

        found = []
        for channel, name in enumerate(channel_names(self._cells)):
            kind, code = name if name in FAST_CHANNELS else "v_cell", self.held[channel]
            over, under = causes[kind]
            # A stiff source may rightly give the same code for ever.
            stuck = self._stuck(m, name, channel, loaded_all_period) if name != "v_dc" else 0
            top = code[RAIL_BITS:]
            railed = (top == (1 << len(top) - 1)) | (top == (1 << len(top) - 1) - 1)
            # Without the sign, a comparison is five LUT-sized pieces and not six.
            negative, size = code[-1], code[:-1]
            high = ~negative & (size > ceilings[kind])
            low = code < floors[kind] if kind.startswith("i") else armed & (negative | (size < floors[kind]))
            verdict = Cat(Value.cast(Cause.ADC_STUCK), stuck)
            for condition, cause in ((low, under), (high, over), (railed, Cause.ADC_RAILED)):
                verdict = Mux(condition, Cat(Value.cast(cause), 1), verdict)
            verdict = delayed(m, verdict, 1, f"{name}_verdict", enable=changed)
            found.append(_Candidate(verdict[-1], verdict[:-1], channel))
        return found, changed

    def _stuck(self, m: Module, name: str, channel: int, watched: Value) -> Value:
        """Set when a whole loaded period passes with no change, and cleared by the next change."""
        life = Signal(data.StructLayout({"moved": 1, "stuck": 1}), name=f"{name}_life")
        moves = self.adc.valid & (self.adc.payload[channel][:STUCK_BITS] != self.held[channel][:STUCK_BITS])
        resting = Cat(
            life.moved & ~self.mode.period_start,
            life.stuck | (self.mode.period_start & watched & ~life.moved),
        )
        with m.If(self.adc.valid | self.mode.period_start):
            m.d.sync += life.eq(Mux(moves, life.shape().const({"moved": 1}), resting))
        return life.stuck

    @staticmethod
    def _expired(m: Module, name: str, restart: Value, timeout: Value, tick: Value | int = 1) -> Signal:
        age, expired = Signal(len(timeout), name=f"{name}_age"), Signal(name=f"{name}_expired")
        with m.If(restart):
            m.d.sync += [age.eq(0), expired.eq(0)]
        with m.Elif(~expired):
            m.d.sync += [age.eq(age + tick), expired.eq(age >= timeout)]
        return expired


def _first(candidates: Sequence[_Candidate]) -> _Candidate:
    """The first that is found, through a tree so that the path stays short."""
    if len(candidates) == 1:
        return candidates[0]
    half = len(candidates) // 2
    a, b = _first(candidates[:half]), _first(candidates[half:])
    return _Candidate(a.found | b.found, Mux(a.found, a.cause, b.cause), Mux(a.found, a.channel, b.channel))


def _registered(m: Module, candidate: _Candidate, name: str, enable: Value) -> _Candidate:
    return _Candidate(
        *(
            delayed(m, value, 1, f"{name}_{part}", enable=enable)
            for part, value in candidate._asdict().items()
        )
    )
