import random
from dataclasses import replace

import pytest
from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from controller_dsp.description.reader import load_converter
from controller_dsp.timing import Timing
from gateware.timebase.block import LEVEL_LATENCY, Timebase
from gateware.timebase.reversal_shift import ReversalShift, shift_lead

HALF_PERIOD = 250


@pytest.mark.parametrize("longest", [1, 20, HALF_PERIOD // 4])
def test_each_reversal_moves_by_the_shift_that_was_there_when_it_was_taken(longest):
    settings = {"modulator.f_ac": "200 kHz", "modulator.f_sw": "400 kHz", "sensors.f_sample": "8 MHz"}
    common = Timing.of(load_converter("lab", settings | {"sensors.delay": "0.4 us"}))
    timing, m = replace(common, cells=3, longest_shift=longest), Module()
    m.submodules.timebase = timebase = Timebase(timing=common)
    m.submodules.dut = dut = ReversalShift(timing=timing, common_cells=4)
    wiring.connect(m, timebase.carrier, dut.common)
    rng = random.Random(0)
    shifts = [
        rng.choice([-longest, longest, rng.randint(-longest, longest)]) for _ in range(12 * HALF_PERIOD + 100)
    ]
    seen = []

    async def bench(ctx):
        ctx.set(dut.longest, longest)
        for shift in shifts:
            ctx.set(dut.shift, shift)
            seen.append(
                [
                    ctx.get(s)
                    for s in (dut.own.reversal, dut.own.negative, dut.own.coming_negative, dut.own.half_slot)
                ]
            )
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()

    reversal, negative, coming, half_slot = zip(*seen, strict=True)
    expected = [n * HALF_PERIOD + shifts[n * HALF_PERIOD - shift_lead(timing)] for n in range(1, 13)]
    assert [clock for clock, high in enumerate(reversal) if high] == expected
    assert list(negative) == [sum(at <= clock for at in expected) % 2 for clock in range(len(shifts))]
    assert coming[:-LEVEL_LATENCY] == negative[LEVEL_LATENCY:]
    assert list(half_slot) == [int(clock * timing.half_slot_rate) % 6 for clock in range(len(shifts))]
