"""Watches every raw sample, the fault pin and three timers, and says what is wrong right now."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import cdc, data, enum, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.sequencer import FAST_CHANNELS

from .cell_scanner import CODE
from .pipeline import delayed

LIMITS = ("i_dc_max", "i_ac_max", "v_cell_max", "v_cell_min", "v_dc_max", "v_dc_min")
RAIL_BITS = 4  # a code within this many bits of either end is railed, so that 12-bit ADCs are covered
STUCK_BITS = 8  # a channel is alive if any of this many low bits changes
SOFT_START_BITS = 20  # of its time limit, in AC periods
SAMPLE_LATENCY, PIN_LATENCY = 4, 3  # until a finding
GROUP = 16  # channels that one clock searches


class Cause(enum.Enum, shape=4):  # type: ignore[call-arg]
    NONE = 0
    FAULT_PIN = 1
    DC_OVERCURRENT = 2
    AC_OVERCURRENT = 3
    CELL_OVERVOLTAGE = 4
    CELL_UNDERVOLTAGE = 5
    DC_OVERVOLTAGE = 6
    DC_UNDERVOLTAGE = 7
    ADC_RAILED = 8
    ADC_STUCK = 9
    ADC_LOST = 10
    WATCHDOG = 11
    BLOCKED = 12
    SENSOR_MISMATCH = 13
    SOFT_START_TIMEOUT = 14
    MAGNETISING = 15


WITHOUT_CHANNEL = (
    Cause.FAULT_PIN,
    Cause.ADC_LOST,
    Cause.WATCHDOG,
    Cause.BLOCKED,
    Cause.SOFT_START_TIMEOUT,
    Cause.MAGNETISING,
)


def channel_names(cells: int, secondary_cells: int = 0) -> list[str]:
    """The order of the ADC codes. Cells count from 1, as in the paper."""
    own = [*FAST_CHANNELS, *(f"{arm}{cell + 1}" for arm in ARMS for cell in range(cells))]
    return own + ([SECONDARY + name for name in channel_names(secondary_cells)] if secondary_cells else [])


def finding_layout(cells: int, secondary_cells: int = 0) -> data.StructLayout:
    """What is wrong, and on which ADC channel (0 where the cause has none)."""
    return data.StructLayout({"cause": Cause, "channel": range(len(channel_names(cells, secondary_cells)))})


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
    fault_pin : In(1)
        Asynchronous.
    strobe, adc : In
        A sample. ``codes`` holds it from the next clock on.
    armed : In(1)
        Also check what is normal while the converter is off: low voltages, no samples, a silent host.
    charged : In(1)
        Apply all of ``v_cell_min``, not half of it.
    loaded : In(1)
        The converter carries enough power for every current and cell voltage to move within an AC period.
    charging : In(1)
        A soft start is under way. It may last for ``soft_start_timeout`` AC periods.
    suspect : In(2)
        From the sensor check: 0, or 1 more than a channel.
    block : In(1)
        The host's command.
    finding : Out
        Follows ``strobe`` by 4 clocks, ``fault_pin`` by 3, and ``suspect`` and ``block`` by 1.
    danger : Out(1)
        There is a finding. For the fault pin and for ``block``, it is 1 clock sooner.
    """

    def __init__(self, *, cells: int) -> None:
        self._cells = cells
        codes = data.ArrayLayout(CODE, 4 * cells + 3)
        super().__init__(
            {
                "fault_pin": In(1),
                "strobe": In(1),
                "adc": In(codes),
                "codes": Out(codes),
                "limits": In(data.StructLayout(dict.fromkeys(LIMITS, 15))),
                "sample_timeout": In(24),
                "watchdog_timeout": In(32),
                "feed_watchdog": In(1),
                "armed": In(1),
                "charged": In(1),
                "loaded": In(1),
                "period_start": In(1),
                "charging": In(1),
                "soft_start_timeout": In(SOFT_START_BITS),
                "suspect": In(2),
                "block": In(1),
                "finding": Out(finding_layout(cells)),
                "danger": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fault = Signal()
        m.submodules.fault_synchroniser = cdc.FFSynchronizer(self.fault_pin, fault, stages=PIN_LATENCY - 1)
        with m.If(self.strobe):
            m.d.sync += self.codes.eq(self.adc)

        channels, changed = self._check_channels(m)
        judged = delayed(m, changed, 1, "changed")
        groups = [
            _registered(m, _first(channels[start : start + GROUP]), f"group{start // GROUP}", judged)
            for start in range(0, len(channels), GROUP)
        ]

        never_sampled = Signal(init=1)
        with m.If(self.strobe):
            m.d.sync += never_sampled.eq(0)
        lost = self._expired(m, "sample", self.strobe, self.sample_timeout) | never_sampled
        silent = (
            self._expired(m, "watchdog", self.feed_watchdog, self.watchdog_timeout)
            & self.watchdog_timeout.any()
        )
        overdue = self._expired(m, "soft_start", ~self.charging, self.soft_start_timeout, self.period_start)
        found, cause, channel = _first(
            [
                _Candidate(fault, Cause.FAULT_PIN),
                _Candidate(self.block, Cause.BLOCKED),
                _Candidate(self.armed & never_sampled, Cause.ADC_LOST),
                *groups,
                _Candidate(self.armed & lost, Cause.ADC_LOST),
                _Candidate(self.armed & silent, Cause.WATCHDOG),
                _Candidate(self.suspect.any(), Cause.SENSOR_MISMATCH, (self.suspect - 1)[:2]),
                _Candidate(self.charging & overdue, Cause.SOFT_START_TIMEOUT),
            ]
        )
        m.d.sync += self.finding.cause.as_value().eq(Mux(found, cause, Cause.NONE))
        m.d.sync += self.finding.channel.eq(Mux(found, channel, 0))
        m.d.comb += self.danger.eq(fault | self.block | (self.finding.cause != Cause.NONE))
        return m

    def _check_channels(self, m: Module) -> tuple[list[_Candidate], Signal]:
        """Each channel's verdict, and the clocks on which they may change."""
        limits, armed = self.limits, delayed(m, self.armed, 1, "armed")
        lowest = {
            "v_dc": limits.v_dc_min,
            "i_dc": -limits.i_dc_max,
            "i_ac": -limits.i_ac_max,
            "v_cell": Mux(self.charged, limits.v_cell_min, limits.v_cell_min >> 1),
        }
        floors = {kind: delayed(m, limit, 1, f"{kind}_floor") for kind, limit in lowest.items()}
        ceilings = {kind: delayed(m, limits[f"{kind}_max"], 1, f"{kind}_ceiling") for kind in lowest}
        # The comparisons rest until one of their inputs changes, which saves power and simulation time.
        changed, terms = Signal(init=1), [(armed, self.armed)]
        terms += [(ceilings[kind], limits[f"{kind}_max"]) for kind in lowest]
        terms += [(floors[kind], lowest[kind]) for kind in ("v_dc", "v_cell")]
        m.d.sync += changed.eq(self.strobe | self.period_start | Cat(old != new for old, new in terms).any())
        causes = {
            "v_dc": (Cause.DC_OVERVOLTAGE, Cause.DC_UNDERVOLTAGE),
            "i_dc": (Cause.DC_OVERCURRENT, Cause.DC_OVERCURRENT),
            "i_ac": (Cause.AC_OVERCURRENT, Cause.AC_OVERCURRENT),
            "v_cell": (Cause.CELL_OVERVOLTAGE, Cause.CELL_UNDERVOLTAGE),
        }
        loaded_all_period = Signal()
        m.d.sync += loaded_all_period.eq(self.loaded & (loaded_all_period | self.period_start))

        found = []
        for channel, name in enumerate(channel_names(self._cells)):
            kind, code = name if name in FAST_CHANNELS else "v_cell", self.codes[channel]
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
        moves = self.strobe & (self.adc[channel][:STUCK_BITS] != self.codes[channel][:STUCK_BITS])
        resting = Cat(
            life.moved & ~self.period_start, life.stuck | (self.period_start & watched & ~life.moved)
        )
        with m.If(self.strobe | self.period_start):
            m.d.sync += life.eq(Mux(moves, life.shape().const({"moved": 1}), resting))
        return life.stuck

    @staticmethod
    def _expired(m: Module, name: str, restart: Value, timeout: Value, tick: Value | int = 1) -> Signal:
        age, expired = Signal.like(timeout, name=f"{name}_age"), Signal(name=f"{name}_expired")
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
