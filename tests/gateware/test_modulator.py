"""The modulator behind the real timebase, against textbook PWM. No test knows its pipeline's depth."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth import Mux
from amaranth.lib import wiring

from controller_dsp.converter import load_converter
from controller_dsp.timing import DUTY_FRAC, LEVEL_FRAC, Timing
from gateware.modulator import Modulator
from gateware.timebase import Timebase
from tests.gateware import table_a2
from tests.gateware.simulation import record, simulate, together, wait
from tests.gateware.waveforms import bits, pulses, rises, widths

LAB = Timing.of(load_converter("lab"))
HALF_SLOT = Fraction(61, 3)  # clocks
START = 16  # the clock on which a record begins, once the pipeline is full
AP, AN, BP, BN = range(4)


def modulate(cells, steps, *, half_period=10**6, dead_time=0, min_pulse=1, interleave=0, trim=0.0):
    """``inserted`` and ``conducting`` as [clock, arm, cell], for steps of (clocks, d_dc, d_ac).

    ``trim`` is for cell 1 of AP.
    """
    timing = replace(
        LAB, cells=cells, half_slot_rate=1 / HALF_SLOT, half_period_rate=1 / Fraction(half_period)
    )
    timebase, dut = (
        Timebase(timing=timing, update_rate=timing.sample_rate),
        Modulator(timing=timing, timer_bits=5),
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
        parts = []
        for clocks, d_dc, d_ac in steps:
            ctx.set(dut.d_dc, round(d_dc * 2**DUTY_FRAC))
            ctx.set(dut.d_ac, round(d_ac * 2**DUTY_FRAC))
            if not parts:
                await wait(ctx, START)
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


def test_all_four_arms_follow_the_square_wave_and_table_a2():
    half_period, d_dc, d_ac = 12 * HALF_SLOT, 1.04, 0.6  # f_sw / f_ac is whole, as in the paper
    inserted, _ = modulate(4, [(2100, d_dc, d_ac)], half_period=half_period)

    def textbook(lag):
        clock = np.arange(len(inserted)) + START - lag
        state = (clock // float(half_period)).astype(int) % 8
        ideal = np.zeros_like(inserted)
        for order in range(4):
            carrier = 1 - abs(1 - 2 * ((clock / period(4) - order / 4) % 1))
            square = d_ac * (-1) ** state
            rows = np.arange(len(clock))
            ideal[rows, AP, np.take(table_a2.AP[order], state) - 1] = (d_dc - square) / 2 > carrier
            ideal[rows, AN, np.take(table_a2.AN[order], state) - 1] = (d_dc + square) / 2 > 1 - carrier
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


def test_duty_written_on_every_clock_never_adds_an_edge():
    duties = np.random.default_rng(1).choice([0, 0.1, 1, 1.9, 2], 1000)
    inserted, _ = modulate(3, [(1, d_dc, 0) for d_dc in duties])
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


def test_no_duty_near_the_ends_makes_a_sliver_or_shortens_dead_time():
    steps = [(85, 1, 1 - 2 * clocks / period(2)) for clocks in np.arange(0, 12, 0.75)]
    inserted, conducting = modulate(2, steps, half_period=300, dead_time=3, min_pulse=4)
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
