"""What the Amaranth-simulator tests share."""

import numpy as np
from amaranth import Module
from amaranth.sim import Simulator


def simulate(dut, bench):
    """Run ``bench(ctx)`` against ``dut``, and return what it returns."""
    results = []

    async def keep_result(ctx):
        results.append(await bench(ctx))

    sim = Simulator(dut)
    sim.add_clock(1e-8)
    sim.add_testbench(keep_result)
    sim.run()
    return results[0]


def together(*components):
    m = Module()
    m.submodules += components
    return m


async def wait(ctx, clocks):
    for _ in range(clocks):
        await ctx.tick()


async def pulse(ctx, signal):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)


async def record(ctx, clocks, *signals):
    """One array for each signal, beginning with its present value."""
    rows = [(await ctx.tick().sample(*signals))[2:] for _ in range(clocks)]
    return np.array(rows, dtype=object).T
