import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.timing import PHASE_BITS, Timing
from gateware.timebase.block import LEVEL_LATENCY, Timebase
from gateware.timebase.phase import Phase
from tests.gateware.simulation import record, simulate
from tests.gateware.waveforms import rises

LAB = Timing.of(load_converter("lab"))
HALF_SLOT, HALF_PERIOD, SAMPLE = Fraction(113, 7), Fraction(1003, 3), Fraction(226, 7)


def timing(cells=3):
    rates = {"half_slot_rate": 1 / HALF_SLOT, "half_period_rate": 1 / HALF_PERIOD, "sample_rate": 1 / SAMPLE}
    return replace(LAB, cells=cells, sensor_delay=20, **rates)


def every(period, clocks):
    """The first clock at or after each multiple of ``period``."""
    return [math.ceil(n * period) for n in range(1, math.floor((clocks - 1) / period) + 1)]


@pytest.mark.parametrize("rate", [Fraction(1, 16), Fraction(2, 625), Fraction(7, 113), Fraction(999, 1000)])
@pytest.mark.parametrize("head_start", [0, 37, -5])
def test_phase_never_drifts_from_its_exact_rate(rate, head_start):
    dut = Phase(rate=rate, head_start=head_start)
    fraction, tick = simulate(dut, lambda ctx: record(ctx, 700, dut.fraction, dut.tick))
    turns = [(clock + head_start) * rate for clock in range(700)]
    assert list(fraction) == [math.floor(turn % 1 * 2**PHASE_BITS) for turn in turns]
    assert list(tick) == [turn % 1 < rate for turn in turns]


@pytest.mark.parametrize("cells", [2, 3, 64])
def test_carrier_time_is_exact_when_a_half_slot_is_not_a_whole_number_of_clocks(cells):
    dut = Timebase(timing=timing(cells))
    clocks, time = 40 * cells + 200, dut.carrier
    half_slot, fraction, boundary = simulate(
        dut, lambda ctx: record(ctx, clocks, time.half_slot, time.fraction, time.boundary)
    )
    expected = [math.floor(clock / HALF_SLOT % (2 * cells) * 2**PHASE_BITS) for clock in range(clocks)]
    assert list(half_slot * 2**PHASE_BITS + fraction) == expected
    assert list(np.flatnonzero(boundary)) == every(HALF_SLOT, clocks)


def test_square_wave_starts_positive_and_it_and_the_samples_keep_their_rates():
    dut = Timebase(timing=timing())
    negative, reversal, adc_start = simulate(
        dut, lambda ctx: record(ctx, 1500, dut.carrier.negative, dut.carrier.reversal, dut.adc_start)
    )
    assert list(negative) == [clock // HALF_PERIOD % 2 for clock in range(1500)]
    assert list(np.flatnonzero(reversal)) == every(HALF_PERIOD, 1500)
    since_offset = np.flatnonzero(adc_start) - timing().sample_offset
    assert list(since_offset[since_offset > 0]) == every(SAMPLE, 1500 - timing().sample_offset)


def test_measured_polarity_lags_by_the_sensor_delay_and_acting_polarity_leads():
    dut = Timebase(timing=timing())

    async def bench(ctx):
        ctx.set(dut.phase_lead, timing().phase_counts(50))
        return await record(ctx, 1500, dut.carrier.negative, dut.measured_negative, dut.acting_negative)

    now, measured, acting = simulate(dut, bench)
    assert rises(measured)[-2:] - rises(now) == pytest.approx([20, 20], abs=2)
    assert rises(now) - rises(acting) == pytest.approx([50, 50], abs=1)


@pytest.mark.parametrize(
    ("half_period", "reversals"),
    # In the last, one count of the phase's fraction is two clocks.
    [
        (HALF_PERIOD, 6),
        (Fraction(6001, 7), 7),
        pytest.param(Fraction(2 << PHASE_BITS), 1, marks=pytest.mark.long),
    ],
)
def test_coming_polarity_leads_by_exactly_the_modulators_latency(half_period, reversals):
    dut = Timebase(timing=replace(timing(), half_period_rate=1 / half_period))
    clocks = math.ceil(reversals * half_period)
    (coming,) = simulate(dut, lambda ctx: record(ctx, clocks, dut.carrier.coming_negative))
    assert list(np.flatnonzero(np.diff(coming)) + 1 + LEVEL_LATENCY) == every(half_period, clocks + 1)
