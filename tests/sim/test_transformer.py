"""The whole transformer in closed loop: its targets, its modes and its trips."""

import numpy as np
import pytest
from pytest import approx

from benchmarks import service
from benchmarks.random_converters import PUBLISHED
from benchmarks.random_transformers import black_start, draw, light_load, loaded_starts
from benchmarks.transformer import play as measure
from benchmarks.transformer import real, studies
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from sim.scenario_reader import load_scenario
from tests.transformers import UNEQUAL

long = pytest.mark.long
TARGETS = {
    ("sst", "steady"): {"ripple": 2, "power_error": 1},
    ("sst", "steady, real parts"): {"ripple": 3},
    ("sst", "reversal"): {"settling_ms": 3},
    ("sst", "load step"): {"secondary_v_dc_deviation_pct": 5, "settling_ms": 5},
    ("sst", "black start"): {"i_ac": 1.5, "i_dc": 1.5, "settling_ms": 40},
    ("sst", "stop and block"): {"cells": 30},
    ("sst", "200 ms, real parts"): {"magnetising_most": 11.13 / 2, "spread": 2},
    ("sst-lab", "loaded start"): {"bus_error": 1},
    ("sst-lab", "steady"): {"ripple": 4, "power_error": 1},
    ("sst-lab", "black start"): {"i_ac": 1.5, "settling_ms": 20},
}


@pytest.mark.parametrize(
    ("name", "title"),
    [pytest.param(*key, marks=[long] * ("real" in key[1] or "start" in key[1])) for key in TARGETS],
)
def test_meets_its_target(name, title):
    (scenarios,) = (scenarios for found, scenarios, _ in studies(name) if found == title)
    for scenario in scenarios:
        metrics = measure(load_converter(name), scenario, "fixed")
        assert metrics["tripped"] in (None, "blocked")
        assert {
            key: metrics[key] for key, most in TARGETS[name, title].items() if not metrics[key] <= most
        } == {}
        assert metrics["magnetising_last"] < metrics["magnetising_first"] + 0.05


@long
def test_random_transformers_run_with_little_ripple():
    results = [measure(*draw(PUBLISHED + n), "fixed") for n in range(12)]
    assert [metrics["tripped"] for metrics in results] == 12 * [None]
    assert np.median([metrics["ripple"] for metrics in results]) <= 2


@long
@pytest.mark.parametrize(("seed", "load"), [(213, 0.25), (204, -0.12), (203, -0.4), (209, 0.8)])
def test_the_trims_of_a_side_that_sends_do_not_drive_its_cells_apart(seed, load):
    converter, scenario = light_load(seed)
    metrics = measure(converter, scenario | {"power": load * converter.circuit.power}, "fixed")
    assert metrics["tripped"] is None and metrics["spread"] < 5 and metrics["ripple"] < 2


@long
@pytest.mark.parametrize("seed", [215, 243], ids=["large conduction drops", "one sample a slot"])
def test_a_black_start_reaches_its_bus_despite(seed):
    converter, scenario = black_start(seed)
    metrics = measure(converter, scenario, "fixed")
    assert metrics["tripped"] is None and metrics["i_ac"] < 1.5
    assert metrics["secondary_v_dc_mean"] == approx(converter.secondary.v_dc, rel=0.01)


@long
@pytest.mark.parametrize("seed", [21, 79], ids=["small cells", "little inductance"])
def test_the_limiter_leaves_a_law_room_to_start_into_constant_power(seed):
    converter, plants = service.fitted(seed)
    starts = loaded_starts(converter, plants)
    black = next(start for start in starts if start["load"] == "constant_power")
    assert service.end_of(service.play(Design(converter), black)) == ""


@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_the_current_is_flat_topped_and_the_energy_adds_up(play, engine):
    run = play("sst-lab", {"duration": 8e-3, "power": -2e3}, UNEQUAL, engine)
    waves, last = run.waveforms, slice(-1200, None)
    plateaus = abs(waves["i_ac"][last]).reshape(12, 4, 25)[:, 1:].mean(axis=2)
    assert np.ptp(plateaus) < 0.05 * plateaus.mean()
    assert run.metrics["power"] == approx(-2e3, rel=0.01)
    ohms = {
        "i_dc": 0.2,
        "secondary_i_dc": 0.2,
        "i_ac": 0.02 + 0.035,
        "secondary_i_ac": 0.02 + 0.035 / 0.52**2,
    }
    losses = sum(r * np.mean(waves[name][last] ** 2) for name, r in ohms.items())
    assert np.mean(waves["source_power"][last] - waves["load_power"][last]) == approx(losses, rel=0.1)
    assert np.ptp(waves["i_magnetising"][last]) == approx(2 * run.design.rating.i_magnetising, rel=0.05)


def test_the_sensors_offsets_do_not_move_the_magnetising_current(play):
    # They differ by 2 A, which is most of this core's peak.
    run = play(
        "sst",
        {"plant": {"sensor_offset": 0.01, "seed": 2}, "sensor_check": False},
        {"transformer.l_magnetising": 0.2},
    )
    assert run.metrics["tripped"] is None and abs(run.metrics["i_magnetising_mean"]) < 0.3


