import numpy as np
import pytest

from gateware.rehearsal.logger import Logger
from sim.emulated.record import Rows
from tests.gateware.simulation import simulate, wait

ROWS = Rows(coarse_rows=3, coarse_clocks=57, fine_rows=5, fine_clocks=13, rectifies=False)
PIPELINE = 1  # clocks by which a row's first value follows `running`


def test_a_row_has_the_mean_of_its_own_clocks_and_then_a_sample():
    dut, ends = Logger(averaged=1, sampled=1), np.cumsum(ROWS.lengths)
    values = np.random.default_rng(0).integers(-(2**15), 2**15, ends[-1] + 20).tolist()

    async def bench(ctx):
        for name, value in ROWS.settings.items():
            ctx.set(getattr(dut.rows, name.removeprefix("log_")), value)
        await wait(ctx, 5)
        ctx.set(dut.running, 1)
        stored = 0
        for value in values:
            ctx.set(dut.averaged[0], value)
            stored += ctx.get(dut.stored)
            ctx.set(dut.sampled[0], 100 + stored)
            await ctx.tick()
        words = []
        for address in range(len(ends)):
            ctx.set(dut.read_address, address)
            await wait(ctx, 2)
            words.append(ctx.get(dut.read_data))
        return np.array(words, "<u4").view("<i2").reshape(-1, 2).T

    means, samples = simulate(dut, bench)
    expected = [np.mean(row) for row in np.split(values[PIPELINE:], ends)[:-1]]
    assert means == pytest.approx(expected, abs=1.1)
    assert samples.tolist() == list(range(100, 100 + len(ends)))
