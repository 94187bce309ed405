"""The datapath against the graph's tape, which is what the `fixed` engine runs."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.number_format import Format
from controller_dsp.program.program import DUTIES
from controller_dsp.tables import History, Table
from gateware.datapath import Datapath
from tests.controller_dsp.random_graphs import random_graph
from tests.gateware.simulation import pulse, simulate, wait

long = pytest.mark.long


def every_operation():
    g = Graph(fixed=True)
    a, b = g.input("a", Format.word(25, 22)), g.input("b", Format.word(16, 15))
    u, flag = g.input("u", Format.word(12, 10, signed=False)), g.input("flag", Format(0, 1, 0))
    word = Format.word(24, 18)

    integral = g.state("integral", 4, initial=-0.3)
    integral.update(integral + a * 0.37)
    previous = g.state("previous", 4, bits=12)
    previous.update(integral)
    # A bank of coupled resonators, one in each lane.
    real, imaginary = g.state("real", 2, lanes=3, initial=0.25), g.state("imaginary", 2, lanes=3)
    turn = g.constants([0.1, -0.45, 0.9])
    turned = real - imaginary * turn + b
    real.update(g.select(flag, turned, real * 0.5))
    imaginary.update(g.clip(imaginary + turned * turn, -1.5, u))
    copies = g.state("copies", 2, lanes=3)
    copies.update(b)

    outputs = {
        "d_dc": a * b + u * u - a * u + b * b * -0.7,
        "d_ac": g.clip(a, b, u),  # the bounds may cross
        "extremes": g.minimum(a, u) - g.maximum(b, -u) * 4,
        "compared": g.select(a < b, 1.25, a > u),
        "rectified": g.select(flag, -b, b) + g.select(a < b, -u, u),
        "faded": a * g.select(flag, 0.3, 0) + b * g.select(flag, 0, -0.7) + 0.25,
        "delayed": previous,
        "window": g.moving_sum(b, 5) + g.moving_sum(u, 2),
        "bank": g.total(real * g.constants([1, 0.3, -0.6]) + g.maximum(imaginary, copies)),
        "count": g.total(turned < imaginary),
    }
    for name, value in outputs.items():
        g.output(name, value, word)
    g.output("narrow", a, Format.word(8, 7))
    g.output("unsigned", a, Format.word(8, 7, signed=False))
    return g


def tables():
    g = Graph(fixed=True)
    x, index = (
        g.input("x", Format.word(16, 15)),
        g.input("index", Format.word(7, 2)),
    )  # negative, and not whole
    word = Format.word(24, 18)

    history = History(g, "history", 7, 1)
    history.record(x)
    sums = Table(g, "sums", 5, 2)  # each entry is an integrator, and saturates
    sums.write(index, sums.read(index) + x * 0.7)
    places = Table(g, "places", 4, 8)
    places.write(g.floor(index) * 2, index)

    outputs = {
        "d_dc": g.total(history.ago(g.constants([1, 3, 7])) * g.constants([0.9, -0.4, 0.2])),
        "d_ac": sums.read(places.read(x * 4)),  # an index that is itself looked up
        "oldest": history.ago(7),
        "doubled": sums.read(g.floor(index) * 2),
        "neighbours": g.total(sums.read(index + g.constants([-1, 0, 1]))),
    }
    for name, value in outputs.items():
        g.output(name, value, word)
    return g


def random_inputs(graph, samples, seed):
    """Raw inputs that are by turns at the ends of their range, anywhere in it, and small."""
    rng, columns = np.random.default_rng(seed), {}
    for name, node in graph.inputs.items():
        low, high = node.format.raw_min, node.format.raw_max
        anywhere = rng.integers(low, high, samples, endpoint=True)
        small = np.clip(anywhere >> rng.integers(0, node.format.width, samples), low, high)
        columns[name] = np.choose(
            np.arange(samples) * 6 // samples % 3, [small, anywhere, rng.choice([low, high], samples)]
        )
    return columns


def near_rated(side, samples, seed):
    """A converter with noisy sensors that starts and runs, so that no limit hides the law's results."""
    graph, c, ranges = side.fixed_graph, side.circuit, side.converter.ranges
    rng, inputs = np.random.default_rng(seed), random_inputs(graph, samples, seed)
    values = {name: node.value for name, node in graph.inputs.items() if name.startswith(("gain", "link"))}
    values |= {"compensator": 1, "enabled": np.arange(samples) >= samples // 6}
    values |= dict.fromkeys(("loaded", "transferring"), np.arange(samples) >= samples // 2)
    values |= {name: 0 for name in ("external", "voltage_mode") if name in graph.inputs}
    for name, rated in (("v_dc", c.v_dc), ("i_dc", 0.1 * c.i_base), ("i_ac", 0.05 * c.i_base)):
        code = rated / ranges[name] + rng.normal(0, 1e-3, samples)
        values |= {f"{name}_code": code, f"{name}_offset": 0, f"{name}_gain": 1}
    for arm in ("ap", "an", "bp", "bn"):
        values[f"{arm}_sum"] = c.v_dc / ranges["v_cell"] * rng.normal(1, 1e-3, samples)
    for name, value in values.items():
        inputs[name] = np.broadcast_to(
            np.round(value * 2.0 ** graph.inputs[name].format.frac), samples
        ).astype(int)
    return inputs


def assert_bit_true(graph, *batches, ahead=(), varied=True, **clocks):
    ahead = [name for name in ahead if name in graph.inputs]
    dut, tape = Datapath(graph=graph, ahead=ahead, **clocks), flatten(graph)
    rows = [dict(zip(b, row, strict=True)) for b in batches for row in np.array([*b.values()]).T.tolist()]
    memory, seen = tape.memory(), []

    async def bench(ctx):
        def outputs(names):
            return {n: ctx.get(getattr(dut.outputs, n)) * 2.0 ** -graph.output_formats[n].frac for n in names}

        for index, raw in enumerate(rows):
            values = {name: value * 2.0 ** -graph.inputs[name].format.frac for name, value in raw.items()}
            now = {name: value for name, value in values.items() if name not in ahead}
            expected = {name: value.item() for name, value in tape.step(memory, **now).items()}
            for name in ahead:
                memory[tape.inputs[name]] = values[name]
            for name, value in raw.items():
                ctx.set(getattr(dut.inputs, name), value)
            await pulse(ctx, dut.start)
            for name, value in raw.items():  # they need to be valid only with `start`
                ctx.set(getattr(dut.inputs, name), ~value)
            await wait(ctx, dut.duty_latency - 1)
            duties = {name: expected[name] for name in DUTIES if name in expected}
            assert outputs(duties) == duties, index
            await wait(ctx, dut.duration - dut.duty_latency)
            assert outputs(expected) == expected, index
            await wait(ctx, 3 * (index % 4 == 3))  # mostly back to back
            seen.append(expected["d_dc"])

    simulate(dut, bench)
    assert not varied or len(set(seen)) > len(seen) / 4, "the stimulus leaves d_dc at its limits"


@pytest.mark.parametrize(
    "clocks", [{}, {"duty_latency": 60, "ahead": ["x", "b", "flag"]}], ids=["fastest", "late"]
)
@pytest.mark.parametrize("make", [every_operation, tables])
def test_every_operation_equals_the_tape_bit_for_bit(make, clocks):
    graph = make()
    assert_bit_true(graph, random_inputs(graph, 72, seed=4), **clocks)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=long) for seed in (1, 2, 3))])
def test_a_random_graph_equals_the_tape_bit_for_bit(seed):
    graph = random_graph(seed, fixed=True)
    assert_bit_true(graph, random_inputs(graph, 30, seed), varied=False)


@pytest.mark.parametrize(
    ("law", "converter", "cells", "samples"),
    [
        ("enhanced", "mvdc", 8, 9),
        pytest.param("paper", "mvdc", 8, 18, marks=long),
        pytest.param("enhanced", "lab", 4, 45, marks=long),
        pytest.param("enhanced", "sst-lab", 4, 30, marks=long),
        pytest.param("paper", "mvdc", 13, 30, marks=long),
    ],
)
def test_laws_equal_the_tape_bit_for_bit_up_to_full_scale(law, converter, cells, samples):
    design = Design(load_converter(converter, {"control.law": law, "circuit.cells_per_arm": cells}))
    for side in design.sides:
        batches = near_rated(side, 2 * samples, seed=5), random_inputs(side.fixed_graph, 2 * samples, seed=6)
        assert_bit_true(side.fixed_graph, *batches, duty_latency=70, duration=104)
