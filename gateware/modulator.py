"""From two duties to every cell's switch state: square-wave reference, carriers, swapping and dead time."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS
from controller_dsp.port_formats import D_AC, D_DC, D_DC_STEP, LEG_OFFSET
from controller_dsp.skeleton.limiter.ac import JUMP_FRAC
from controller_dsp.timing import DUTY_FRAC, LEVEL_FRAC, Timing

from .carriers import Carriers
from .cell_swapper import CellSwapper
from .gate_driver import GateDriver, gate_timing
from .interfaces import cell_pair, finely_timed, trim_lookup
from .pipeline import delayed, shape_of
from .switching.arc import Arc
from .switching.arm import CARRY_LATENCY, ArmModulator, level_shape
from .switching.reversal_delay import ReversalDelay
from .switching.substitution import Substitution
from .switching.trim_selector import TrimSelector
from .timebase.block import LEVEL_LATENCY, carrier_time

COMPARATOR_STAGE = 2
DRIVER_STAGE = 4
_NO_JUMP = 2 << JUMP_FRAC  # more than d_ac can change
MODULATOR_TUNING = data.StructLayout({"synchronous": 1, "smallest_jump": range(_NO_JUMP + 1)})


def modulator_values(timing: Timing, smallest_jump: int | None) -> dict[str, int]:
    """For ``MODULATOR_TUNING``."""
    jump = _NO_JUMP if smallest_jump is None else min(smallest_jump, _NO_JUMP)
    return {"synchronous": timing.synchronous, "smallest_jump": jump}


def first_remainders(timing: Timing) -> list[int]:
    """For each arm. Leg A starts a quarter of a clock ahead, and leg B a quarter behind."""
    quarter = timing.clock_level // 4 if timing.remainder_bits else 0
    return [quarter, quarter, -quarter, -quarter]


def jump_sizes(timing: Timing, smallest: int) -> tuple[int, int]:
    """The changes of d_ac that resettle a leg between its edges, and any leg."""
    return smallest, max(smallest, 2**JUMP_FRAC // timing.cells)


class CellDriver(NamedTuple):
    """One cell's part of the :class:`GateDriver`."""

    request: Value
    inserted: Value
    conducting: Value
    timer: Value


