from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from controller_dsp.balancing import BAND_GAIN_SHIFT, FILTER_FRAC, SLOW_GAIN_SHIFT, Balancing
from controller_dsp.timing import LEVEL_FRAC
from gateware.measurement.balancer import TRIM_LATENCY, Balancer, balancer_values
from tests.gateware.simulation import pulse, simulate, wait

DESIGN = Balancing(filter_shift=2, gain_shift=8)


def trims_after(rounds, design=DESIGN):
    """AP's trims after each of (codes, enable), which lasts four scans. Arm k has the codes rotated by k."""
    cells = len(rounds[0][0])
    dut = Balancer(cells=cells, design=DESIGN)

    async def scan(ctx, codes):
        for cell in range(cells):
            for arm, stream in enumerate(dut.cells):
                ctx.set(stream.cell, cell)
                ctx.set(stream.code, int(np.roll(codes, arm)[cell]))
            await pulse(ctx, dut.cells[0].valid)
        await wait(ctx, TRIM_LATENCY - 1)

    async def bench(ctx):
        trims = []
        ctx.set(dut.tuning, balancer_values(design, cells))
        for codes, enable in rounds:
            ctx.set(dut.enable, enable)
            for total in dut.totals:
                ctx.set(total, sum(codes))
            for _ in range(4):
                await scan(ctx, codes)
            for cell in range(cells):
                ctx.set(dut.lookup.cell, cell)
                for arm, trim in enumerate(dut.lookup.trims):
                    ctx.set(dut.lookup.arm, arm)
                    await pulse(ctx, dut.lookup.read)
                    trims.append(ctx.get(trim))
        return np.reshape(trims, (-1, cells, 4))

    trims = simulate(dut, bench)
    for arm in range(1, 4):
        assert (trims[..., arm] == np.roll(trims[..., 0], arm, axis=1)).all()
    return trims[..., 0]


@pytest.mark.parametrize("codes", [[20000, 20100], [20000, 19900, 20130]])
def test_trim_is_two_lags_of_how_far_a_cell_is_below_the_mean(codes):
    error = (np.mean(codes) - codes) * len(codes) * 2 ** (FILTER_FRAC - DESIGN.gain_shift)
    fast, slow = 2.0**-DESIGN.filter_shift, 2.0**-DESIGN.slow_shift
    filtered = lfilter([0, fast], [1, fast - 1], np.ones(40))
    step_response = filtered + lfilter([0, 2**SLOW_GAIN_SHIFT * slow], [1, slow - 1], filtered)
    assert trims_after([(codes, 1)] * 40) == pytest.approx(np.outer(step_response, error), abs=1.1)


@pytest.mark.parametrize("codes", [[20000, 20060], [20000, 20100], [20000, 19900, 20130]])
def test_the_part_of_an_error_inside_the_band_has_less_gain(codes):
    band, fast, slow = 80, 2.0**-DESIGN.filter_shift, 2.0**-DESIGN.slow_shift
    filtered = np.outer(lfilter([0, fast], [1, fast - 1], np.ones(30)), (np.mean(codes) - codes) * len(codes))
    inside = np.clip(filtered, -band, band)
    drive = (filtered - inside + inside / 2**BAND_GAIN_SHIFT) * 2 ** (FILTER_FRAC - DESIGN.gain_shift)
    expected = drive + lfilter([0, 2**SLOW_GAIN_SHIFT * slow], [1, slow - 1], drive, axis=0)
    assert trims_after([(codes, 1)] * 30, replace(DESIGN, band=band)) == pytest.approx(expected, abs=1.1)


@pytest.mark.parametrize("band", [0, 80])
def test_a_full_scale_error_saturates_at_half_a_cell_with_the_right_sign(band):
    trims = trims_after([([-32768, 32767], 1)] * 30, replace(DESIGN, band=band))
    assert trims[-1] / 2**LEVEL_FRAC == pytest.approx([0.5, -0.5], abs=1e-3)
    assert (np.diff(trims[:, 0]) >= 0).all()


@pytest.mark.parametrize(("gain_shift", "band"), [(0, 0), (5, 390), (10, 80), (15, 1), (18, 200), (28, 0)])
def test_any_tuning_of_one_build_follows_the_designs_equations_to_the_bit(gain_shift, band):
    design, rng = replace(DESIGN, gain_shift=gain_shift, band=band), np.random.default_rng(gain_shift)
    rounds = [rng.integers(-(2**bits), 2**bits, 3) for bits in (0, 2, 4, 6, 8, 10, 12, 15, 15, 15)]
    filtered, slow, expected = np.zeros(3, int), np.zeros(3, int), []

    def limited(value, bits):
        return np.clip(value, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)

    for codes in rounds:
        inside = np.clip(filtered, -band << FILTER_FRAC, band << FILTER_FRAC)
        drive = filtered - inside + (inside >> BAND_GAIN_SHIFT)
        expected.append(limited(drive + slow >> gain_shift, LEVEL_FRAC))
        change = (drive << SLOW_GAIN_SHIFT) - slow + 2 ** (design.slow_shift - 1) >> design.slow_shift
        slow = limited(slow + change, design.error_bits + FILTER_FRAC)
        error = limited(codes.sum() - 3 * codes, design.error_bits)
        filtered += (error << FILTER_FRAC) - filtered >> design.filter_shift
    assert np.any(expected)
    assert (trims_after([(codes.tolist(), 1) for codes in rounds], design) == expected).all()


def test_one_round_while_disabled_clears_the_trims():
    trims = trims_after([([100, 200], 1)] * 2 + [([100, 200], 0), ([100, 200], 1)])
    assert trims[1].all() and not trims[2:].any()
