import itertools

import numpy as np
import pytest

from gateware.carriers import Carriers
from tests.gateware.simulation import simulate, wait


def triangle(turns):
    return 1 - abs(1 - 2 * (turns % 1))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("cells", [2, 3, 4, 7, pytest.param(64, marks=pytest.mark.long)])
def test_carriers_stay_evenly_shifted_triangles_when_moved_on_either_slope(cells, inverted):
    dut = Carriers(cells=cells, inverted=inverted)

    async def bench(ctx):
        for half_slot, rotation, interleave in itertools.product(range(2 * cells), {0, 1, cells - 1}, (0, 1)):
            ctx.set(dut.half_slot, half_slot)
            ctx.set(dut.rotation, rotation)
            ctx.set(dut.interleave, interleave)
            await wait(ctx, 5)
            turns = (half_slot + interleave + 0.5) / (2 * cells) - (np.arange(cells) + rotation) / cells
            now, soon = (abs(inverted - triangle(turns + later)) * cells for later in (0, 1e-4))
            assert list(ctx.get(dut.band)) == list(np.floor(now))
            assert [ctx.get(dut.falling) >> cell & 1 for cell in range(cells)] == list(soon < now)

    simulate(dut, bench)
