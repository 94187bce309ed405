"""The modulator behind the real timebase, against textbook PWM. No test knows its pipeline's depth."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth import Mux
from amaranth.lib import wiring

from controller_dsp.description.reader import load_converter
from controller_dsp.timing import DUTY_FRAC, LEVEL_FRAC, Timing
from gateware.modulator import DRIVER_STAGE, Modulator
from gateware.timebase.block import Timebase
from tests.gateware import table_a2
from tests.gateware.simulation import record, simulate, together, wait
from tests.gateware.waveforms import bits, pulses, rises, widths

LAB = Timing.of(load_converter("lab"))
HALF_SLOT = Fraction(61, 3)  # clocks
START = 16  # the clock on which a record begins, once the pipeline is full
# The core starts on a boundary. Elsewhere, a synchronous modulator would owe part of a pulse for a long time.
ON_A_BOUNDARY = int(3 * HALF_SLOT) + DRIVER_STAGE
ROUNDING = 2  # clocks of a pulse: each of its edges may take up the remainder of another cell's
AP, AN, BP, BN = range(4)
LONGEST_DELAY = replace(LAB, synchronous=True).longest_reversal_delay
both_modulators = pytest.mark.parametrize("synchronous", [False, True])


def modulate(
    cells,
    steps,
    *,
    half_period=10**6,
    dead_time=0,
    min_pulse=1,
    interleave=0,
    trim=0.0,
    synchronous=False,
    reversal_delay=0,
    start=START,
    smallest_jump=None,
):
    """``inserted`` and ``conducting`` as [clock, arm, cell], for steps of (clocks, d_dc, d_ac).

    ``trim`` is for cell 1 of AP.
    """
    timing = replace(
        LAB,
        cells=cells,
        half_slot_rate=1 / HALF_SLOT,
        half_period_rate=1 / Fraction(half_period),
        synchronous=synchronous,
    )
    timebase, dut = (
        Timebase(timing=timing),
        Modulator(timing=timing, timer_bits=5, smallest_jump=smallest_jump),
    )
    m = together(timebase, dut)
    wiring.connect(m, timebase.carrier, dut.time)
    with m.If(dut.lookup.read):
        m.d.sync += dut.lookup.trims[AP].eq(Mux(dut.lookup.cell == 1, round(trim * 2**LEVEL_FRAC), 0))

    async def bench(ctx):
        ctx.set(dut.gate_timing.no_dead_time, dead_time == 0)
        ctx.set(dut.gate_timing.dead_time_less_one, max(dead_time - 1, 0))
        ctx.set(dut.gate_timing.min_pulse_less_one, min_pulse - 1)
        ctx.set(dut.interleave, interleave)
        ctx.set(dut.reversal_delay, reversal_delay)
        parts = []
        for clocks, d_dc, d_ac in steps:
            ctx.set(dut.d_dc, round(d_dc * 2**DUTY_FRAC))
            ctx.set(dut.d_ac, round(d_ac * 2**DUTY_FRAC))
            if not parts:
                await wait(ctx, start)
                ctx.set(dut.enable, 1)
            parts.append(await record(ctx, clocks, dut.inserted, dut.conducting))
        return np.hstack(parts)

    return [bits(words, 4 * cells).reshape(-1, 4, cells) for words in simulate(m, bench)]


def period(cells):
    return float(2 * cells * HALF_SLOT)


@pytest.mark.parametrize("cells", [2, 3, pytest.param(64, marks=pytest.mark.long)])
def test_pulses_keep_the_carriers_frequency_spacing_and_duty(cells):
    turns, first = 8 if cells < 64 else 2, 100  # the pulses before `first` repay the start
    inserted, _ = modulate(cells, [(first + round((turns + 1) * period(cells)), 0.6, 0)])
    errors = []
    for cell in range(cells):
        starts, lengths = pulses(inserted[first:, AP, cell])
        assert len(starts) >= turns
        assert lengths.mean() == pytest.approx(0.3 * period(cells), abs=1)
        errors += list((START + first + starts + lengths / 2 - cell * period(cells) / cells) % period(cells))
    # Every centre lies the same few clocks after its own carrier's valley.
    assert max(errors) < 12 and np.ptp(errors) <= 2


@pytest.mark.parametrize(("synchronous", "delay"), [(False, 0), (True, LONGEST_DELAY)])
def test_all_four_arms_follow_the_square_wave_and_table_a2(synchronous, delay):
    half_period, d_dc, d_ac = 12 * HALF_SLOT, 1.04, 0.6  # f_sw / f_ac is whole, as in the paper
    inserted, _ = modulate(
        4, [(2100, d_dc, d_ac)], half_period=half_period, synchronous=synchronous, reversal_delay=delay
    )

    def textbook(lag):
        clock = np.arange(len(inserted)) + START - lag
        state, late = (((clock - by) // float(half_period)).astype(int) % 8 for by in (0, delay))
        # AP rests in the odd states, and AN in the even ones.
        upper, lower = np.where(state % 2, late, state), np.where(state % 2, state, late)
        ideal = np.zeros_like(inserted)
        for order in range(4):
            carrier = 1 - abs(1 - 2 * ((clock / period(4) - order / 4) % 1))
            rows = np.arange(len(clock))
            ideal[rows, AP, np.take(table_a2.AP[order], upper) - 1] = (
                d_dc - d_ac * (-1) ** upper
            ) / 2 > carrier
            ideal[rows, AN, np.take(table_a2.AN[order], lower) - 1] = (
                d_dc + d_ac * (-1) ** lower
            ) / 2 > 1 - carrier
        ideal[:, BN], ideal[:, BP] = ideal[:, AP], ideal[:, AN]
        return ideal

    wrong = min((inserted != textbook(lag) for lag in range(12)), key=np.sum)[4:]
    assert wrong.mean() < 0.01
    # An edge may be off by what is carried. A wrong cell or polarity would last for a half slot or more.
    assert max(widths(signal).max(initial=0) for signal in wrong.reshape(-1, 16).T) < HALF_SLOT / 2


@pytest.mark.parametrize("cells", [2, 3])
def test_a_leg_has_n_cells_inserted_at_unit_d_dc(cells):
    inserted, _ = modulate(cells, [(600, 1, 0.55)], half_period=250)
    legs = inserted[4:].reshape(-1, 2, 2 * cells).sum(axis=2)
    assert np.mean(legs == cells) > 0.97


@pytest.mark.parametrize("cells", [2, 3, 4])
def test_interleaving_keeps_a_legs_arms_from_stepping_together(cells):
    inserted, _ = modulate(cells, [(300, 1.3, 0)], interleave=1)
    assert np.ptp(inserted[4:, [AP, AN]].sum(axis=(1, 2))) == 1


@both_modulators
def test_duty_written_on_every_clock_never_adds_an_edge(synchronous):
    duties = np.random.default_rng(1).choice([0, 0.1, 1, 1.9, 2], 1000)
    inserted, _ = modulate(3, [(1, d_dc, 0) for d_dc in duties], synchronous=synchronous)
    for cell in inserted[4:].reshape(-1, 12).T:
        # A cell may be inserted only while its carrier falls, so two insertions have a rising slope between.
        assert len(rises(cell)) >= 6
        assert np.diff(rises(cell)).min() >= period(3) / 2
        assert len(rises(cell)) <= np.ceil(1000 / period(3))


def test_a_step_of_duty_at_any_carrier_phase_keeps_the_mean():
    # Each pair of steps slides 9 clocks along the carrier.
    steps = [(clocks, d_dc, 0) for _ in range(10) for clocks, d_dc in ((86, 0.3), (86, 1.1))]
    inserted, _ = modulate(2, steps)
    assert inserted[:, AP].mean() == pytest.approx(0.35, abs=0.01)
    for cell in inserted[4:].reshape(-1, 8).T:
        assert len(rises(cell)) <= np.ceil(len(cell) / period(2))


def test_duty_finer_than_one_clock_is_right_on_average():
    duty = 0.3 + 0.4 / period(2)
    inserted, _ = modulate(2, [(100 + 5 * 244, 2 * duty, 0)])
    assert inserted[100:, AP].mean() == pytest.approx(duty, abs=0.1 / period(2))


@pytest.mark.parametrize(("d_dc", "d_ac", "upper", "lower"), [(0, 0, 0, 0), (2, 0, 1, 1), (1, 1, 0, 1)])
def test_a_step_to_either_end_of_the_range_leaves_no_pulse(d_dc, d_ac, upper, lower):
    inserted, conducting = modulate(2, [(111, 1, 0.1), (400, d_dc, d_ac)], dead_time=3, min_pulse=4)
    wrong = inserted[:, [AP, AN]] != [[upper], [lower]]
    # Once every cell has had its edge, an arm may still repay a clock of rounding.
    assert wrong[111 + round(period(2)) :].sum(axis=(0, 2)).max() <= 1
    assert not wrong[300:].any() and conducting[300:].all()


def test_duties_that_add_up_beyond_the_range_saturate():
    inserted, _ = modulate(2, [(200, 0.2, 1), (300, 2, 1)])
    assert not inserted[4:200, AP].any() and inserted[300:, AN].all()


@pytest.mark.parametrize("clocks", [0.5, 2, 5])
def test_pulses_below_the_minimum_become_fewer_whole_ones_with_the_same_volt_seconds(clocks):
    duty, length = clocks / period(2), 12 * 244
    inserted, conducting = modulate(2, [(length, 1, 1 - 2 * duty)], min_pulse=8)
    for arm, rare in ((AP, inserted), (AN, ~inserted)):
        assert min(widths((rare & conducting)[:, arm, cell]).min(initial=99) for cell in range(2)) == 8
        # At any time an arm may be ahead by a pulse of each cell.
        assert rare[4:, arm].sum() == pytest.approx(2 * duty * length, abs=16)


@both_modulators
def test_no_duty_near_the_ends_makes_a_sliver_or_shortens_dead_time(synchronous):
    steps = [(85, 1, 1 - 2 * clocks / period(2)) for clocks in np.arange(0, 12, 0.75)]
    inserted, conducting = modulate(
        2,
        steps,
        half_period=300,
        dead_time=3,
        min_pulse=4,
        synchronous=synchronous,
        reversal_delay=2 * synchronous,
    )
    for on, side in zip(conducting.reshape(-1, 8).T, inserted.reshape(-1, 8).T, strict=True):
        assert widths(~on).min() >= 3
        assert min(widths(on & side).min(), widths(on & ~side).min()) >= 4
        assert not (on[1:] & on[:-1] & (side[1:] != side[:-1])).any()


@pytest.mark.parametrize("cells", [3, 4])
@pytest.mark.parametrize("d_ac", [0.2, 0.8])
def test_a_trim_lengthens_only_its_own_cell_and_leaves_the_legs_voltage_alone(cells, d_ac):
    clocks = round(3 * period(cells))
    inserted, _ = modulate(cells, [(100 + clocks, 1, d_ac)], trim=0.15)
    expected = (1 - d_ac) / 2 + (np.arange(cells) == 1) * 0.15 / cells
    assert inserted[100:, AP].mean(axis=0) == pytest.approx(expected, abs=0.01)
    assert inserted[100:, [AP, AN]].mean() == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    ("cells", "level", "trim", "synchronous"),
    [
        (4, 0.9, 0.3, True),
        (4, 1.1, -0.3, True),
        (3, 1, 0.3, True),
        (5, 2.05, -0.24, True),
        (4, 1.9, 0.3, False),
    ],
)
def test_a_trim_across_a_whole_level_moves_only_its_own_cell(cells, level, trim, synchronous):
    steps = [(100 + round(3 * period(cells)), 1, 1 - 2 * level / cells)]
    inserted = modulate(cells, steps, trim=trim, synchronous=synchronous, start=ON_A_BOUNDARY)[0][100:]
    # A trim of one cell's worth would widen a pulse by a slot, and no trim takes more than a quarter of one.
    expected = (level + (np.arange(cells) == 1) * max(trim, -0.25)) / cells
    assert inserted[:, AP].mean(axis=0) == pytest.approx(expected, abs=ROUNDING / period(cells))
    assert inserted[:, BN].mean(axis=0) == pytest.approx(level / cells, abs=ROUNDING / period(cells))
    # The trim moves an edge by 5 clocks or more. The leg's two arms part only by their rounding.
    assert widths(inserted[:, [AP, AN]].sum(axis=(1, 2)) != cells).max(initial=0) <= 2


@pytest.mark.parametrize(("level", "trim", "given"), [(1.5, 0.49, 3 / 8), (0.3, -0.4, -0.15)])
def test_a_trim_takes_at_most_half_of_a_pulse_and_never_reaches_a_third_carrier(level, trim, given):
    steps = [(100 + round(3 * period(4)), 1, 1 - level / 2)]
    inserted = modulate(4, steps, trim=trim, synchronous=True, start=ON_A_BOUNDARY)[0][100:]
    expected = (level + (np.arange(4) == 1) * given) / 4
    assert inserted[:, AP].mean(axis=0) == pytest.approx(expected, abs=ROUNDING / period(4))


@pytest.mark.parametrize("level", [0.31, 0.503, 1.377, 1.6])
def test_the_remainder_keeps_the_running_volt_seconds_within_a_clock(level):
    window = int(6 * HALF_SLOT)  # whole slots, in which ideal PWM delivers exactly its level
    inserted, _ = modulate(2, [(14 * window, level, 0)], synchronous=True, start=ON_A_BOUNDARY)
    error = np.cumsum(inserted.sum(axis=2) - level, axis=0)[window - 1 :: window]
    assert np.ptp(error, axis=0).max() <= 1.1


@pytest.mark.parametrize("delay", [0, 1, LONGEST_DELAY])
def test_the_arms_that_start_to_rest_reverse_later_by_the_delay(delay):
    # An arm has at most one of its three cells inserted while it conducts, and at least two while it rests.
    half_period = 12 * HALF_SLOT
    inserted, _ = modulate(
        3, [(1000, 1, 0.6)], half_period=half_period, synchronous=True, reversal_delay=delay
    )
    resting = inserted[4:].sum(axis=2) >= 2
    for arm, other in ((AP, AN), (AN, AP), (BP, BN), (BN, BP)):
        relieves = rises(~resting[:, other])
        assert list(np.diff(relieves)) == [2 * half_period]
        assert list(rises(resting[:, arm]) - relieves) == [delay, delay]


@pytest.mark.long
@pytest.mark.parametrize("d_ac", [0.5, 0.9], ids=["a jump", "a leap"])
def test_a_jump_of_d_ac_between_a_legs_two_edges_does_not_keep_them_apart(d_ac):
    def longest_shortfall(smallest_jump):
        """With d_dc = 0.95 a leg is one of its four cells short for a fifth of each half slot, 4 clocks."""
        longest = 0
        for before in range(100, 141, 3):
            inserted, _ = modulate(4, [(before, 0.95, 0.27), (40, 0.95, d_ac)], smallest_jump=smallest_jump)
            short = inserted[before - 10 :, [AP, AN]].sum(axis=(1, 2)) < 4
            longest = max(longest, *np.diff(np.flatnonzero(np.r_[True, ~short, True])) - 1)
        return longest

    assert longest_shortfall(20) <= 2 * 4 + 1 < longest_shortfall(None)