class Modulator(wiring.Component):
    """Phase-shifted square-wave modulation of four arms. An arm's duty is (d_dc ∓ d_ac) / 2.

    A leg's two arms switch in pairs. If d_ac jumps between a pair's two edges, the second edge moves away
    and the leg stays a cell short or over for many times as long as it should. So at a change of
    ``smallest_jump`` or more, in units of 2^-JUMP_FRAC, such a leg takes its first edge back. At a change
    of half a cell or more, every cell goes where it belongs at once, as at a reversal.

    Members
    -------
    d_dc, d_ac : In
        ``d_ac`` is a magnitude. They may change on any clock.
    d_dc_step : In
        Added to ``d_dc``. Both reach the arms ``LEVEL_LATENCY`` clocks later.
    reversal_delay : In
        See :class:`ReversalDelay`. It has the same latency.
    receiving : In(1)
        Only in a transformer: power flows in, so the delay is for the arms that start to conduct.
    leg_offset : In
        Cells that each arm of leg A inserts more, and each of leg B fewer. It has the duties' latency.
    pair : In(cell_pair(cells))
        See :class:`Substitution`. Left alone, no cell takes another's pulses.
    interleave : In(1)
        Staggers a leg's two arms, which would step together when both have the same duty. Soft start needs
        it. It must change only with a reversal.
    tuning : In(MODULATOR_TUNING)
        Unless driven, as ``timing.synchronous`` and ``smallest_jump`` have it. Neither shapes the logic.
    enable, block : In(1)
        See :class:`GateDriver`.
    inserted, conducting : Out(4 * cells)
        Arm by arm: AP, AN, BP, BN. They lag ``time`` by 5 clocks.
    requested : Out(4 * cells)
        The cells that would be inserted, enabled or not. It lags by 4 clocks.
    """

    def __init__(self, *, timing: Timing, timer_bits: int, smallest_jump: int | None = None) -> None:
        self._timing = fine = finely_timed(timing)
        cells = timing.cells
        self.arms = [ArmModulator(timing=fine, first_remainder=first) for first in first_remainders(fine)]
        self._bank = bank = GateDriver(timer_bits=timer_bits, cells=len(ARMS) * cells)
        states = zip(bank.request, bank.inserted, bank.conducting, bank.timers, strict=True)
        self.drivers = [CellDriver(*state) for state in states]
        super().__init__(
            {
                "time": In(carrier_time(cells)),
                "d_dc": In(shape_of(D_DC)),
                "d_ac": In(shape_of(D_AC)),
                "d_dc_step": In(shape_of(D_DC_STEP)),
                "reversal_delay": In(range(fine.longest_reversal_delay + 1)),
                "receiving": In(1),
                "leg_offset": In(shape_of(LEG_OFFSET)),
                "interleave": In(1),
                "lookup": Out(trim_lookup(cells)),
                "pair": In(cell_pair(cells)),
                "gate_timing": In(gate_timing(timer_bits)),
                "tuning": In(MODULATOR_TUNING, init=modulator_values(timing, smallest_jump)),
                "enable": In(1),
                "block": In(1),
                "inserted": Out(4 * cells),
                "conducting": Out(4 * cells),
                "requested": Out(4 * cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, time = self._timing.cells, self.time
        d_dc = self.d_dc + self.d_dc_step
        offset = delayed(m, self.leg_offset, LEVEL_LATENCY - 1, "leg_offset") << LEVEL_FRAC - LEG_OFFSET.frac
        low, *lows = self._levels(m, "low", d_dc - self.d_ac, offset)
        high, *highs = self._levels(m, "high", d_dc + self.d_ac, offset)

        m.submodules.late = late = ReversalDelay(longest=self._timing.longest_reversal_delay)
        m.submodules.swapper = swapper = CellSwapper(cells=cells, stride=self._timing.swap_stride)
        m.submodules.upper_carriers = upper = Carriers(cells=cells, inverted=False)
        m.submodules.lower_carriers = lower = Carriers(cells=cells, inverted=True)
        m.submodules.trim_selector = selector = TrimSelector(cells=cells)
        wiring.connect(m, wiring.flipped(time), selector.time)
        wiring.connect(m, selector.lookup, wiring.flipped(self.lookup))
        mirrors, mirrored = self._mirroring(m)
        delay = Mux(self.tuning.synchronous, self.reversal_delay, 0)
        m.d.comb += [
            late.reversal_next.eq(time.reversal_next),
            late.delay.eq(delayed(m, delay, LEVEL_LATENCY - 1, "reversal_delay")),
            swapper.advance.eq(Mux(mirrors, time.reversal_next, late.follows_next)),
            upper.half_slot.eq(time.half_slot),
            lower.half_slot.eq(time.half_slot),
            upper.rotation.eq(swapper.upper_rotation),
            lower.rotation.eq(swapper.lower_rotation),
            # With an odd N, inverting the carriers has staggered them already.
            lower.interleave.eq(self.interleave if cells % 2 == 0 else 0),
            selector.low.eq(low),
            selector.high.eq(high),
            selector.upper_position.eq(upper.position),
            selector.lower_position.eq(lower.position),
        ]

        boundary = delayed(m, time.boundary, CARRY_LATENCY, "boundary")
        jump, leap = self._jumps(m)
        legs = [Cat(arm.request for arm in self.arms[first : first + 2]) for first in (0, 2)]
        resettles = [leap | (jump & (leg.xor() != cells % 2)) for leg in legs]
        for index, name in enumerate(ARMS):
            m.submodules[name] = arm = self.arms[index]
            carriers = upper if name in ("ap", "bn") else lower
            has_load = ~time.negative if carriers is upper else time.negative
            conducts = Mux(late.waiting, ~mirrored, has_load)
            reversal = delayed(
                m, Mux(has_load ^ mirrored, time.reversal, late.follows), 3, f"{name}_reversal"
            )
            # A leg's resting arm mirrors the other's edges, so a trim leaves the leg's voltage alone.
            rising, falling = selector.trims[index // 2], selector.falling_trims[index // 2]
            m.submodules[f"{name}_arc"] = arc = Arc(cells=cells)
            m.d.comb += [
                arm.level.eq(Mux(conducts, lows[index // 2], highs[index // 2])),
                arm.rising_lift.eq(rising + ~time.fraction),
                arm.falling_lift.eq(falling + time.fraction),
                arm.mirrored.eq(~conducts),
                arc.position.eq(carriers.position),
                arc.rising_count.eq(arm.rising_count),
                arc.falling_count.eq(arm.falling_count),
                arm.wanted.eq(arc.wanted),
                arm.falling.eq(carriers.falling),
                arm.reversal.eq(reversal | resettles[index // 2]),
                arm.boundary.eq(boundary),
                arm.enable.eq(self.enable),
                arm.synchronous.eq(self.tuning.synchronous),
                arm.inserted.eq(self.inserted.word_select(index, cells)),
            ]
        m.submodules.substitution = substitution = Substitution(cells=cells)
        wiring.connect(m, wiring.flipped(self.pair), substitution.pair)
        m.submodules.drivers = bank = self._bank
        wiring.connect(m, wiring.flipped(self.gate_timing), bank.timing)
        m.d.comb += [
            substitution.asked.eq(Cat(legs)),
            self.requested.eq(substitution.request),
            bank.request.eq(self.requested),
            bank.enable.eq(self.enable),
            bank.block.eq(self.block),
            self.inserted.eq(bank.inserted),
            self.conducting.eq(bank.conducting),
        ]
        return m

    def _mirroring(self, m: Module) -> tuple[Value, Value]:
        """``receiving`` as of the last reversal: from the clock before it, and from the reversal itself."""
        if not self._timing.longest_shift:
            return Const(0), Const(0)
        mirrored, receiving = Signal(), delayed(m, self.receiving, LEVEL_LATENCY - 1, "receiving")
        mirrors = Mux(self.time.reversal_next, receiving, mirrored)
        m.d.sync += mirrored.eq(mirrors)
        return mirrors, mirrored

    def _jumps(self, m: Module) -> list[Value]:
        """A flag for each of :func:`jump_sizes`, at stage 3."""
        d_ac = self.d_ac[DUTY_FRAC - JUMP_FRAC :]
        change = delayed(m, d_ac - delayed(m, d_ac, 1, "d_ac"), 1, "d_ac_change")
        size = delayed(m, abs(change), 1, "d_ac_step")
        jump, (_, half_a_cell) = size >= self.tuning.smallest_jump, jump_sizes(self._timing, 0)
        leap = jump & (size >= half_a_cell)
        return [delayed(m, flag, LEVEL_LATENCY + 1, name) for name, flag in (("jump", jump), ("leap", leap))]

    def _levels(self, m: Module, name: str, twice_duty: Value, offset: Value) -> list[Signal]:
        """Of both legs alike, of leg A, and of leg B."""
        cells, full = self._timing.cells, 2 << DUTY_FRAC
        unlimited = delayed(m, twice_duty, 1, f"{name}_duty")
        limited = Signal(range(full + 1), name=f"{name}_limited")
        m.d.sync += limited.eq(Mux(unlimited < 0, 0, Mux(unlimited >= full, full, unlimited)))
        level = limited * cells >> DUTY_FRAC + 1 - LEVEL_FRAC
        levels = [Signal(level_shape(cells), name=name + leg) for leg in ("", "_a", "_b")]
        m.d.sync += [
            own.eq(value) for own, value in zip(levels, (level, level + offset, level - offset), strict=True)
        ]
        return levels
