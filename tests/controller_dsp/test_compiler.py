"""The compiler on graphs that nobody designed, and on laws that are too large for the usual processor."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.laws.base import Duties, Law
from controller_dsp.number_format import Format
from controller_dsp.program.instruction_set import Size
from controller_dsp.program.program import Program
from tests.controller_dsp.random_graphs import OUTPUT, random_graph


@pytest.mark.parametrize("seed", range(60))
def test_a_random_graph_follows_its_doubles_up_to_the_ends_of_every_range(seed):
    fixed, doubles = random_graph(seed, fixed=True), random_graph(seed, fixed=False)
    tapes, rng = [flatten(fixed), flatten(doubles)], np.random.default_rng(seed)
    memories = [tape.memory(200) for tape in tapes]
    for _ in range(6):
        inputs = {}
        for name, node in fixed.inputs.items():
            low, high = node.format.raw_min, node.format.raw_max
            raw = np.concatenate([rng.integers(low, high, 100, endpoint=True), rng.choice([low, high], 100)])
            inputs[name] = raw * 2.0**-node.format.frac
        got, expected = (tape.step(memory, **inputs) for tape, memory in zip(tapes, memories, strict=True))
        # A word that wrapped would be wrong by its whole range.
        for name, values in expected.items():
            assert got[name] == pytest.approx(np.clip(values, OUTPUT.low, OUTPUT.high), abs=0.02), name


def test_the_same_graph_always_gives_the_same_program():
    first, second = (Program(random_graph(1, fixed=True), Size(), 2, 2) for _ in range(2))
    assert first.rows == second.rows


def test_a_long_moving_sum_gathers_no_error():
    g = Graph(fixed=True)
    g.output("y", g.moving_sum(g.input("x", Format.word(16, 15)), 700), Format.word(30, 15))
    tape, x = flatten(g), np.random.default_rng(0).integers(-(2**15), 2**15, 1500) / 2**15
    memory = tape.memory()
    sums = [tape.step(memory, x=value)["y"][0] for value in x]
    assert sums == pytest.approx(np.convolve(x, np.ones(700))[:1500], abs=2**-13)  # 25 bits of its range


def with_filters(count):
    class Filters(Law):
        def datapath(self, g, s):
            filters = [g.lowpass(f"filter{k}", s.i_dc, 0.5 / (k + 1)) for k in range(count)]
            return Duties(1 + g.previous(sum(filters[1:], filters[0])) * 1e-3, 0.5)

    return Design(load_converter("mvdc"), Filters)


def test_a_law_that_outgrows_the_processor_gets_a_lane_and_then_fewer_samples():
    designs = [with_filters(count) for count in (10, 90, 400)]
    assert [design.sides[0].program.size.lanes for design in designs[:2]] == [Size.lanes, Size.lanes + 1]
    assert designs[0].timing.t_sample == designs[1].timing.t_sample < designs[2].timing.t_sample
    assert all(design.sides[0].program.duration <= design.timing.sample_clocks for design in designs)
