"""The free-running clockwork: carrier phase, square wave, and the instants of samples."""

from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import PHASE_BITS, Timing

from ..pipeline import bundled
from .phase import Phase

LEVEL_LATENCY = 3  # of the modulator, from a duty to its stage 0

# What a law is told of the time. :class:`Timebase` describes each.
OUTLOOK = wiring.Signature(
    {
        "measured_negative": Out(1),
        "acting_phase": Out(PHASE_BITS),
        "acting_negative": Out(1),
    }
)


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
            "coming_negative": Out(1),  # the same, LEVEL_LATENCY clocks from now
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
        The square wave ``phase_lead`` counts from now, when the duty that a law is computing will act.
    phase_lead : In(PHASE_BITS + 1)
    outlook : Out(OUTLOOK)
        Those from ``measured_negative`` on, as one interface.
    """

    def __init__(self, *, timing: Timing) -> None:
        self._timing = timing
        inputs = {"phase_lead": In(PHASE_BITS + 1)}
        outputs = {"carrier": Out(carrier_time(timing.cells)), "adc_start": Out(1), **OUTLOOK.members}
        super().__init__(inputs | outputs)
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
            out.coming_negative.eq(out.coming_negative ^ coming.tick),
            Cat(self.acting_phase, self.acting_negative).eq(square_wave + self.phase_lead),
        ]
        with m.If(half_slot.tick):
            m.d.sync += out.half_slot.eq(Mux(out.half_slot == 2 * timing.cells - 1, 0, out.half_slot + 1))
        return m
