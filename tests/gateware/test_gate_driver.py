import numpy as np
import pytest

from gateware.gate_driver import GateDriver
from tests.gateware.simulation import simulate
from tests.gateware.waveforms import widths


def drive(request, *, enable=1, block=0, dead_time=3, min_pulse=4):
    """Each argument is a constant, a value for each clock, or a waveform such as ``"__##"``.

    The result has a letter for the end of each clock: I for insert, B for bypass, and . for neither.
    """
    dut = GateDriver(timer_bits=5)
    given = (request, enable, block, dead_time, min_pulse)
    inputs = np.broadcast_arrays(*([c == "#" for c in x] if isinstance(x, str) else x for x in given))

    async def bench(ctx):
        letters = ""
        for wanted, enabled, blocked, dead, shortest in np.array(inputs, dtype=int).T.tolist():
            ctx.set(dut.request, wanted)
            ctx.set(dut.enable, enabled)
            ctx.set(dut.block, blocked)
            ctx.set(dut.timing.no_dead_time, dead == 0)
            ctx.set(dut.timing.dead_time_less_one, max(dead - 1, 0))
            ctx.set(dut.timing.min_pulse_less_one, shortest - 1)
            await ctx.tick()
            letters += "BI"[ctx.get(dut.inserted)] if ctx.get(dut.conducting) else "."
        return letters

    return simulate(dut, bench)


@pytest.mark.parametrize("dead_time", [0, 1, 2, 31])
def test_dead_time_is_exact_in_both_directions(dead_time):
    gap, rest = "." * dead_time, 40 - dead_time
    letters = drive("_" * 40 + "#" * 40 + "_" * 40, dead_time=dead_time)
    assert letters == "B" * 40 + gap + "I" * rest + gap + "B" * rest


def test_a_request_withdrawn_in_the_dead_time_turns_nothing_on():
    assert drive("_____##_______") == "BBBBB.....BBBB"


def test_a_pulse_that_has_begun_lasts_the_minimum():
    assert drive("_____####_________") == "BBBBB...IIII...BBB"


def test_disabling_waits_for_the_minimum_pulse_and_enabling_for_the_dead_time():
    assert drive(0, enable="#______#####") == "BBBB.....BBB"


def test_block_cuts_a_pulse_short_but_never_the_dead_time():
    assert drive("__######", block="__#_____") == "BB....II"


def test_shortening_a_time_below_the_running_count_does_not_freeze_the_cell():
    letters = drive("_" * 5 + "#" * 25 + "_" * 10, dead_time=[20] * 15 + [2] * 25)
    assert letters == "B" * 5 + "." * 20 + "I" * 5 + ".." + "B" * 8


def test_random_requests_and_enables_keep_both_times():
    rng = np.random.default_rng(2)
    request, enable = np.cumsum(rng.random(2000) < 0.2) % 2, rng.random(2000) > 0.03
    letters = np.array(list(drive(request, enable=enable)))
    assert widths(letters == ".").min() == 3
    assert widths(letters == "I").min() == widths(letters == "B").min() == 4
    assert "IB" not in "".join(letters) and "BI" not in "".join(letters)