@pytest.mark.parametrize(
    ("event", "cause", "channel"),
    [
        ({"secondary_v_dc": 300}, "dc_overvoltage", "secondary_v_dc"),
        ({"v_dc": 300}, "dc_overvoltage", "v_dc"),
        ({"fault": "railed", "channel": "secondary_bn4"}, "adc_railed", "secondary_bn4"),
        ({"fault": "dead", "channel": "secondary_i_ac"}, "magnetising", None),
        (
            {"fault": "scaled", "factor": 0.5, "channel": "secondary_i_dc"},
            "sensor_mismatch",
            "secondary_i_dc",
        ),
    ],
)
def test_a_fault_on_one_side_blocks_both_on_one_clock(play, event, cause, channel):
    run = play("sst-lab", {"duration": 2.5e-3, "event": [{"at": 2.03e-3, **event}]})
    assert (run.metrics["tripped"], run.metrics["trip_channel"]) == (cause, channel)
    waves = run.waveforms
    assert (
        waves["gate_cycle"][-1]
        == waves["secondary_gate_cycle"][-1]
        == round(run.metrics["trip_time"] * 1e8) + 1
    )
    assert not any(
        waves[side + name][-1].any() for side in ("", "secondary_") for name in ("gate_insert", "gate_bypass")
    )


def test_a_saturating_core_trips(play):
    metrics = play("sst-lab", {"duration": 2e-3, "plant": {"l_magnetising": 0.25}}).metrics
    assert metrics["tripped"] == "magnetising" and metrics["i_magnetising_peak"] < 1.3 * 2.82


@pytest.mark.parametrize("load_power", [0, 500e3])
def test_a_large_dc_inductance_leaves_the_winding_its_duty_at_waking(play, load_power):
    scenario = {"start": "black", "load_power": load_power, "duration": 50e-3}
    assert play("sst", scenario, {"secondary.l_dc": "2 mH"}).metrics["regulating"]


def test_the_bus_loop_and_the_winding_take_their_gains_from_the_file(play):
    # With no integral, a proportional gain kp leaves the bus short by the load's current over kp.
    gains = {"control.enhanced.kp_bus": 1, "control.enhanced.ki_bus": 0, "control.enhanced.r_ac_virtual": 1.2}
    step = {"duration": 10e-3, "load_power": 0, "event": [{"at": 3e-3, "load_power": 1250}]}
    run = play("sst-lab", step, gains)
    assert run.metrics["secondary_v_dc_mean"] == approx(250 / (1 + 1250 / 250**2), abs=0.5)
    assert run.design.law.gains["r_ac_virtual"].value == approx(1.2)
    with pytest.raises(InputError, match="kp_bus: unknown key"):
        load_converter("lab", gains)


def test_a_black_start_into_a_short_ends_at_its_time_limit(play):
    metrics = play("sst-lab", {"start": "black", "load_power": 50e3, "duration": 30e-3}).metrics
    assert metrics["tripped"] == "soft_start_timeout" and metrics["i_ac_peak"] < 1.5 * 11.26


@pytest.mark.parametrize("end", ["stop", "block"])
def test_it_restarts_onto_a_bus_that_the_load_has_emptied(play, end):
    events = [
        {"at": 8e-3, "command": end},
        {"at": 30e-3, "command": "clear"},
        {"at": 31e-3, "command": "start"},
    ]
    run = play(
        "sst", {"load_power": 125e3, "duration": 60e-3, "event": events} | real(load_converter("sst"), 0)
    )
    assert run.waveforms["secondary_v_dc"].min() < 3000
    assert run.metrics["tripped"] is None and run.metrics["secondary_v_dc_mean"] == approx(6000, rel=0.01)


def test_both_sides_soft_start_from_their_own_sources(play):
    metrics = play("sst-lab", {"start": "precharged", "duration": 12e-3}, UNEQUAL).metrics
    assert metrics["tripped"] is None and metrics["power"] == approx(2500, rel=0.01)


def test_the_mode_and_the_buss_reference_change_while_it_runs(play):
    events = [
        {"at": 10e-3, "mode": "power", "power": 250e3},
        {"at": 20e-3, "mode": "voltage", "v_dc_ref": 6300},
    ]
    run = play("sst", {"load_power": 250e3, "duration": 35e-3, "event": events})
    assert abs(run.waveforms["secondary_v_dc"][8000:20_000] / 6000 - 1).max() < 0.01
    assert run.metrics["secondary_v_dc_mean"] == approx(6300, rel=0.002)
    assert run.metrics["power"] == approx(250e3 * 1.05**2, rel=0.005)


def test_a_low_source_puts_the_reference_out_of_reach(play):
    metrics = play("sst", {"v_dc": 5300, "power": 600e3, "duration": 10e-3}).metrics
    assert metrics["out_of_reach"] and metrics["tripped"] is None and metrics["power"] < 560e3


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"power": -601e3}, "power: must be within 600 kW, either way"),
        ({"event": [{"at": 0, "r_ac": 1}]}, r"event\[1\].r_ac: a transformer has no load resistor"),
        ({"plant": {"l_ac": 1.3}}, "use plant.l_leakage"),
        ({"start": "dead"}, "needs contactors"),
        ({"start": "black", "load": "source"}, "start: a source"),
        ({"start": "black", "mode": "power"}, "a black start needs"),
        ({"load_power": -1e3}, "a resistor gives no power"),
        ({"load_power": 1e3, "secondary_v_dc": 6e3}, "no source"),
        ({"v_dc_ref": 7e3}, "v_dc_ref: must lie between"),
        ({"secondary_plant": {"leakage": {"ap9": 1e4}}}, "secondary_plant.leakage.ap9: no such cell"),
        ({"event": [{"at": 0, "fault": "dead", "channel": "secondary_ap9"}]}, "channel: use"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, load_converter("sst"))


@pytest.mark.parametrize(
    ("scenario", "message"), [("reversal", "needs a transformer"), ({"power": -1}, "zero or more")]
)
def test_a_single_converter_refuses_a_transformers_scenario(scenario, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, load_converter("mvdc"))
