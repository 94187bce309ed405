import numpy as np
import pytest

from gateware.switching.reversal_delay import ReversalDelay
from tests.gateware.simulation import simulate

SPACING = 20


@pytest.mark.parametrize(("longest", "delays"), [(0, [0, 0]), (1, [1, 0, 1]), (13, [13, 0, 1, 2, 13])])
def test_each_reversal_is_followed_once_after_the_delay_that_came_with_it(longest, delays):
    dut = ReversalDelay(longest=longest)

    async def bench(ctx):
        rows = []
        for delay in delays:
            for clock in range(SPACING):
                ctx.set(dut.reversal_next, clock == 0)
                ctx.set(dut.delay, delay if clock == 0 else longest - delay)
                rows.append([ctx.get(port) for port in (dut.waiting, dut.follows, dut.follows_next)])
                await ctx.tick()
        return np.reshape(rows, (len(delays), SPACING, 3))

    since_reversal = np.arange(SPACING) - 1
    for delay, (waiting, follows, follows_next) in zip(
        delays, simulate(dut, bench).swapaxes(1, 2), strict=True
    ):
        assert list(waiting) == list((since_reversal >= 0) & (since_reversal < delay))
        assert list(follows) == list(since_reversal == delay)
        assert list(follows_next) == list(since_reversal == delay - 1)
