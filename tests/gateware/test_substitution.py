import numpy as np
import pytest
from amaranth import signed

from gateware.measurement.pair_picker import PAIR_LATENCY, PairPicker
from gateware.switching.substitution import Substitution
from tests.gateware.simulation import pulse, simulate, wait

CELLS = 5


def requests(pairs, asked):
    """Of every cell, once each of ``asked`` has stood for a clock."""
    dut = Substitution(cells=CELLS)

    async def bench(ctx):
        for pair in pairs:
            for name, value in zip(("arm", "needed", "gainer", "loser"), pair, strict=True):
                ctx.set(getattr(dut.pair, name), value)
            await pulse(ctx, dut.pair.valid)
        seen = []
        for cells in asked:
            ctx.set(dut.asked, int(cells.ravel() @ 2 ** np.arange(4 * CELLS)))
            await wait(ctx, 1)
            seen.append(ctx.get(dut.request) >> np.arange(4 * CELLS) & 1)
        return np.reshape(seen, asked.shape)

    return simulate(dut, bench)


def test_the_gainer_takes_the_losers_pulses_and_the_level_stays():
    asked = np.random.default_rng(0).integers(0, 2, (40, 4, CELLS))
    expected = asked.copy()
    for arm, gainer, loser in ((0, 4, 1), (3, 0, 2)):
        expected[:, arm, [loser, gainer]] = np.sort(asked[:, arm, [loser, gainer]])
    given = requests([(0, 1, 2, 3), (0, 1, 4, 1), (1, 1, 0, 1), (3, 1, 0, 2), (1, 0, 0, 1)], asked)
    assert (given == expected).all() and (given != asked).any()


@pytest.mark.parametrize(("discharging", "loaded"), [(0, 0), (1, 0), (0, 1)])
def test_the_pair_is_the_lowest_and_the_highest_cell_of_an_arm_with_one_that_strayed(discharging, loaded):
    deficits = np.random.default_rng(1).integers(-20, 20, (24, CELLS))
    dut = PairPicker(cells=CELLS, shape=signed(6))

    async def bench(ctx):
        ctx.set(dut.discharging, discharging)
        ctx.set(dut.loaded, loaded)
        for scan, arm in enumerate(deficits.tolist()):
            ctx.set(dut.arm, scan % 4)
            for cell, deficit in enumerate(arm):
                ctx.set(dut.cell, cell)
                ctx.set(dut.deficit, deficit)
                ctx.set(dut.strayed, abs(deficit) > 16)
                await pulse(ctx, dut.valid)
            await wait(ctx, PAIR_LATENCY - 1)
            pair, roles = dut.pair, [np.argmax(arm), np.argmin(arm)][:: -1 if discharging else 1]
            shown = [ctx.get(x) for x in (pair.valid, pair.arm, pair.needed, pair.gainer, pair.loser)]
            needed = max(map(abs, arm)) > 16 and not (loaded and max(arm) < -min(arm))
            assert shown == [1, scan % 4, needed, *roles]

    simulate(dut, bench)
