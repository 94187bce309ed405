"""The datapath's short cuts for constant bounds, on every input value."""

from controller_dsp.graph import Graph
from controller_dsp.number_format import Format
from gateware.datapath import Datapath
from tests.gateware.simulation import pulse, simulate, wait

# Even and odd, at and past the ends of the range, crossed, and far enough apart to take two clocks.
BOUNDS = [
    (-128, 127),
    (-101, 101),
    (0, 64),
    (-1, 0),
    (5, 5),
    (7, -3),
    (-256, 255),
    (-255, 254),
    (-300, 1),
    (255, 300),
]


def test_limits_to_constants_are_exact_for_every_value():
    g, word = Graph(fixed=True), Format.word(10, 0)
    inputs = {"s": g.input("s", Format.word(9, 0)), "u": g.input("u", Format.word(9, 0, signed=False))}
    cases = {}
    for name, node in inputs.items():
        for index, (low, high) in enumerate(BOUNDS):
            cases[f"{name}_clip{index}"] = (name, g.clip(node, low, high), low, high)
            cases[f"{name}_min{index}"] = (name, g.minimum(node, high), -512, high)
            cases[f"{name}_max{index}"] = (name, g.maximum(node, low), low, 511)
    for output, (_, node, _, _) in cases.items():
        g.output(output, node, word)
    dut = Datapath(graph=g)

    async def bench(ctx):
        for unsigned in range(512):
            values = {"s": unsigned - 256, "u": unsigned}
            for name, value in values.items():
                ctx.set(getattr(dut.inputs, name), value)
            await pulse(ctx, dut.start)
            await wait(ctx, dut.duration - 1)
            for output, (name, _, low, high) in cases.items():
                assert ctx.get(getattr(dut.outputs, output)) == min(max(values[name], low), high), (
                    output,
                    values,
                )

    simulate(dut, bench)
