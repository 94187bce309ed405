"""Reads any number of LTC2320 channels, which share CNV and SCK and have an SDO line each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_ceiling
from controller_dsp.timing import Timing, clocks_at_least

from ..interfaces import CODE
from ..timebase.phase import Phase

CHANNELS_PER_CHIP = 8
WORD_BITS = 16
T_CNV_HIGH, T_CONVERT, T_SCK_HALF = 30e-9, 450e-9, 10e-9
# An estimate of the FPGA's own part of the round trip, out through SCK's buffer and in through SDO's.
# It only chooses the capture delay: Vivado checks the real figures against the constraints.
FPGA_ROUND_TRIP = (2e-9, 8e-9)
LONGEST_CAPTURE_DELAY = 15
HOLD_CLOCKS = 10  # for which the codes outlast the strobe


@dataclass(frozen=True)
class Frame:
    """One conversion, in clocks from the one on which ``start`` is high."""

    cnv_clocks: int
    convert_clocks: int
    half_sck: int
    bits: int
    """Leading bits of each word that are kept. The strobe does not wait for the others."""
    strobe: int
    capture_delay: int
    """Clocks from a falling edge of SCK to the capture of the bit that this edge replaces."""

    @classmethod
    def of(cls, design: Design, round_trip: tuple[float, float], capture_delay: int | None = None) -> "Frame":
        """The frame whose strobe comes exactly ``sensors.delay`` after its sampling instant."""
        timing, f_clk = design.timing, design.timing.f_clk
        cnv, convert, half = (clocks_at_least(time, f_clk) for time in (T_CNV_HIGH, T_CONVERT, T_SCK_HALF))
        if capture_delay is None:
            capture_delay = _centred_delay(round_trip, f_clk, 2 * half)
        bits, lead = design.converter.sensors.bits, cnv + 1
        frame = cls(cnv, convert, half, bits, lead + timing.sensor_delay, capture_delay)

        period = math.floor(1 / timing.sample_rate)
        if frame.length > period:
            raise InputError(
                f"sensors.f_sample: an LTC2320 frame takes {frame.length} clocks; "
                f"use at most {format_ceiling(f_clk / frame.length, 'Hz')}"
            )
        earliest, latest = frame.ready + capture_delay - lead, period + frame.fall(0) - HOLD_CLOCKS - lead
        if timing.sensor_delay < earliest:
            raise InputError(
                f"sensors.delay: {frame.bits} bits from the LTC2320 take {earliest} clocks with a "
                f"capture delay of {capture_delay}; use at least {math.floor(earliest * 1e9 / f_clk)} ns, "
                "or fewer sensors.bits"
            )
        if timing.sensor_delay > latest:
            raise InputError(
                "sensors.delay: the LTC2320's next frame would replace the sample; "
                f"use at most {format_ceiling(latest / f_clk, 's')}"
            )
        return frame

    @property
    def lead(self) -> int:
        """The clock that begins with the falling edge of CNV, which samples the inputs."""
        return 1 + self.cnv_clocks

    def fall(self, bit: int) -> int:
        """The clock that begins with the falling edge of SCK after ``bit``, counted from the MSB."""
        # A whole bit time follows the conversion, so that the MSB's eye is as wide as the others'.
        return self.lead + self.convert_clocks + 2 * self.half_sck * (bit + 1)

    @property
    def length(self) -> int:
        return self.fall(WORD_BITS - 1) - 1 + self.half_sck

    @property
    def ready(self) -> int:
        """The first clock that has the codes, with no capture delay."""
        return self.fall(self.bits - 1) + 1

    @property
    def max_capture_delay(self) -> int:
        return min(self.strobe - self.ready, LONGEST_CAPTURE_DELAY)


def _centred_delay(round_trip: tuple[float, float], f_clk: float, bit_clocks: int) -> int:
    """A capture is good if the whole round trip lies between the delay and one bit time more."""
    shortest, longest = (
        (outside + inside) * f_clk for outside, inside in zip(round_trip, FPGA_ROUND_TRIP, strict=True)
    )
    delay = min(max(round((shortest + longest - bit_clocks) / 2), 0), LONGEST_CAPTURE_DELAY)
    if shortest < delay or longest > delay + bit_clocks:
        raise InputError(
            "adc.round_trip_max: no capture delay suits every round trip from adc.round_trip_min on; "
            "narrow the range, or set adc.capture_delay and let Vivado judge"
        )
    return delay


def frame_starter(timing: Timing, frame: Frame) -> Phase:
    """Ticks ``frame.lead`` clocks before the core's ``adc_start``, so that the inputs are sampled on it.

    Sampling any later would miss the instant at which the switching ripple does not alias.
    """
    return Phase(rate=timing.sample_rate, head_start=frame.lead - timing.sample_offset)


class Ltc2320(wiring.Component):
    """``cnv``, ``sck`` and the first stage of ``sdo`` are registers that can sit in the I/O blocks.

    Members
    -------
    start : In(1)
        At most once in ``frame.length`` clocks. The inputs are sampled ``frame.lead`` clocks later.
    capture_delay : In
        At most ``frame.max_capture_delay``.
    strobe, codes : Out
        ``frame.strobe`` clocks after ``start``, whatever the capture delay.
    """

    def __init__(self, *, frame: Frame, channels: int) -> None:
        self._frame = frame
        super().__init__(
            {
                "start": In(1),
                "capture_delay": In(range(LONGEST_CAPTURE_DELAY + 1), init=frame.capture_delay),
                "strobe": Out(1),
                "codes": Out(data.ArrayLayout(CODE, channels)),
                "cnv": Out(1),
                "sck": Out(1),
                "sdo": In(channels),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame = self._frame
        clock = Signal(range(frame.length))
        with m.If(self.start | (clock != 0)):
            m.d.sync += clock.eq(Mux(clock == frame.length - 1, 0, clock + 1))

        def before(clocks: Iterable[int]) -> Value:
            """High on the clock before each of ``clocks``, so that a register of it is high on them."""
            return Const(sum(1 << n - 1 for n in clocks), frame.length).bit_select(clock, 1)

        sck_high = (frame.fall(bit) - 1 - n for bit in range(WORD_BITS) for n in range(frame.half_sck))
        m.d.sync += self.cnv.eq(self.start | before(range(2, frame.cnv_clocks + 1)))
        m.d.sync += self.sck.eq(before(sck_high))

        falls, capture = Signal(frame.max_capture_delay), Signal()
        taps = Cat(before(frame.fall(bit) for bit in range(frame.bits)), falls)
        sdo = Signal.like(self.sdo, name="sdo_captured", reset_less=True)
        m.d.sync += [falls.eq(taps), capture.eq(taps.bit_select(self.capture_delay, 1)), sdo.eq(self.sdo)]
        for channel, line in enumerate(sdo):
            word = Signal(frame.bits, name=f"word{channel}")
            with m.If(capture):
                m.d.sync += word.eq(Cat(line, word))
            m.d.comb += self.codes[channel].eq(word.shift_left(WORD_BITS - frame.bits))

        # A counter of its own, since the strobe may come after the next start.
        wait = frame.strobe - frame.ready + 1
        until_strobe = Signal(range(wait + 1))
        with m.If(before([frame.ready - 1])):
            m.d.sync += until_strobe.eq(wait)
        with m.Elif(until_strobe != 0):
            m.d.sync += until_strobe.eq(until_strobe - 1)
        m.d.sync += self.strobe.eq(until_strobe == 1)
        return m
