import math

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.random_converters import draw
from controller_dsp.averaged_model import operating_point, system_matrix
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.laws.base import Duties, Law
from controller_dsp.number_format import Format
from controller_dsp.stability import analyse
from controller_dsp.stability.derivatives import differentiate
from controller_dsp.stability.learning import learning_factor
from controller_dsp.stability.periodic import PeriodicSystem
from sim.run import run
from sim.scenario_reader import load_scenario


def design_of(converter="mvdc", law="paper", **options):
    settings = {f"control.{law}.{name}": value for name, value in options.items()}
    return Design(load_converter(converter, {"control.law": law, "modulator.dead_time": 0} | settings))


def virtual_resistance(ohms):
    """A user's law: fixed duties, and a resistance in series with the DC loop."""

    class VirtualResistance(Law):
        def datapath(self, g, s):
            c = self.circuit
            point = operating_point(c, c.power)
            return Duties(point.d_dc + (s.i_dc - point.i_dc / c.i_base) * (ohms / c.z_base), point.d_ac)

    return Design(design_of().converter, VirtualResistance)


def settles_in_simulation(design):
    """No trip, and no oscillation of i_dc beside its ripple, which is about 5% RMS."""
    result = run(design, load_scenario("steady", design.converter), "float", gate_log=False)
    i_dc = result.waveforms["i_dc"][-3200:]
    return not result.metrics["tripped"] and i_dc.std() < 0.2 * i_dc.mean()


def test_derivatives_of_every_operation_equal_finite_differences():
    g = Graph(fixed=False)
    a, b = (g.input(name, Format(0, 0, 0)) for name in "ab")
    state = g.state("state", 1)
    state.update(g.select(a < b, g.clip(a * b, -0.5, state), g.minimum(a, b) / (3 + state * state)))
    g.output("y", g.maximum(state, a) - b, a.format)
    tape = flatten(g)
    by, of = [*tape.inputs.values(), *tape.states], [tape.outputs["y"], *tape.states]
    start = tape.memory(200)
    start[by] = np.random.default_rng(0).uniform([[-1], [-1], [0]], 1, (3, 200))

    def stepped(slot, nudge):
        memory = start.copy()
        memory[slot] += nudge
        tape.step(memory)
        return memory[of]

    expected = np.array([(stepped(slot, 1e-7) - stepped(slot, -1e-7)) / 2e-7 for slot in by]).T
    assert differentiate(tape, start.copy(), of, by) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("delay", "polynomial"), [(0, [1, -0.7]), (2, [1, -1, 0, 0.3]), (0.25, [1, -0.775, 0.075])]
)
def test_a_delayed_integrator_has_the_poles_of_its_characteristic_polynomial(delay, polynomial):
    ones = np.ones((5, 1, 1))
    system = PeriodicSystem(a=ones, b=ones, c=-0.3 * ones)

    assert system.pole(delay) == pytest.approx(abs(np.roots(polynomial)).max() ** 5)


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
def test_without_feedback_the_poles_are_those_of_the_averaged_model(converter):
    design = design_of(converter, "open")
    for case in analyse(design, margins=False).cases:
        c, half_period = design.circuit, design.timing.t_half_period
        point = operating_point(c, case.load * c.power)
        first, second = (
            expm(system_matrix(c, point.d_dc, d) * half_period) for d in (point.d_ac, -point.d_ac)
        )

        assert case.pole == pytest.approx(abs(np.linalg.eigvals((second @ first)[:4, :4])).max())


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
@pytest.mark.parametrize("law", ["paper", "enhanced"])
def test_the_built_ins_are_stable_at_light_and_rated_load(converter, law):
    assert (
        analyse(design_of(converter, law), margins=False).verdict == "Stable at 5% and 100% of rated power."
    )


def test_the_gain_margin_is_the_factor_at_which_a_users_law_turns_unstable():
    factor = 10 ** (analyse(virtual_resistance(1), [1]).cases[0].gain_margin_db / 20)

    assert analyse(virtual_resistance(0.97 * factor), [1], margins=False).stable
    assert not analyse(virtual_resistance(1.03 * factor), [1], margins=False).stable


def test_the_delay_margin_is_the_sensor_delay_that_can_be_added():
    design = virtual_resistance(1.5)
    margin = analyse(design, [1]).cases[0].delay_margin

    def stable_with(extra):
        slower = load_converter(design.converter, {"sensors.delay": design.converter.sensors.delay + extra})
        return analyse(Design(slower, type(design.law)), [1], margins=False).stable

    assert stable_with(0.95 * margin) and not stable_with(1.05 * margin)


@pytest.mark.parametrize(
    ("design", "below", "above"),
    [
        pytest.param(lambda kp: design_of(kp=kp), 3.7, 4.7, id="outer loop"),
        pytest.param(lambda weight: design_of(v_delta_weight=weight), 0.8, 1, id="balance of the arms"),
        pytest.param(virtual_resistance, 4.8, 7.5, id="delay of the DC loop"),
    ],
)
def test_the_verdict_agrees_with_simulation_on_both_sides_of_a_boundary(design, below, above):
    assert analyse(design(below), [1], margins=False).stable and settles_in_simulation(design(below))
    assert not analyse(design(above), [1], margins=False).stable and not settles_in_simulation(design(above))


def test_an_unstable_loop_is_a_doubt_until_a_run_shows_it_and_has_no_margins():
    result = analyse(design_of(end_point_d_dc=True))

    assert result.verdict.startswith("May be unstable at 5% and 100% of rated power")
    assert all(math.isnan(case.gain_margin_db) and case.time_constant < 0 for case in result.cases)


def test_a_state_that_runs_away_outside_the_loop_is_unstable_too():
    class Drifting(Law):
        def datapath(self, g, s):
            drift = g.state("drift", 1)
            drift.update(drift * 1.001)
            return Duties(1 + drift, 0.5)

    case = analyse(Design(design_of().converter, Drifting), [1]).cases[0]

    assert not case.stable and case.pole == pytest.approx(1.001**384)


def test_a_period_with_too_many_samples_is_declined_rather_than_guessed():
    settings = {"control.law": "paper", "modulator.f_ac": 10, "modulator.f_sw": 1000}
    result = analyse(Design(load_converter("mvdc", settings)))

    assert result.stable is None and result.verdict.startswith("Not analysed")


@pytest.mark.parametrize("seed", [1, 4, 13], ids=["flags", "large currents", "duty near its limit"])
def test_the_enhanced_laws_steady_state_is_found(seed):
    assert analyse(Design(draw(seed)[0]), [1], margins=False).stable


def test_the_learning_converges_unless_its_filter_is_late(monkeypatch):
    design = design_of(law="enhanced")
    assert 0.9 < learning_factor(design) < 1

    late = type(design.law.loop).delays
    monkeypatch.setattr(type(design.law.loop), "delays", lambda loop, s: late(loop, s) * np.exp(-s * 5e-6))
    assert learning_factor(design) > 1


def test_a_law_that_does_not_learn_has_no_learning_factor():
    assert learning_factor(design_of()) is learning_factor(design_of(law="enhanced", learning=0)) is None
