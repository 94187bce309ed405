"""Graphs, as their tapes evaluate them."""

import operator

import numpy as np
import pytest

from controller_dsp.errors import InputError
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.number_format import Format
from controller_dsp.tables import History, Table

UNIT = Format.word(16, 15)
WIDE = Format.word(36, 29)


def outputs_for(g, samples):
    """The output y for a sequence of values of the input x."""
    tape = flatten(g)
    memory = tape.memory()
    return [float(tape.step(memory, x=x)["y"][0]) for x in samples]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.lt])
def test_fixed_point_arithmetic_is_right_to_its_last_bit(operation):
    g = Graph(fixed=True)
    g.output("y", operation(g.input("a", UNIT), g.input("b", UNIT)), WIDE)
    a, b = np.random.default_rng(0).integers(-(2**15), 2**15, (2, 500)) / 2**15
    tape = flatten(g)
    error = operation(a, b) - tape.step(tape.memory(500), a=a, b=b)["y"]

    assert error.min() >= 0 and error.max() < 2.0**-WIDE.frac


def test_the_most_negative_input_with_a_high_gain_saturates_and_keeps_its_sign():
    g = Graph(fixed=True)
    g.output("y", g.input("x", UNIT) * -100.0, UNIT)

    assert outputs_for(g, [-1, UNIT.high, 0]) == [UNIT.high, -1, 0]


def test_a_saturated_integrator_leaves_its_limit_as_soon_as_the_input_reverses():
    g = Graph(fixed=True)
    integral = g.state("integral", 2)
    integral.update(integral + g.input("x", UNIT))
    g.output("y", integral, WIDE)

    assert outputs_for(g, 100 * [0.5] + 3 * [-0.5])[-3:] == pytest.approx([2, 1.5, 1], abs=1e-6)


def test_an_integrator_keeps_increments_that_are_far_below_a_word_of_its_range():
    g = Graph(fixed=True)
    integral = g.state("integral", 2, initial=1, resolution=2**-30)
    integral.update(integral + g.input("x", UNIT) * 2**-15)
    g.output("y", integral, Format.word(32, 30))

    assert outputs_for(g, 11 * [2**-15])[-1] == 1 + 10 * 2**-30


@pytest.mark.parametrize("fixed", [False, True])
def test_states_change_together(fixed):
    g = Graph(fixed=fixed)
    g.input("x", UNIT)
    first, second = g.state("first", 4, initial=1), g.state("second", 4, initial=2)
    first.update(second)
    second.update(first)
    g.output("y", first, WIDE)

    assert outputs_for(g, 4 * [0]) == [1, 2, 1, 2]


@pytest.mark.parametrize("fixed", [False, True])
def test_a_moving_sum_is_a_convolution_with_ones(fixed):
    g = Graph(fixed=fixed)
    g.output("y", g.moving_sum(g.input("x", UNIT), 3), WIDE)
    x = np.array([0.5, -1, -1, -1, 0.25, 0.75])

    assert outputs_for(g, x) == list(np.convolve(x, np.ones(3))[: len(x)])


@pytest.mark.parametrize("fixed", [False, True])
def test_lanes_are_independent_filters(fixed):
    g, poles = Graph(fixed=fixed), np.array([0.5, -0.25, 0.75])
    state = g.state("state", 2, lanes=3)
    state.update(state * g.constants(list(poles)) + g.input("x", UNIT))
    g.output("y", g.total(state), WIDE)

    assert outputs_for(g, [0.5, 0, 0, 0, 0])[1:] == pytest.approx([0.5 * sum(poles**k) for k in range(4)])


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(("longest", "age"), [(1, 1), (5, 1), (5, 5), (8, 8)])
def test_a_history_is_a_delay_that_starts_from_zero(fixed, longest, age):
    g = Graph(fixed=fixed)
    history = History(g, "history", longest, 1)
    history.record(g.input("x", UNIT))
    g.output("y", history.ago(age), WIDE)
    x = list(np.arange(1, 41) / 64)  # the count wraps twice

    assert outputs_for(g, x) == [0] * age + x[:-age]


@pytest.mark.parametrize("fixed", [False, True])
def test_a_history_read_in_lanes_is_a_convolution(fixed):
    g, taps = Graph(fixed=fixed), [0.5, -0.25, 0.75]
    history = History(g, "history", 5, 1)
    history.record(g.input("x", UNIT))
    g.output("y", g.total(history.ago(g.constants([1, 3, 5])) * g.constants(taps)), WIDE)
    x = np.random.default_rng(0).integers(-128, 128, 30) / 128

    assert outputs_for(g, x) == list(np.convolve(x, [0, 0.5, 0, -0.25, 0, 0.75])[: len(x)])


@pytest.mark.parametrize("fixed", [False, True])
def test_a_table_is_read_before_it_is_written_and_its_index_wraps(fixed):
    g = Graph(fixed=fixed)
    index, visits = g.input("x", Format.word(5, 0)), Table(g, "visits", 3, 16)
    visits.write(index, visits.read(index) + 1)
    g.output("y", visits.read(index), WIDE)

    assert outputs_for(g, [0, 0, 1, 4, 3, -1, 5, 2]) == [0, 1, 0, 2, 0, 1, 1, 0]


def test_a_table_saturates_at_its_limit_and_each_column_of_a_batch_has_its_own():
    g = Graph(fixed=True)
    index, sums = g.input("index", Format.word(3, 0)), Table(g, "sums", 4, 2)
    sums.write(index, sums.read(index) + g.input("x", UNIT))
    g.output("y", sums.read(index), WIDE)
    tape = flatten(g)
    memory = tape.memory(3)
    seen = [tape.step(memory, index=[1, 1, 2], x=[0.75, -0.75, 0.25])["y"] for _ in range(5)]

    assert list(seen[-1]) == [2 - 2**-29, -2, 1]


def never_updated(g, x):
    return g.state("forgotten", 1)


def updated_twice(g, x):
    state = g.state("twice", 1)
    state.update(x)
    state.update(x)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda g, x: x / x, "no divider"),
        (lambda g, x: x if x > 0 else -x, "g.select in place of `if`"),
        (never_updated, "forgotten is never updated"),
        (updated_twice, "twice: only a state can be updated, and only once"),
        (lambda g, x: g.constants([1, 2]) + g.constants([1, 2, 3]), r"\[2, 3\] lanes"),
        (lambda g, x: g.moving_sum(x * g.constants([1, 2]), 4), "apply g.total first"),
    ],
)
def test_a_mistake_in_a_law_is_named(law, message):
    g = Graph(fixed=True)
    with pytest.raises(InputError, match=message):
        g.output("y", law(g, g.input("x", UNIT)), UNIT)
        flatten(g)
