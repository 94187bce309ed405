import pytest

from gateware.cell_swapper import CellSwapper
from tests.gateware import table_a2
from tests.gateware.simulation import pulse, simulate, wait


def rotations(cells, states, stride=1):
    dut = CellSwapper(cells=cells, stride=stride)

    async def bench(ctx):
        seen = []
        for _ in range(states):
            seen.append((ctx.get(dut.upper_rotation), ctx.get(dut.lower_rotation)))
            await pulse(ctx, dut.advance)
            await wait(ctx, 3)
        return seen

    return simulate(dut, bench)


def test_four_cells_follow_every_entry_of_table_a2_twice_over():
    for state, pair in enumerate(rotations(4, 16)):
        for table, rotation in zip((table_a2.AP, table_a2.AN), pair, strict=True):
            order = sorted(range(4), key=lambda cell: (cell + rotation) % 4)
            assert [cell + 1 for cell in order] == [row[state % 8] for row in table]


@pytest.mark.parametrize(("cells", "stride"), [(2, 1), (3, 1), (3, 2), (7, 3), (8, 7), (64, 1)])
def test_arms_rotate_in_turn_and_repeat_after_2n_states(cells, stride):
    states = 2 * cells + 2
    expected = [((s + 1) // 2 * stride % cells, (s // 2 + 1) * stride % cells) for s in range(states)]
    assert rotations(cells, states, stride) == expected
