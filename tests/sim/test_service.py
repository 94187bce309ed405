"""A transformer in service: overloads, starts, drifting sensors, and a host that writes the duties."""

import numpy as np
import pytest
from pytest import approx

import mmc_mpc
from benchmarks import service
from benchmarks.misuse import NoiseLaw, wild_writes
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputWarning
from mmc_mpc.simulation.story import stages
from tests.transformers import UNEQUAL

long = pytest.mark.long
RIDING = {"protection.overload_time": "10 ms"}


@pytest.mark.parametrize(
    ("name", "times"), [("sst-lab", 1.6), ("sst-lab", 10), pytest.param("sst", 10, marks=long)]
)
def test_an_overload_gets_i_overload_and_then_its_bus_back(name, times):
    design = Design(load_converter(name, RIDING))
    result = service.play(design, service.overload_scenario(design, times))
    off, overshoot, left = service.overload_figures(result).values()
    assert result.metrics["regulating"] and off < 10 and overshoot < 5 and left < 1
    w = result.waveforms
    assert w["secondary_v_dc"].min() / design.sides[1].circuit.v_dc == approx(1.2 / times, abs=0.07)
    assert w["out_of_reach"][np.argmin(w["secondary_v_dc"]) - 500]


@pytest.mark.parametrize(
    ("settings", "cause", "after"), [(RIDING, "overload", 10e-3), ({}, "dc_undervoltage", 0)]
)
def test_an_overload_that_lasts_trips_after_its_time(play, settings, cause, after):
    scenario = {"load_power": "50%", "duration": 0.016, "event": [{"at": 3e-3, "load_power": "300%"}]}
    metrics = play("sst-lab", scenario, settings).metrics
    assert metrics["tripped"] == cause and metrics["trip_time"] == approx(3e-3 + after, abs=0.6e-3)


def test_i_overload_is_the_most_that_the_bus_gets_in_either_mode(play):
    for scenario in ({"power": 2500}, {"load_power": 1750}):
        metrics = play("sst-lab", scenario | {"duration": 0.015}, {"protection.i_overload": "6.5 A"}).metrics
        assert metrics["secondary_i_dc_mean"] == approx(-6.5, rel=0.02) and metrics["out_of_reach"]


@pytest.mark.parametrize(("load", "cause"), [("100%", "dc_undervoltage"), ("500%", "ac_overcurrent")])
def test_a_dead_short_is_not_ridden_through_and_does_not_reach_the_primary(play, load, cause):
    events = [{"at": 3e-3, "load_power": load}, {"at": 6.03e-3, "fault": "dc_short", "channel": "secondary"}]
    result = play("sst", {"load_power": "50%", "duration": 7e-3, "event": events}, RIDING)
    assert result.metrics["tripped"] == cause and result.metrics["trip_time"] < 6.06e-3
    assert abs(result.waveforms["i_dc"][6030:]).max() < 1.5 * 500e3 / 6e3


def test_a_start_into_rated_load_may_begin_on_a_bus_just_above_its_limit(play):
    scenario = {"load_power": "100%", "duration": 0.02, "secondary_plant": {"v_dc": 0.89}}
    assert play("sst-lab", scenario).metrics["regulating"]


def test_the_voltage_comes_and_goes_with_no_pulse_of_current_and_no_flux_left(play):
    settings = {"secondary.cells_per_arm": 2, "secondary.c_cell": "10 uF"}
    result = play(
        "sst-lab", {"power": 0, "duration": 2e-3, "event": [{"at": 0.7e-3, "command": "stop"}]}, settings
    )
    rating = result.design.rating
    assert result.metrics["i_ac_peak"] < rating.i_ac / 3
    assert result.metrics["i_magnetising_peak"] < 1.1 * rating.i_magnetising
    assert abs(result.waveforms["i_magnetising"][1200:]).max() < 0.1 * rating.i_magnetising


@long
def test_a_drifting_offset_stops_at_the_knee_of_a_small_magnetising_current(play):
    # The drift is most of this peak.
    settings = {"transformer.l_magnetising": "60 mH"}
    peak = Design(load_converter("sst-lab", settings)).rating.i_magnetising
    drift = {"at": 2e-3, "ramp": 0.02, "fault": "drift", "channel": "i_ac", "offset": "0.5%"}
    scenario = {"duration": 0.04, "event": [drift]}
    linear, knee = (
        play("sst-lab", scenario | {"plant": plant}, settings).metrics
        for plant in ({}, {"i_saturation": 1.3 * peak})
    )
    assert linear["i_magnetising_mean"] == approx(-0.005 * load_converter("sst-lab").ranges["i_ac"], rel=0.2)
    assert knee["tripped"] is None and abs(knee["i_magnetising_mean"]) < 0.5 * peak


def test_a_stuck_sensor_of_the_bus_is_named_before_the_bus_is_far_off(play):
    event = {"at": 3e-3, "fault": "stuck", "channel": "secondary_v_dc"}
    result = play(
        "sst-lab",
        {"load_power": "50%", "duration": 8e-3, "event": [event, {"at": 4e-3, "load_power": "40%"}]},
    )
    assert (result.metrics["tripped"], result.metrics["trip_channel"]) == (
        "sensor_mismatch",
        "secondary_v_dc",
    )
    assert result.waveforms["secondary_v_dc"].max() < 1.05 * 250


