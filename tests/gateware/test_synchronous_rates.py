"""The rates that the timebase is built with, against the converter file's own numbers."""

import itertools
from fractions import Fraction

import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.timing import MAX_PERIOD_SAMPLES, MIN_SAMPLE_CLOCKS, Timing

F_CLK = 100_000_000
CELLS, F_SAMPLE = (2, 3, 8, 13, 20, 64), (200_000, 1_000_000, 4_000_000)
F_AC_AND_F_SW = ((2000, 20_000), (2300, 17_500), (4900, 9800), (1100, 47_000), (20, 5003))
FILES = list(itertools.product(CELLS, F_AC_AND_F_SW, F_SAMPLE))


def converter(cells, frequencies, f_sample):
    settings = dict(zip(("modulator.f_ac", "modulator.f_sw"), frequencies, strict=True))
    settings |= {"circuit.cells_per_arm": cells, "circuit.c_cell": "10 mF", "sensors.f_sample": f_sample}
    return load_converter("mvdc", settings)


def test_a_synchronous_period_has_whole_slots_and_samples_and_no_rate_is_above_the_files():
    ratios = set()
    for file in FILES:
        cells, (f_ac, f_sw), f_sample = file
        timing = Timing.of(converter(*file), synchronous=True)
        assert timing.half_period_rate == Fraction(2 * f_ac, F_CLK), file
        slots, samples = (
            timing.half_slot_rate / timing.half_period_rate,
            2 * timing.sample_rate / timing.half_period_rate,
        )
        assert slots.denominator == samples.denominator == 1, file
        assert samples * f_ac <= min(f_sample, F_CLK / MIN_SAMPLE_CLOCKS) and samples <= MAX_PERIOD_SAMPLES, (
            file
        )
        # The average spans whole slots, and one more of its spans in a period would pass f_sw.
        span = timing.averaged_samples * slots / samples
        assert span.denominator == 1 and slots * f_ac <= cells * f_sw < (slots + span) * f_ac, file
        ratios.add(samples / slots)
    assert ratios > {Fraction(1, 2), 1, Fraction(3, 2), 2, 3}


@pytest.mark.parametrize(
    ("f_sample", "per_slot"),
    [
        (159_000, "1/2"),
        (160_000, "1"),
        (239_000, "1"),
        (240_000, "3/2"),
        (320_000, "2"),
        (479_000, "2"),
        (1e6, "6"),
    ],
)
def test_a_slow_adc_gets_a_short_average(f_sample, per_slot):
    timing = Timing.of(converter(8, (2000, 20_000), f_sample), synchronous=True)
    assert timing.sample_rate * F_CLK == 160_000 * Fraction(per_slot)


def test_otherwise_the_carriers_keep_the_files_frequency_and_the_ripple_is_seen_at_three_phases():
    for file in FILES:
        cells, (_, f_sw), f_sample = file
        timing = Timing.of(converter(*file))
        assert timing.half_slot_rate * F_CLK == 2 * cells * f_sw and timing.sample_rate * F_CLK <= f_sample, (
            file
        )
        assert (2 * timing.sample_rate / timing.half_slot_rate).numerator == timing.averaged_samples >= 3, (
            file
        )
        assert timing.remainder_bits == timing.longest_reversal_delay == 0


@pytest.mark.parametrize(
    ("law", "slots"), [("paper", 8 * 17_500 / 2300), ("open", 8 * 17_500 / 2300), ("enhanced", 60)]
)
def test_only_the_enhanced_law_moves_the_carriers(law, slots):
    settings = {"control.law": law, "modulator.f_ac": 2300, "modulator.f_sw": 17_500}
    timing = Design(load_converter("mvdc", settings)).timing
    assert float(timing.half_slot_rate / timing.half_period_rate) == pytest.approx(slots)
