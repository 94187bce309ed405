import random
from itertools import pairwise

import pytest
from amaranth.sim import Simulator

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.board.board_file import Adc
from gateware.board.ltc2320 import HOLD_CLOCKS, Ltc2320, frame_starter
from gateware.timebase.block import Timebase
from tests.gateware.simulation import record, simulate, together

CHANNELS = 3
NS = 1e-9


def frame_for(settings=None, converter="lab", **adc):
    return Adc(**adc).frame(Design(load_converter(converter, settings)))


class Chips:
    """The pins of an LTC2320 in continuous time, behind level translators that add ``round_trip``."""

    def __init__(self, round_trip):
        self.round_trip, self.words, self.edges = round_trip, [], []
        self._pending, self._random = [], random.Random(1)

    def step(self, now, cnv, sck):
        """Takes the FPGA's outputs at ``now``, in ns, and returns what its SDO pins see."""
        for name, level in (("cnv", cnv), ("sck", sck)):
            if level != next((was for _, pin, was in reversed(self.edges) if pin == name), 0):
                self.edges.append((now, name, level))
                if name == "cnv" and not level:
                    extremes = [-32768, 32767, -1] if not self.words else []
                    self.words.append(
                        extremes or [self._random.randrange(-32768, 32768) for _ in range(CHANNELS)]
                    )
                    self._bit = 15
                    self._show(now + 450)
                elif name == "sck" and not level:
                    self._bit -= 1
                    self._show(now)
        return next((value for at, value in reversed(self._pending) if at <= now), 0b101)

    def _show(self, now):
        bits = [word >> self._bit & 1 if self._bit >= 0 else 0 for word in self.words[-1]]
        self._pending.append((now + self.round_trip, sum(bit << n for n, bit in enumerate(bits))))


def convert(frame, round_trip, *, period=104, clock_ns=10, capture_delay=None, frames=3):
    """The chips, and for each strobe its clock, its codes, and its codes ``HOLD_CLOCKS`` later."""
    dut, chips, strobes, held = Ltc2320(frame=frame, channels=CHANNELS), Chips(round_trip), [], []

    async def bench(ctx):
        ctx.set(dut.capture_delay, frame.capture_delay if capture_delay is None else capture_delay)
        for clock in range((frames - 1) * period + frame.strobe + HOLD_CLOCKS + 1):
            ctx.set(dut.start, clock % period == 0)
            outputs = ctx.get(dut.cnv), ctx.get(dut.sck)
            chips.step(clock * clock_ns, *outputs)
            ctx.set(dut.sdo, chips.step((clock + 1) * clock_ns - 0.01, *outputs))
            if ctx.get(dut.strobe):
                strobes.append((clock, list(ctx.get(dut.codes))))
            if any(at == clock - HOLD_CLOCKS for at, _ in strobes):
                held.append(list(ctx.get(dut.codes)))
            await ctx.tick()

    sim = Simulator(dut)
    sim.add_clock(clock_ns * NS)
    sim.add_testbench(bench)
    sim.run()
    assert held == [codes for _, codes in strobes]
    return chips, strobes


def truncated(chips, bits, frames=3):
    return [[word >> 16 - bits << 16 - bits for word in words] for words in chips.words[:frames]]


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
def test_built_ins_get_each_sample_exactly_one_sensor_delay_after_it_was_taken(converter):
    chips, strobes = convert(frame_for(converter=converter), round_trip=19)
    taken = [time for time, pin, level in chips.edges if pin == "cnv" and not level]
    assert [10 * clock - 800 for clock, _ in strobes] == taken[:3]
    assert [codes for _, codes in strobes] == truncated(chips, 14)


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
def test_cnv_falls_on_the_very_clock_on_which_the_core_asks_for_a_sample(converter):
    design, frame = Design(load_converter(converter)), frame_for(converter=converter)
    timebase = Timebase(timing=design.timing)
    starter, adc = frame_starter(design.timing, frame), Ltc2320(frame=frame, channels=1)
    m = together(timebase, starter, adc)
    m.d.comb += adc.start.eq(starter.tick)
    asked, cnv = simulate(m, lambda ctx: record(ctx, 1400, timebase.adc_start, adc.cnv))
    assert sum(asked) > 12
    assert list(asked[1:]) == [before and not after for before, after in pairwise(cnv)]


