"""What a synchronous law publishes besides its duties, from the core's ports."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.laws.base import Duties, Extras, Law
from controller_dsp.timing import GATE_LATENCY
from gateware.bus.register import Command
from gateware.bus.register_map import register_map
from gateware.core import MmcCore
from tests.gateware.simulation import simulate
from tests.gateware.waveforms import bits

CELLS, HALF_PERIOD, DELAY = 8, 320, 5
BRISK = {
    "circuit.cells_per_arm": CELLS,
    "circuit.l_dc": "1 mH",  # so that the limiter lets the law's large step pass
    "modulator.f_ac": 100e6 / (2 * HALF_PERIOD),
    "modulator.f_sw": 100e6 / HALF_PERIOD,
    "modulator.dead_time": "40 ns",
    "modulator.min_pulse": "10 ns",
    "sensors.f_sample": "5 MHz",
    "sensors.delay": "100 ns",
}
REVERSALS = np.arange(7, 9) * HALF_PERIOD + GATE_LATENCY  # once the start has faded from the duty


class Stepping(Law):
    """An arm's level is 4⅞ cells while the square wave is positive, and 3⅛ while it is negative."""

    synchronous = True

    def datapath(self, g, s):
        term = g.select(s.negative, -7 / 32, 7 / 32)
        self.publish(g, Extras(s.i_dc > 0.5, term * -2, DELAY))
        return Duties(1 + term, 0.0)


@pytest.fixture(scope="module")
def run():
    """Each arm's count of inserted cells on every clock, and the flag's port and register at two currents."""
    design = Design(load_converter("mvdc", BRISK), Stepping)
    dut, registers = MmcCore(design), register_map(design)
    axi, c, ranges = dut.s_axi, design.circuit, design.converter.ranges
    gates = []

    async def run_for(ctx, clocks):
        for _ in range(clocks):
            gates.append((ctx.get(dut.gate_insert), ctx.get(dut.gate_bypass)))
            ctx.set(dut.adc_strobe, ctx.get(dut.adc_start))
            await ctx.tick()

    async def flags(ctx):
        ctx.set(axi.araddr, registers["out_of_reach"].address)
        ctx.set(axi.arvalid, 1)
        await run_for(ctx, 2)
        ctx.set(axi.arvalid, 0)
        while not ctx.get(axi.rvalid):
            await run_for(ctx, 1)
        return ctx.get(dut.out_of_reach), ctx.get(axi.rdata)

    async def bench(ctx):
        levels = [c.v_dc / ranges["v_dc"], 0, 0] + [c.v_cell / ranges["v_cell"]] * 4 * CELLS
        ctx.set(dut.adc_codes, [round(level * 2**15) for level in levels])
        ctx.set(axi.awaddr, registers["command"].address)
        ctx.set(axi.wdata, Command.START.value)
        for port in (axi.wstrb, axi.bready, axi.rready):
            ctx.set(port, -1)
        await run_for(ctx, 200)
        for valid in (1, 0):
            ctx.set(axi.awvalid, valid)
            ctx.set(axi.wvalid, valid)
            await run_for(ctx, 2)
        await run_for(ctx, REVERSALS[-1] + 20 - len(gates))
        within_reach = await flags(ctx)
        ctx.set(dut.adc_codes[1], round(c.i_base / ranges["i_dc"] * 2**15))
        await run_for(ctx, 200)
        return within_reach, await flags(ctx)

    seen = simulate(dut, bench)
    insert, bypass = (bits(words, 4 * CELLS) for words in zip(*gates, strict=True))
    # In the dead time, a cell counts as what it is about to become.
    for clock in reversed(range(len(insert) - 1)):
        insert[clock] |= insert[clock + 1] & ~bypass[clock]
    return insert.reshape(-1, 4, CELLS).sum(axis=2), seen


def test_the_step_of_d_dc_lands_on_the_reversal(run):
    # At a reversal the carriers stand at 0, 2, 2, 4, 4, 6, 6 and 8, so the levels insert five and three.
    counts, _ = run
    for reversal, before, after, loaded in zip(REVERSALS, (5, 3), (3, 5), ([1, 2], [0, 3]), strict=True):
        assert counts[reversal - 8 : reversal + 8, loaded].T.tolist() == [[before] * 8 + [after] * 8] * 2


def test_the_resting_arms_finish_their_reversal_after_the_laws_delay(run):
    # Until then, only the cell whose carrier has the right slope can follow the step.
    counts, _ = run
    for reversal, before, after, resting in zip(REVERSALS, (5, 3), (3, 5), ([0, 3], [1, 2]), strict=True):
        expected = [before] + [4] * DELAY + [after]
        assert counts[reversal - 1 : reversal + DELAY + 1, resting].T.tolist() == [expected] * 2


def test_out_of_reach_shows_on_its_port_and_in_its_register(run):
    assert run[1] == ((0, 0), (1, 1))
