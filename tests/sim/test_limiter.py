"""No duty and no reference takes a current more than 10% past its trip level. The benchmark has more runs."""

import numpy as np
import pytest

from benchmarks.misuse import NoiseLaw, wild_writes
from benchmarks.random_converters import full_steps
from benchmarks.safety import commanded, design_of
from controller_dsp.description.reader import load_converter
from sim.bench import Bench
from sim.built_in_scenarios import real_parts
from sim.hardware import hardware_parameters
from sim.scenario_reader import load_scenario

BOTH = pytest.mark.parametrize("name", ["mvdc", "lab"])
long = pytest.mark.long


def one_write(**duties):
    return {"duration": 3e-3, "closed_loop": False, "event": [{"at": 2.03e-3, **duties}]}


@BOTH
@pytest.mark.parametrize("d_dc", [0, 0.9, 1.99])
def test_one_wild_duty_is_held_back_and_flagged(play, name, d_dc):
    result = play(name, one_write(d_dc=d_dc))
    limiting = result.waveforms["limiting"]
    assert result.metrics["i_dc_peak"] < result.design.converter.limits["i_dc_max"]
    assert not limiting[:2030].any() and limiting[2035:2080].all()


def test_the_limiter_lets_go_once_the_cells_have_reached_what_was_asked(play):
    result = play("mvdc", one_write(d_dc=0.9, d_ac=0.3) | {"duration": 6e-3})
    w = result.waveforms
    assert not w["limiting"][-1000:].any() and w["d_dc"][-1] == pytest.approx(0.9, abs=1e-5)
    assert w["v_sigma"][-800:].mean() == pytest.approx(6000 / 0.9, rel=0.02)
    assert result.metrics["limited_time"] == pytest.approx(w["limiting"].sum() * 1e-6, rel=0.01)


@pytest.mark.parametrize("count", [12, pytest.param(100, marks=long)])
@pytest.mark.parametrize(
    ("name", "law"),
    [("mvdc", "enhanced"), ("lab", "enhanced"), ("lab", "paper"), (2, "enhanced"), (23, "open")],
)
def test_random_writes(name, law, count):
    i_dc, i_ac, *_ = zip(*commanded(name, law, range(count)), strict=True)
    assert 70 < max(i_dc) <= 110 and max(i_ac) <= 110


@pytest.mark.parametrize("seed", [122, 589, 972])
def test_a_law_that_hovers_at_the_lower_bound_causes_no_jump_of_the_duty(seed):
    ((i_dc, _, tripped, _),) = commanded("lab", "enhanced", range(seed, seed + 1))
    assert i_dc <= 110 and not tripped


@BOTH
def test_a_users_law_is_limited_too(name):
    i_dc, i_ac, *_ = zip(*commanded(name, NoiseLaw, range(10)), strict=True)
    assert 50 < max(i_dc) <= 110 and max(i_ac) <= 110


def test_a_law_that_cannot_time_a_reversal_gets_little_room_for_one():
    """With that room, these go past 120% just after a reversal."""
    assert max(commanded("lab", NoiseLaw, [4018, 4149, 4221, 4371]))[0] <= 110


@pytest.mark.parametrize("ratio", [1, 0.7])
def test_full_duty_into_a_load_that_cannot_take_it(play, ratio):
    """At d_ac = 1 the load would take 1.8 times its rated current, or 2.6 times."""
    scenario = one_write(d_ac=1) | {"power": 150e3, "plant": {"r_ac": ratio}}
    result = play("mvdc", scenario, {"circuit.r_ac": 22})
    limits = result.design.converter.limits
    assert result.metrics["limited_time"] > 0
    assert result.metrics["i_ac_peak"] < 1.1 * limits["i_ac_max"]
    assert result.metrics["i_dc_peak"] < 1.1 * limits["i_dc_max"]


def test_it_follows_a_trip_level_that_the_host_has_lowered():
    design = design_of("mvdc", "open")
    hardware = hardware_parameters(design, load_scenario("steady", design.converter))
    with Bench(design, "fixed", hardware, row_clocks=100) as bench:
        bench.set(i_dc_max=100)
        bench.start()
        bench.run_to(50_000)
        bench.set(d_dc_set=0.9)
        bench.run_to(150_000)
        assert 50 < bench.take("extremes")[0] < 100


@BOTH
@pytest.mark.parametrize("law", ["enhanced", "paper", "open"])
@pytest.mark.parametrize("scenario", ["default", "step-up", "real-parts"])
def test_it_rests_in_healthy_running(play, name, law, scenario):
    metrics = play(name, scenario, {"control.law": law}, gate_log=False).metrics
    assert (metrics["limited_time"], metrics["tripped"]) == (0, None)


@BOTH
def test_it_rests_through_full_steps(play, name):
    converter = load_converter(name)
    for instant in (0.02, 0.3, 0.45, 0.8):
        assert play(name, full_steps(converter, instant, real_parts(converter))).metrics["limited_time"] == 0


@BOTH
@pytest.mark.parametrize("law", ["enhanced", "paper"])
def test_a_reference_of_zero_gives_no_power_after_any_writes(play, name, law):
    converter = load_converter(name)
    period = 1 / converter.modulator.f_ac
    for seed in range(6):
        scenario = wild_writes(converter, seed)
        at = scenario["duration"]
        scenario["event"].append({"at": at, "closed_loop": True, "power": 0})
        power = play(name, scenario | {"duration": at + 6 * period}, {"control.law": law}).waveforms[
            "load_power"
        ]
        assert np.mean(power[-round(2e6 * period) :]) < 0.01 * converter.circuit.power
