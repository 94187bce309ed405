import numpy as np
import pytest
from scipy.signal import lfilter

from controller_dsp.balancing import FILTER_FRAC, SLOW_GAIN_SHIFT, Balancing
from controller_dsp.timing import LEVEL_FRAC
from gateware.balancer import Balancer
from tests.gateware.simulation import pulse, simulate, wait

DESIGN = Balancing(filter_shift=2, gain_shift=8)


def trims_after(scans):
    """The trims after each of (codes, enable)."""
    cells = len(scans[0][0])
    dut = Balancer(cells=cells, design=DESIGN)

    async def bench(ctx):
        trims = []
        for codes, enable in scans:
            ctx.set(dut.enable, enable)
            ctx.set(dut.total, sum(codes))
            await ctx.tick()
            for cell, code in enumerate(codes):
                ctx.set(dut.cells.cell, cell)
                ctx.set(dut.cells.code, code)
                await pulse(ctx, dut.cells.valid)
            await wait(ctx, 6)
            for cell in range(cells):
                ctx.set(dut.cell, cell)
                await pulse(ctx, dut.read)
                trims.append(ctx.get(dut.trim))
        return np.reshape(trims, (-1, cells))

    return simulate(dut, bench)


@pytest.mark.parametrize("codes", [[20000, 20100], [20000, 19900, 20130]])
def test_trim_is_two_lags_of_how_far_a_cell_is_below_the_mean(codes):
    error = (np.mean(codes) - codes) * len(codes) * 2 ** (FILTER_FRAC - DESIGN.gain_shift)
    fast, slow = 2.0**-DESIGN.filter_shift, 2.0**-DESIGN.slow_shift
    filtered = lfilter([0, fast], [1, fast - 1], np.ones(40))
    step_response = filtered + lfilter([0, 2**SLOW_GAIN_SHIFT * slow], [1, slow - 1], filtered)
    assert trims_after([(codes, 1)] * 40) == pytest.approx(np.outer(step_response, error), abs=1.1)


def test_a_full_scale_error_saturates_at_half_a_cell_with_the_right_sign():
    trims = trims_after([([-32768, 32767], 1)] * 30)
    assert trims[-1] / 2**LEVEL_FRAC == pytest.approx([0.5, -0.5], abs=1e-3)
    assert (np.diff(trims[:, 0]) >= 0).all()


def test_one_scan_while_disabled_clears_the_trims():
    trims = trims_after([([100, 200], 1)] * 2 + [([100, 200], 0), ([100, 200], 1)])
    assert trims[1].all() and not trims[2:].any()
