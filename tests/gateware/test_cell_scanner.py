import numpy as np
import pytest

from gateware.measurement.cell_scanner import SCAN_OVERHEAD, CellScanner
from tests.gateware.simulation import pulse, simulate, wait

LOW, HIGH = -32768, 32767


async def scan(ctx, dut, codes):
    ctx.set(dut.codes, codes)
    await pulse(ctx, dut.start)
    stream = []
    for _ in range(len(codes) + SCAN_OVERHEAD - 1):
        if ctx.get(dut.calibrated.valid):
            stream.append((ctx.get(dut.calibrated.cell), ctx.get(dut.calibrated.code)))
        await ctx.tick()
    return stream, ctx.get(dut.total)


@pytest.mark.parametrize("cells", [2, 3, 64])
def test_fresh_tables_leave_codes_alone_and_the_sum_holds_full_scale(cells):
    dut = CellScanner(cells=cells)

    async def bench(ctx):
        for codes in ([LOW] * cells, [HIGH] * cells, list(range(100, 100 + cells))):
            assert await scan(ctx, dut, codes) == (list(enumerate(codes)), sum(codes))

    simulate(dut, bench)


def test_each_cell_gets_its_own_offset_and_gain_and_saturates():
    dut, rng = CellScanner(cells=5), np.random.default_rng(3)
    offsets, gains = [LOW, HIGH, 12, -700, 0], [65535, 65535, 30000, 35000, 0]

    async def bench(ctx):
        tables = dut.tables
        for write, values in ((tables.write_offset, offsets), (tables.write_gain, gains)):
            for cell, value in enumerate(values):
                ctx.set(tables.cell, cell)
                ctx.set(tables.data, value & 0xFFFF)
                await pulse(ctx, write)
        for codes in ([HIGH] * 5, [LOW] * 5, *rng.integers(LOW, HIGH, (20, 5)).tolist()):
            expected = np.clip((np.array(codes) - offsets) * gains // 32768, LOW, HIGH).tolist()
            assert await scan(ctx, dut, codes) == (list(enumerate(expected)), sum(expected))
        for cell in range(5):
            ctx.set(tables.cell, cell)
            await wait(ctx, 2)
            read = [ctx.get(value) for value in (tables.offset, tables.gain, tables.voltage)]
            assert read == [offsets[cell], gains[cell], expected[cell]]

    simulate(dut, bench)
