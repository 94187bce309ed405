"""The paper's law and its baseline: one update against the equations, and the loop against Table II."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.laws.base import MAX_CURRENT_REFERENCE, Signals
from controller_dsp.number_format import FLAG, Format
from controller_dsp.port_formats import PHASE
from controller_dsp.skeleton.ticks import tick
from controller_dsp.timing import MODULATOR_LATENCY
from sim.run import run
from sim.scenario_reader import load_scenario

AS_PRINTED = {"signed_ac": True, "end_point_d_dc": True, "v_delta_weight": 1, "printed_compensator": True}
FLAGS = {"phase", "negative", "tick", "active", "compensator", "last_d_dc", "last_d_ac"}
RTL = pytest.param("rtl", marks=pytest.mark.long)


def design_of(converter="mvdc", law="paper", dead_time=0, **options):
    settings = {f"control.{law}.{name}": value for name, value in options.items()}
    settings |= {} if dead_time is None else {"modulator.dead_time": dead_time}
    return Design(load_converter(converter, {"control.law": law} | settings))


def simulate(design, scenario="default", engine="fixed"):
    return run(design, load_scenario(scenario, design.converter), engine, gate_log=False)


def law_alone(design, fixed):
    """A function that gives the law one sample in SI units, and returns (d_dc, d_ac). Values hold."""
    g, law, c = Graph(fixed=fixed), design.law, design.circuit
    names = [field.name for field in dataclasses.fields(Signals) if field.name not in ("gains", "winding")]
    inputs = {name: g.input(name, Format.word(25, 22)) for name in names}
    gains = {name: g.constants([gain.value / gain.base]) for name, gain in law.gains.items()}
    duties = (law.datapath if fixed else law.reference)(g, Signals(**inputs, gains=gains))
    for name, duty in duties._asdict().items():
        g.output(name, duty, Format.word(25, 22))
    tape = flatten(g)
    memory = tape.memory()

    def sample(**values):
        for name in values.keys() - FLAGS:
            values[name] /= c.i_base if name.startswith("i_") else c.v_dc
        return tuple(duty[0] for duty in tape.step(memory, inverse_ref=1, v_sigma_ref=1, **values).values())

    return sample


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("reversal", [False, True])
def test_the_printed_options_give_the_equations_as_printed(fixed, reversal):
    design = design_of(**AS_PRINTED)
    c, t_s, v_ref = design.circuit, 20e-6, 6000
    k = SimpleNamespace(i_dc=40.0, i_ac=12.0, v_sigma=5990.0, v_delta=15.0, d_dc=0.99, d_ac=0.2, v_dc=6005.0)
    i_ac_ref = -14.0 if reversal else 14.0
    sample = law_alone(design, fixed)
    measured = {name: getattr(k, name) for name in ("i_dc", "i_ac", "v_sigma", "v_delta", "v_dc")}
    sample(**measured, i_ac_ref=abs(i_ac_ref), last_d_dc=k.d_dc, last_d_ac=k.d_ac)
    d_dc, d_ac = sample(active=1, tick=1, negative=reversal)

    i_dc_ref = k.i_dc + 1.0 * (v_ref - k.v_sigma)
    d_ac_7 = (
        2 * c.l_ac_loop * (i_ac_ref - k.i_ac) / t_s + c.r_ac_loop * (i_ac_ref + k.i_ac) - k.d_ac * k.v_sigma
    ) / v_ref
    v_delta_9 = 8 * t_s / (4 * c.c_cell) * (k.d_dc * k.i_ac - k.d_ac * k.i_dc) + k.v_delta
    d_dc_8 = (
        2 * k.v_dc
        + d_ac_7 * v_delta_9
        - 2 * c.l_dc_loop * (i_dc_ref - k.i_dc) / t_s
        - c.r_dc_loop * (i_dc_ref + k.i_dc)
        - k.d_dc * k.v_sigma
        + k.d_ac * k.v_delta
    ) / v_ref
    assert (d_dc, d_ac) == pytest.approx((d_dc_8, abs(d_ac_7)), abs=5e-5 if fixed else 1e-9)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("printed", [False, True])
def test_the_compensator_is_the_ramp_of_equation_14(fixed, printed):
    design = design_of(printed_compensator=printed)
    c, period, i_ac = design.circuit, 400e-6, 60.0
    i_dc = c.r_ac_loop * i_ac**2 / c.v_dc
    sample = law_alone(design, fixed)
    steady = {"v_dc": 6000, "v_sigma": 6000, "i_ac_ref": i_ac, "i_ac": i_ac, "i_dc": i_dc}
    sample(**steady, last_d_dc=1, last_d_ac=c.r_ac_loop * i_ac / c.v_dc)
    _, d_ac = sample(active=1, tick=1)

    for t in (0, 50e-6, 190e-6):
        charging = (d_ac if printed else 1) * i_ac - d_ac * i_dc
        expected = d_ac / 6000 * (2 * t / period - 0.5) * period / 2 * charging / (4 * c.c_cell / 8)
        off, on = (sample(tick=0, phase=2 * t / period, compensator=flag)[0] for flag in (0, 1))
        assert on - off == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("fixed", [False, True])
def test_the_outer_pi_forgets_how_long_it_was_saturated(fixed):
    def d_dc_after(ticks):
        sample = law_alone(design_of(), fixed)
        limit = MAX_CURRENT_REFERENCE * design_of().circuit.i_base
        sample(v_dc=6000, v_sigma=5950, i_dc=limit, last_d_dc=1)
        saturated = [sample(active=1, tick=1)[0] for _ in range(ticks)][-1]
        return saturated, [sample(v_sigma=6000)[0] for _ in range(3)][-1]

    saturated, recovered = d_dc_after(500)
    # At the limit (8) asks for just the resistive drop. A lower i_dc* raises d_dc above that.
    assert recovered > 1 - 0.39 * 125 / 6000 + 1e-3
    assert (saturated, recovered) == pytest.approx(d_dc_after(10), abs=1e-5)


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
def test_the_duties_reach_the_comparators_within_100_clocks(converter):
    assert design_of(converter).sides[0].program.duty_latency + MODULATOR_LATENCY <= 100


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(("f_sample", "ticks"), [("50 kHz", 100), ("33.5 kHz", 67), ("480 kHz", 960)])
def test_a_slow_law_gets_one_tick_for_each_of_its_periods(fixed, f_sample, ticks):
    g, law = Graph(fixed=fixed), design_of(f_sample=f_sample).law
    g.output("tick", tick(g, law, g.input("phase", PHASE)), FLAG)
    tape = flatten(g)
    memory, phases = tape.memory(), np.arange(1921) / 192 % 1 // 2**-16 * 2**-16  # five periods
    at = np.flatnonzero([tape.step(memory, phase=phase)["tick"][0] for phase in phases][1:])
    assert len(at) == ticks and np.ptp(np.diff(at)) <= 1


@pytest.mark.parametrize("engine", ["float", "fixed", RTL])
def test_the_law_meets_table_ii(engine):
    metrics = simulate(design_of(), engine=engine).metrics

    assert metrics["tripped"] is None and metrics["cell_spread_pct"] < 1
    assert metrics["i_dc_h2_pct"] < 3.7 and metrics["i_dc_h4_pct"] < 2.2
    assert metrics["v_sigma_deviation_pct"] < 0.22


@pytest.mark.parametrize("converter", ["mvdc", "lab"])
@pytest.mark.parametrize("dead_time", [0, None])
def test_a_step_from_40_percent_to_rated_power_settles(converter, dead_time):
    result = simulate(design_of(converter, dead_time=dead_time), "step-up")

    assert result.metrics["tripped"] is None and result.metrics["cell_spread_pct"] < 1
    assert result.metrics["power"] == pytest.approx(result.design.circuit.power, rel=0.08)
    assert result.waveforms["v_sigma"][-2000:].mean() == pytest.approx(result.design.circuit.v_dc, rel=0.005)


@pytest.mark.parametrize("option", AS_PRINTED)
def test_each_printed_form_alone_spoils_the_result(option):
    metrics = simulate(design_of(**{option: AS_PRINTED[option]})).metrics

    assert metrics["tripped"] or metrics["i_dc_h4_pct"] > 10


def test_the_baseline_makes_the_arm_voltages_that_its_deadbeat_terms_ask_for():
    design = design_of(law="indirect")
    c, sample = design.circuit, law_alone(design, fixed=False)
    sample(v_dc=6000, v_sigma=6000, v_delta=100, i_dc=50, i_ac=40, i_ac_ref=60)
    d_dc, d_ac = sample(active=1, tick=1)

    # The right sides of (4) must move each current to its reference within an update and the delay.
    assert 6000 - d_dc * 6000 + d_ac * 100 - c.r_dc_loop * 50 == pytest.approx(0, abs=1e-9)
    slope = (d_ac * 6000 - d_dc * 100 - c.r_ac_loop * 60) / c.l_ac_loop
    assert 20e-6 < (60 - 40) / slope < 26e-6


@pytest.mark.long
@pytest.mark.parametrize("f_sample", [50e3, 300e3])
def test_no_other_pi_gives_the_baseline_much_lower_harmonics(f_sample):
    def harmonics(**gains):
        metrics = simulate(design_of(law="indirect", f_sample=f_sample, **gains), engine="float").metrics
        return np.hypot(metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"])

    best = min(harmonics(kp=kp, ki=ki) for kp in (0.03, 0.1, 0.3, 1, 2) for ki in (300, 2000, 6283))
    assert harmonics() < 1.1 * best


def test_the_baseline_has_no_gateware_and_says_so():
    with pytest.raises(InputError, match="use --engine float"):
        simulate(design_of(law="indirect"))


@pytest.mark.parametrize("f_sample", [5e3, 2e6])
def test_an_update_rate_that_cannot_be_kept_is_refused(f_sample):
    with pytest.raises(InputError, match=r"control\.paper\.f_sample: must lie between 10 kHz"):
        design_of(f_sample=f_sample)
