"""Faults below the level of bytes. `tests/mmc_mpc/host/test_link.py` damages bytes, on the compiled top."""

import pytest
from amaranth.sim import Simulator

from controller_dsp.errors import InputError
from gateware.board.bridge import RequestReceiver
from gateware.board.protocol import Operation, request_frame
from gateware.board.uart import clocks_per_bit

BIT_CLOCKS, GAP_BITS = 8, 30
FRAME = request_frame(1, Operation.WRITE, 0x7E7D, 0x80FF0055)


def bits_of(data, stop=1):
    """Pairs of a level and its length in bit times."""
    return [(level, 1) for byte in data for level in (0, *(byte >> n & 1 for n in range(8)), stop)]


def received(levels, speed=1.0):
    dut, requests = RequestReceiver(bit_clocks=BIT_CLOCKS, gap_clocks=GAP_BITS * BIT_CLOCKS), []

    async def drive(ctx):
        for level, length in [(1, 1.3), *levels, (1, 2)]:
            ctx.set(dut.line, level)
            await ctx.delay(length * BIT_CLOCKS * 1e-8 / speed)

    async def watch(ctx):
        async for _, _, valid, request in ctx.tick().sample(dut.valid, dut.request):
            if valid:
                requests.append((request.address, request.value))

    sim = Simulator(dut)
    sim.add_clock(1e-8)
    sim.add_testbench(drive)
    sim.add_testbench(watch, background=True)
    sim.run()
    return requests


@pytest.mark.parametrize("speed", [0.97, 1.03])
def test_a_host_whose_baud_rate_is_3_percent_off_is_understood(speed):
    assert received(bits_of(FRAME), speed) == [(0x7E7D, 0x80FF0055)]


def test_a_glitch_between_bytes_is_not_a_start_bit():
    assert len(received([*bits_of(FRAME[:4]), (0, 0.25), (1, 1), *bits_of(FRAME[4:])])) == 1


@pytest.mark.parametrize(
    "damaged",
    [
        [*bits_of(FRAME[:-1]), *bits_of(FRAME[-1:], stop=0)],
        [*bits_of(FRAME[:5]), (0, 15), (1, 1), *bits_of(FRAME[5:])],
        [*bits_of(FRAME[:-1]), (1, GAP_BITS), *bits_of(FRAME[-1:])],
    ],
    ids=["bad stop bit", "break", "stale last byte"],
)
def test_a_broken_frame_is_dropped_and_the_next_one_is_taken(damaged):
    following = request_frame(2, Operation.WRITE, 4, 5)
    assert received([*damaged, (1, 1), *bits_of(following)]) == [(4, 5)]


def test_a_baud_rate_that_the_clock_cannot_make_is_refused():
    assert clocks_per_bit(100e6, 3_000_000) == 33
    with pytest.raises(InputError, match=r"baud: .*use 1500000"):
        clocks_per_bit(12e6, 3_000_000)