@pytest.mark.parametrize("channel", ["secondary_i_ac", "secondary_i_dc"])
def test_the_dead_current_sensor_is_the_one_that_is_named(play, channel):
    scenario = {
        "power": -50e3,
        "duration": 5e-3,
        "event": [{"at": 3e-3, "fault": "dead", "channel": channel}],
    }
    assert play("sst", scenario).metrics["trip_channel"] == channel


def test_in_external_mode_the_current_follows_the_difference_of_the_voltages(play):
    ideal = {
        "modulator.dead_time": 0,
        "transformer.r_winding": "1 ohm",
        "circuit.c_cell": "2 mF",
        "secondary.c_cell": "2 mF",
    }
    scenario = {"closed_loop": False, "d_ac": 0.51, "secondary_d_ac": 0.5, "duration": 3e-3}
    w = play("sst-lab", scenario, ideal).waveforms
    assert w["i_ac"][2695] == approx(0.01 * 250 / 1.04, rel=0.1)


def test_the_limiter_holds_the_winding_whatever_the_duties_are(play):
    result = play("sst-lab", {"closed_loop": False, "d_ac": 1, "secondary_d_ac": 0, "duration": 3e-3})
    assert result.metrics["tripped"] is None and result.metrics["limited_time"] > 2e-3
    assert result.metrics["i_ac_peak"] < result.design.rating.i_ac


@pytest.mark.parametrize("law", [None, NoiseLaw])
def test_wild_writes_and_a_law_of_noise_stay_inside_the_limits(law):
    design = Design(load_converter("sst"), law)
    for seed in range(6):
        metrics = service.play(
            design, wild_writes(design.converter, seed) | ({"event": []} if law else {})
        ).metrics
        assert metrics["tripped"] is None and metrics["limited_time"] and metrics["secondary_limited_time"]


@pytest.mark.parametrize("seed", [40, 166, 177])
def test_a_law_of_noise_does_not_teach_the_winding_to_overshoot_at_a_reversal(seed):
    design = Design(load_converter("sst"), NoiseLaw)
    metrics = service.play(design, wild_writes(design.converter, seed) | {"event": []}).metrics
    assert metrics["tripped"] is None and metrics["i_ac_peak"] < design.converter.limits["i_ac_max"]


@long
@pytest.mark.parametrize(
    ("law", "seed"),
    [
        pytest.param(NoiseLaw, 45163, id="the current is driven the wrong way before a reversal"),
        pytest.param(NoiseLaw, 45023, id="an arm leaves saturation at once"),
        pytest.param(NoiseLaw, 45403, id="the whole current flows at almost no voltage"),
        pytest.param(None, 46282, id="the law returns to legs that writes have pulled apart"),
        pytest.param(None, 45111, id="writes pull the legs apart on a stiff DC loop"),
    ],
)
def test_misuse_keeps_a_random_transformer_near_its_limits(law, seed):
    design = Design(service.fitted(seed // 10)[0], law)
    metrics = service.play(
        design, wild_writes(design.converter, seed) | ({"event": []} if law else {})
    ).metrics
    for side in design.sides:
        for current in ("i_dc", "i_ac"):
            assert metrics[f"{side.prefix}{current}_peak"] < 1.1 * side.converter.limits[f"{current}_max"]


def test_a_law_that_creeps_from_its_start_gets_no_room_for_a_reversal_without_voltage():
    design = Design(service.fitted("sst-lab")[0], NoiseLaw)
    metrics = service.play(design, wild_writes(design.converter, 4143) | {"event": []}).metrics
    assert metrics["i_dc_peak"] < 1.1 * design.converter.limits["i_dc_max"]


def test_the_limiter_follows_a_side_whose_square_wave_is_shifted():
    """Noise drives the legs apart, and then the DC loop's voltage depends on the side's own polarity."""
    design = Design(load_converter("sst-lab"), NoiseLaw)
    metrics = service.play(design, wild_writes(design.converter, 4339) | {"event": []}).metrics
    assert metrics["tripped"] is None
    for side in design.sides:
        assert metrics[f"{side.prefix}i_dc_peak"] < side.converter.limits["i_dc_max"]


def test_each_side_has_its_own_dead_time_and_delay(play):
    own = {"secondary.modulator.dead_time": "250 ns", "secondary.gates.delay": "300 ns"}
    result = play("sst-lab", {"duration": 5e-3}, UNEQUAL | own)
    for prefix, clocks, delay in (("", 10, 0), ("secondary_", 25, 300e-9)):
        w = result.waveforms
        dark = ~(w[f"{prefix}gate_insert"] | w[f"{prefix}gate_bypass"])[1:, 0, 0].astype(bool)
        edges = w[f"{prefix}gate_cycle"][1:][np.flatnonzero(np.diff(dark)) + 1]
        assert np.diff(edges)[::2].min() == clocks and w[f"{prefix}switch_delay"] == approx(delay)
    assert result.metrics["power"] == approx(2500, rel=0.01)


def test_the_scenario_service_goes_through_every_stage(tmp_path):
    with pytest.warns(InputWarning, match="assumes contactors.r_precharge = 25"):
        result = mmc_mpc.simulate("sst-lab", scenario="service", engine="fixed", out=tmp_path)
    names = ["precharge", "soft start", "running", "overload", "recovery", "running", "stop", "off"]
    assert [stage.name for stage in stages(result)] == names and result.metrics["state"] == "idle"
    assert "Course of the run" in (tmp_path / "report.html").read_text(encoding="utf-8")
