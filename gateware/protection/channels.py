"""Checks every channel of every sample at once."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_, or_

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.port_formats import FAST_CHANNELS

from ..interfaces import CODE, codes, samples
from ..pipeline import delayed, kept_apart
from .causes import Cause, Finding, first_of
from .registers import LIMITS

RAIL_BITS = 4  # a code within this many bits of either end is railed, so that 12-bit ADCs are covered
STUCK_BITS = 8  # a channel is alive if any of this many low bits changes
EARLY_BITS = 7  # the low bits of a voltage are compared a clock before the rest
# Above its limits, and below them.
_CAUSES = {
    "v_dc": (Cause.DC_OVERVOLTAGE, Cause.DC_UNDERVOLTAGE),
    "i_dc": (Cause.DC_OVERCURRENT, Cause.DC_OVERCURRENT),
    "i_ac": (Cause.AC_OVERCURRENT, Cause.AC_OVERCURRENT),
    "v_cell": (Cause.CELL_OVERVOLTAGE, Cause.CELL_UNDERVOLTAGE),
}


class ChannelCheck(wiring.Component):
    """Finds the lowest channel that is railed, beyond a limit or stuck. The causes rank in that order.

    Members
    -------
    adc : In(samples(cells))
    held : Out
        The last sample's codes, from the clock after it.
    limits : In
        They, and ``armed``, apply to the last sample as soon as to a new one.
    armed : In(1)
        The lower limits of the voltages apply.
    disconnected : In(1)
        But not that of the cells.
    loaded : In(1)
        The converter carries enough power for every current and cell voltage to move within an AC period.
    period_start : In(1)
    found, cause, channel : Out
        Follow a sample by 3 clocks.
    """

    def __init__(self, *, cells: int) -> None:
        inputs = {"adc": In(samples(cells)), "limits": In(data.StructLayout(dict.fromkeys(LIMITS, 15)))}
        inputs |= dict.fromkeys(("armed", "disconnected", "loaded", "period_start"), In(1))
        outputs = {"found": Out(1), "cause": Out(4), "channel": Out(range(codes(cells).length))}
        super().__init__(inputs | outputs | {"held": Out(codes(cells))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        limits, arming = (
            Signal.like(self.limits, name="bounds"),
            Cat(self.armed, self.armed & ~self.disconnected),
        )
        armed = delayed(m, arming, 1, "armed")
        # The comparisons rest until one of their inputs changes, which saves power and simulation time.
        changed, stale = Signal(init=1), (limits != self.limits) | (armed != arming)
        m.d.sync += [limits.eq(self.limits), changed.eq(self.adc.valid | stale)]

        # One word holds the same bit of every cell's code. Synthesis merges these with `held`.
        cells = self.adc.payload[len(FAST_CHANNELS) :]
        planes = [Signal(len(cells), name=f"cells_bit{bit}") for bit in range(CODE.width)]
        with m.If(self.adc.valid):
            m.d.sync += self.held.eq(self.adc.payload)
            m.d.sync += [plane.eq(Cat(code[bit] for code in cells)) for bit, plane in enumerate(planes)]

        check, (v_dc, i_dc, i_ac) = _Comparisons(m, changed), self.held[: len(FAST_CHANNELS)]
        was_armed = delayed(m, armed, 2, "was_armed")
        verdicts = [
            check.voltages("v_dc", list(v_dc), was_armed[0], limits.v_dc_min, limits.v_dc_max),
            check.current("i_dc", i_dc, limits.i_dc_max),
            check.current("i_ac", i_ac, limits.i_ac_max),
            check.voltages("v_cell", planes, was_armed[1], limits.v_cell_min, limits.v_cell_max),
        ]
        railed, high, low = (Cat(bits) for bits in zip(*verdicts, strict=True))
        wrong = Signal(len(railed))
        m.d.comb += wrong.eq(railed | high | low | delayed(m, self._stuck(m), 1, "was_stuck"))
        first = first_of(list(_findings(wrong, railed, high, low)))
        m.d.comb += self.found.eq(wrong.any())
        with m.If(self.found):  # which spares a simulator the search
            m.d.comb += [self.cause.eq(first.cause), self.channel.eq(first.channel)]
        return m

    def _stuck(self, m: Module) -> Signal:
        """Set when a whole loaded period passes with no change, and cleared by the next change."""
        channels = len(self.held)
        moved, stuck = Signal(channels, name="moved"), Signal(channels, name="stuck")
        # Three bits to a LUT.
        pieces = {low: Signal(channels, name=f"moves_bit{low}") for low in range(0, STUCK_BITS, 3)}
        for low, piece in pieces.items():
            bits = slice(low, min(low + 3, STUCK_BITS))
            m.d.sync += piece.eq(0)
            with m.If(self.adc.valid):
                pairs = zip(self.adc.payload, self.held, strict=True)
                m.d.sync += piece.eq(Cat(new[bits] != old[bits] for new, old in pairs))
        moves = Signal(channels)
        m.d.comb += moves.eq(reduce(or_, pieces.values()))

        loaded_all_period = Signal()
        begins = Signal()
        ends_loaded = Signal()
        # A stiff source may rightly give the same code for ever.
        watched = Cat(0, ends_loaded.replicate(channels - 1))
        m.d.sync += [
            loaded_all_period.eq(self.loaded & (loaded_all_period | self.period_start)),
            begins.eq(self.period_start),
            ends_loaded.eq(self.period_start & loaded_all_period),
            moved.eq(moves | (moved & ~begins.replicate(channels))),
            stuck.eq(~moves & (stuck | (watched & ~moved))),
        ]
        return stuck


def _findings(wrong: Value, railed: Value, high: Value, low: Value) -> Iterator[Finding]:
    for n in range(len(railed)):
        over, under = _CAUSES[FAST_CHANNELS[n] if n < len(FAST_CHANNELS) else "v_cell"]
        cause = Mux(railed[n], Cause.ADC_RAILED, Mux(high[n], over, Mux(low[n], under, Cause.ADC_STUCK)))
        yield Finding(wrong[n], cause, n)


class _Comparisons:
    """Each gives the channels that are railed, high and low, two clocks after ``changed``."""

    def __init__(self, m: Module, changed: Value) -> None:
        self._m, self._changed, self._changed_before = m, changed, delayed(m, changed, 1, "changed")

    def voltages(
        self, name: str, planes: Sequence[Value], armed: Value, floor: Value, ceiling: Value
    ) -> list[Value]:
        """A plane has one bit of the codes, for every channel."""
        *upper, negative = (
            self._first(plane, f"{name}_upper{n}") for n, plane in enumerate(planes[EARLY_BITS:])
        )
        size = [*planes[:EARLY_BITS], *upper]

        def for_all(limit: Value, end: str) -> list[Value]:
            bits = Cat(limit[:EARLY_BITS], self._first(limit[EARLY_BITS:], f"{name}_{end}"))
            return [bit.replicate(len(negative)) for bit in bits]

        high = ~negative & self._greater(f"{name}_above", size, for_all(ceiling, "ceiling"))
        low = negative | self._greater(f"{name}_below", for_all(floor, "floor"), size)
        high, low = self._second(high, f"{name}_high"), self._second(low, f"{name}_low")
        return [self._railed(name, planes), high, low & armed.replicate(len(low))]

    def current(self, name: str, code: Value, limit: Value) -> list[Value]:
        # The complement of a negative code is one short of its size, which the lowest bit makes up for.
        size = Cat(code[-1], code[:-1] ^ code[-1].replicate(len(limit)))
        high = self._second(self._first(size > Cat(0, limit), f"{name}_above"), f"{name}_high")
        return [self._railed(name, list(code)), high, Const(0)]

    def _railed(self, name: str, planes: Sequence[Value]) -> Value:
        *size, top, negative = planes
        railed = self._first(top, f"{name}_top") ^ self._first(negative, f"{name}_sign")
        for low in range(RAIL_BITS, len(size), 5):  # with the sign, a LUT each
            extreme = reduce(and_, (bit ^ negative for bit in size[low : low + 5]))
            railed &= self._first(extreme, f"{name}_extreme{low}")
        return self._second(railed, f"{name}_railed")

    def _greater(self, name: str, a: Sequence[Value], b: Sequence[Value]) -> Value:
        """From the lowest bit up, with two bits to a LUT. That is a third fewer than a carry chain takes."""
        greater = a[0] & ~b[0]
        for bit in range(1, len(a)):
            if bit == EARLY_BITS:
                greater = self._first(greater, name)
            elif bit > 1 and bit % 2:
                greater = kept_apart(self._m, greater, f"{name}{bit}", len(greater))
            greater = (a[bit] & ~b[bit]) | ((a[bit] | ~b[bit]) & greater)
        return greater

    def _first(self, value: Value, name: str) -> Value:
        return delayed(self._m, value, 1, name, enable=self._changed)

    def _second(self, value: Value, name: str) -> Value:
        return delayed(self._m, value, 1, name, enable=self._changed_before)
