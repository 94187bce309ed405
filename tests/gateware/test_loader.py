"""The loader, on images whose CRC is zlib's."""

import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.bus.register import ProgramState
from gateware.loading.build import sizes_of
from gateware.loading.image import header, image, program_for
from gateware.loading.loader import LOAD_LATENCY, Loader
from tests.gateware.simulation import pulse, wait


@pytest.fixture(scope="module")
def built():
    return Design(load_converter("lab", {"control.law": "open"}))


@pytest.fixture(scope="module")
def other():
    return Design(load_converter("lab", {"control.law": "open", "circuit.v_dc": 125, "circuit.power": 500}))


class Host:
    """Also keeps the rows that the loader has given the first side's processor."""

    def __init__(self, ctx, dut, reset):
        self.ctx, self.dut, self.reset, self.rows = ctx, dut, reset, {}

    async def send(self, words, times=1):
        ctx, port, program = self.ctx, self.dut.words, self.dut.programs[0]
        await pulse(ctx, port.begin)
        for number, word in enumerate(words):
            ctx.set(port.data, word)
            ctx.set(port.odd, number % 2)
            for _ in range(times):
                await pulse(ctx, port.write)
                if ctx.get(program.write):
                    self.rows[ctx.get(program.step)] = ctx.get(program.row)
                await ctx.tick()
        await wait(ctx, LOAD_LATENCY)
        return self.state

    @property
    def state(self):
        return self.ctx.get(self.dut.state)


def with_host(design, story):
    m, domain = Module(), ClockDomain("sync")
    m.domains += domain
    m.submodules.dut = dut = Loader(design)

    async def bench(ctx):
        await story(Host(ctx, dut, domain.rst))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize("times", [1, 2], ids=["once", "each word repeated"])
def test_a_whole_image_replaces_the_rows_and_the_header_and_outlasts_a_reset(built, other, times):
    side, sizes = other.sides[0], [sizes_of(built.sides[0])]
    program = program_for(side, sizes[0])

    async def story(host):
        assert host.state == ProgramState.READY
        assert await host.send(image(other, sizes), times) == ProgramState.READY
        await pulse(host.ctx, host.reset)
        assert host.state == ProgramState.READY
        assert host.rows == dict(enumerate(program.rows))
        assert host.ctx.get(host.dut.headers[0]).as_bits() == header(other, side, program)

    assert program.rows != built.sides[0].program.rows
    with_host(built, story)


@pytest.mark.parametrize(
    "harm",
    [
        lambda words: [words[0] ^ 1 << 20, *words[1:]],
        lambda words: [*words[:-2], words[-2] ^ 1, words[-1]],
        lambda words: [*words[:-1], words[-1] ^ 1 << 31],
        lambda words: words[:-1],
        lambda words: words[:50] + words[52:],
        lambda words: [],
    ],
    ids=["a row's bit", "the header's bit", "the CRC's bit", "cut short", "two words lost", "empty"],
)
def test_a_harmed_image_holds_the_processor_until_a_whole_one_follows(built, harm):
    async def story(host):
        assert await host.send(harm(image(built))) != ProgramState.READY
        await pulse(host.ctx, host.reset)
        assert host.state != ProgramState.READY and host.ctx.get(host.dut.programs[0].held)
        assert await host.send(image(built)) == ProgramState.READY

    with_host(built, story)
