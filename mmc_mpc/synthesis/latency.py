"""Measures the core's latency in Amaranth's simulator."""

from amaranth.sim import Simulator, SimulatorContext

from controller_dsp.design import Design
from controller_dsp.errors import ToolError
from gateware.core import MmcCore

_SETTLING_CLOCKS = 16


def latency_clocks(design: Design) -> int:
    """Clocks from ``adc_strobe`` until the arms' comparators see the duty that follows from that sample.

    The core runs with and without a strobe, and the answer is the first clock on which the two runs differ.
    """
    longest = design.sides[0].program.duration + _SETTLING_CLOCKS
    core = MmcCore(design)
    runs: list[list[list[int]]] = []

    async def bench(ctx: SimulatorContext) -> None:
        await ctx.tick().repeat(_SETTLING_CLOCKS)
        ctx.set(core.adc_strobe, not runs)
        runs.append([])
        for _ in range(longest):
            runs[-1].append([ctx.get(arm.aimed) for arm in core.modulator.arms])
            await ctx.tick()
            ctx.set(core.adc_strobe, 0)

    simulator = Simulator(core)
    simulator.add_clock(1 / design.timing.f_clk)
    simulator.add_testbench(bench)
    simulator.run()
    simulator.reset()
    simulator.run()
    for clock, (sampled, unsampled) in enumerate(zip(*runs, strict=True)):
        if sampled != unsampled:
            return clock
    raise ToolError("In simulation, a sample never reached the comparators")