@pytest.mark.parametrize("capture_delay", [0, 1, 6])
def test_capture_delay_moves_an_eye_of_one_bit_time(capture_delay):
    frame, start = frame_for(), 10 * capture_delay
    for round_trip, good in ((start - 1, False), (start + 1, True), (start + 19, True), (start + 21, False)):
        if round_trip > 0:
            chips, strobes = convert(frame, round_trip, capture_delay=capture_delay)
            assert ([codes for _, codes in strobes] == truncated(chips, 14)) == good, round_trip
            assert strobes[0][0] == frame.lead + 80


@pytest.mark.parametrize(
    ("settings", "adc", "period"),
    [
        ({"sensors.bits": 16, "sensors.delay": "780 ns"}, {"capture_delay": 0}, 81),
        ({"sensors.bits": 12, "sensors.delay": "1.41 us"}, {"capture_delay": 7}, 104),
        ({"sensors.bits": 16}, {}, 81),
    ],
)
def test_frames_may_follow_at_once_and_the_strobe_may_fall_in_the_next(settings, adc, period):
    frame = frame_for(settings, **adc)
    chips, strobes = convert(frame, 10 * frame.capture_delay + 10, period=period)
    assert [clock for clock, _ in strobes] == [frame.strobe + n * period for n in range(3)]
    assert [codes for _, codes in strobes] == truncated(chips, settings["sensors.bits"])


@pytest.mark.parametrize("megahertz", [50, 100, 125])
def test_pins_keep_the_chips_timing_at_any_clock(megahertz):
    settings = {"modulator.f_clk": megahertz * 1e6, "sensors.f_sample": 500e3, "sensors.delay": 1.5e-6}
    frame = frame_for(settings)
    chips, strobes = convert(frame, 19, period=2 * megahertz, clock_ns=1000 // megahertz)
    assert [codes for _, codes in strobes] == truncated(chips, 14)
    times, pins, levels = zip(*chips.edges[:35], strict=True)
    assert pins == ("cnv",) * 2 + ("sck",) * 32 + ("cnv",)
    assert levels == (1, 0) * 17 + (1,)
    assert times[1] - times[0] >= 30 and times[2] - times[1] >= 450
    assert min(later - earlier for earlier, later in pairwise(times[2:])) >= 10


@pytest.mark.parametrize(
    ("settings", "adc", "message", "remedy"),
    [
        (
            {"sensors.delay": "740 ns"},
            {},
            "sensors.delay: 14 bits.*at least 750 ns",
            {"sensors.delay": "750 ns"},
        ),
        ({}, {"capture_delay": 7}, "sensors.delay: 14 bits.*at least 810 ns", {"sensors.delay": "810 ns"}),
        ({"sensors.delay": "2 us"}, {}, "sensors.delay: .*at most 1.41 us", {"sensors.delay": "1.41 us"}),
        (
            {"sensors.f_sample": "1.5 MHz", "modulator.f_sw": "62.5 kHz", "control.law": "paper"},
            {},
            "sensors.f_sample: .*81 clocks; use at most 1.234 MHz",
            {"sensors.f_sample": "1.234 MHz"},
        ),
    ],
)
def test_a_frame_that_does_not_fit_is_refused_with_a_remedy_that_works(settings, adc, message, remedy):
    with pytest.raises(InputError, match=message):
        frame_for(settings, **adc)
    frame_for(settings | remedy, **adc)


def test_capture_delay_follows_the_round_trip_and_a_spread_wider_than_the_eye_is_refused():
    slow = {"sensors.delay": "1 us"}
    assert frame_for(slow, round_trip_min=0, round_trip_max="8 ns").capture_delay == 0
    assert frame_for(slow, round_trip_min="40 ns", round_trip_max="48 ns").capture_delay == 4
    with pytest.raises(InputError, match="no capture delay suits"):
        frame_for(slow, round_trip_min="5 ns", round_trip_max="30 ns")
