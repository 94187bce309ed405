import numpy as np
import pytest

from gateware.measurement.averager import Averager, mean_scale
from tests.gateware.simulation import simulate


@pytest.mark.parametrize("samples", [1, 2, 5, 8])
def test_each_channel_gets_the_mean_of_its_own_window_up_to_full_scale(samples):
    rng, dut = np.random.default_rng(samples), Averager(channels=3, bits=8, samples=samples)
    values = rng.integers(-128, 128, (3, samples, 3))
    values[1] = [-128, 127, 0]

    async def bench(ctx):
        means = []
        for (_, _, channel), value in np.ndenumerate(values):
            for valid in (*[0] * rng.integers(3), 1):
                ctx.set(dut.values.valid, valid)
                ctx.set(dut.values.channel, channel)
                ctx.set(dut.values.value, int(value))
                await ctx.tick()
                if ctx.get(dut.means.valid):
                    means.append((ctx.get(dut.means.channel), ctx.get(dut.means.value)))
        return np.array(means).T

    channels, means = simulate(dut, bench)
    assert list(channels) == [0, 1, 2] * 3
    assert means * mean_scale(samples) == pytest.approx(values.mean(axis=1).ravel(), abs=mean_scale(samples))


@pytest.mark.parametrize(("samples", "weight"), [(4, 6), (5, 6), (3, 6)])
def test_fewer_samples_keep_the_scale_of_more(samples, weight):
    dut = Averager(channels=1, bits=8, samples=samples, weight=weight)

    async def bench(ctx):
        means = []
        ctx.set(dut.values.value, -128)
        for valid in (0, 1) * 3 * samples:
            ctx.set(dut.values.valid, valid)
            await ctx.tick()
            means += [ctx.get(dut.means.value)] * ctx.get(dut.means.valid)
        return means

    assert np.array(simulate(dut, bench)) * mean_scale(weight) == pytest.approx([-128] * 3)
