import pytest

from controller_dsp.description.converter import Gates
from gateware.switching.gate_outputs import GateOutputs
from tests.gateware.simulation import simulate

PORTS = {"pair": ("gate_insert", "gate_bypass"), "single": ("gate_pwm", "gate_enable")}


@pytest.mark.parametrize("active_low", [False, True])
@pytest.mark.parametrize(
    ("signals", "conducting", "on", "off", "primed"),
    [
        ("pair", 0b1111_0011, (0b1010_0001, 0b0101_0010), (0, 0), (0, 0)),
        # PWM lines that fell with the enable would bypass every cell, which shorts the source.
        ("single", 0b1111_1111, (0b1010_0101, 1), (0b1010_0101, 0), (0b0110_0110, 0)),
    ],
)
def test_the_pins_at_power_up_when_blocked_when_idle_and_before_a_start(
    signals, conducting, on, off, primed, active_low
):
    dut = GateOutputs(cells=2, gates=Gates(signals=signals, active_low=active_low))
    ports = [getattr(dut, name) for name in PORTS[signals]]

    async def bench(ctx):
        def asserted():
            return tuple(ctx.get(~port if active_low else port) for port in ports)

        seen = [asserted()]
        ctx.set(dut.inserted, 0b1010_0101)
        ctx.set(dut.requested, 0b0110_0110)
        for cells_on, block, priming in ((conducting, 0, 0), (conducting, 1, 0), (0, 0, 0), (0, 0, 1)):
            ctx.set(dut.priming, priming)
            ctx.set(dut.conducting, cells_on)
            ctx.set(dut.block, block)
            await ctx.tick()
            seen.append(asserted())
        return seen

    assert simulate(dut, bench) == [(0, 0), on, off, off, primed]
