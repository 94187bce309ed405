"""The free-running clockwork: carrier phase, square wave, and the instants of samples and updates."""

import math
from fractions import Fraction

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import PHASE_BITS, Timing

from .pipeline import bundled

LEVEL_LATENCY = 3  # of the modulator, from a duty to its stage 0

# What a law is told of the time. :class:`Timebase` describes each.
OUTLOOK = wiring.Signature(
    {
        "measured_negative": Out(1),
        "acting_phase": Out(PHASE_BITS),
        "acting_negative": Out(1),
        "coming_negative": Out(1),
        "sample_taken": In(1),
        "update_due": Out(1),
    }
)


class Phase(wiring.Component):
    """Turns ``rate`` times per clock, exactly: the remainder is kept, so phases never drift apart.

    Members
    -------
    fraction : Out(PHASE_BITS)
        On clock ``c``, the fractional part of ``(c + head_start) * rate``.
    tick : Out(1)
        High on the first clock of each turn.
    """

    def __init__(self, *, rate: Fraction, head_start: int = 0) -> None:
        if not 0 < rate < 1:
            raise ValueError(f"A phase must turn less than once per clock, not {rate} times")
        self._step = rate * 2**PHASE_BITS
        self._start = head_start * self._step
        turned = math.floor(head_start * rate) != math.floor((head_start - 1) * rate)
        fraction = math.floor(self._start) % 2**PHASE_BITS
        super().__init__({"fraction": Out(PHASE_BITS, init=fraction), "tick": Out(1, init=turned)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        period = self._step.denominator
        whole, part = divmod(self._step.numerator, period)
        # Stored one step ahead and less one period, so that its sign is the carry.
        remainder = Signal(range(part - period, part + 1), init=int(self._start % 1 * period) + part - period)
        carry = ~remainder[-1]
        m.d.sync += [
            remainder.eq(remainder + Mux(carry, part - period, part)),
            Cat(self.fraction, self.tick).eq(self.fraction + Mux(carry, whole + 1, whole)),
        ]
        return m


def carrier_time(cells: int) -> wiring.Signature:
    """Where the carriers are. Their period has 2N half slots, and in each every carrier crosses one band."""
    return wiring.Signature(
        {
            "half_slot": Out(range(2 * cells)),
            "fraction": Out(PHASE_BITS),
            "boundary": Out(1),  # the first clock of a half slot
            "boundary_next": Out(1),  # the clock before it
            "reversal": Out(1),  # the first clock of a half period
            "reversal_next": Out(1),
            "negative": Out(1),  # the square wave's polarity
        }
    )


class Timebase(wiring.Component):
    """Everything that depends on time alone. Clock 0 after reset starts a positive half period.

    Members
    -------
    carrier : Out(carrier_time(cells))
    adc_start : Out(1)
        One clock wide, in step with the carriers.
    measured_negative : Out(1)
        The polarity one sensor delay ago.
    acting_phase, acting_negative
        The square wave at the time when a duty computed from a strobe on this clock will act, or from the
        one ``samples_ahead`` later.
    coming_negative : Out(1)
        The polarity ``LEVEL_LATENCY`` clocks from now.
    update_due : Out(1)
        Rises ``update_rate`` times per clock, and falls on the clock after ``sample_taken``.
    outlook : Out(OUTLOOK)
        Those from ``measured_negative`` on, as one interface.
    """

    def __init__(self, *, timing: Timing, update_rate: Fraction, samples_ahead: int = 0) -> None:
        self._timing = timing
        self._update_rate = update_rate
        self._lead = timing.lead_after(samples_ahead)
        super().__init__({"carrier": Out(carrier_time(timing.cells)), "adc_start": Out(1), **OUTLOOK.members})
        self.outlook = bundled(OUTLOOK, self)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, out = self._timing, self.carrier
        m.submodules.half_slot = half_slot = Phase(rate=timing.half_slot_rate, head_start=1)
        m.submodules.half_period = half_period = Phase(rate=timing.half_period_rate, head_start=1)
        m.submodules.sample = sample = Phase(rate=timing.sample_rate, head_start=1 - timing.sample_offset)
        # An offset on the square wave's fraction would not do: one count of it can be many clocks.
        m.submodules.coming = coming = Phase(rate=timing.half_period_rate, head_start=1 + LEVEL_LATENCY)

        square_wave = Cat(half_period.fraction, out.negative ^ half_period.tick)
        m.d.comb += [out.boundary_next.eq(half_slot.tick), out.reversal_next.eq(half_period.tick)]
        m.d.sync += [
            out.fraction.eq(half_slot.fraction),
            out.boundary.eq(half_slot.tick),
            out.reversal.eq(half_period.tick),
            out.negative.eq(square_wave[-1]),
            self.adc_start.eq(sample.tick),
            self.measured_negative.eq((square_wave - timing.phase_lag)[PHASE_BITS]),
            self.coming_negative.eq(self.coming_negative ^ coming.tick),
            Cat(self.acting_phase, self.acting_negative).eq(square_wave + self._lead),
        ]
        with m.If(half_slot.tick):
            m.d.sync += out.half_slot.eq(Mux(out.half_slot == 2 * timing.cells - 1, 0, out.half_slot + 1))

        if self._update_rate == timing.sample_rate:
            m.d.comb += self.update_due.eq(1)
        else:
            m.submodules.update = update = Phase(rate=self._update_rate, head_start=timing.update_offset)
            m.d.sync += self.update_due.eq(update.tick | (self.update_due & ~self.sample_taken))
        return m
