"""The `fixed` engine against the compiled Verilog: every gate on every clock, and every duty."""

from fractions import Fraction
from unittest import mock

import numpy as np
import pytest

from benchmarks.misuse import wild_writes
from benchmarks.random_converters import draw, steady
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.bench import COLUMNS, Bench
from sim.built_in_scenarios import real_plants
from sim.hardware import hardware_parameters
from sim.run import run
from sim.scenario_reader import load_scenario
from tests.transformers import UNEQUAL

long = pytest.mark.long
ODD_AND_UNEVEN = {
    "circuit.cells_per_arm": 5,
    "modulator.f_sw": "17.5 kHz",
    "modulator.f_ac": "2.3 kHz",
    "gates.signals": "single",
    "gates.active_low": True,
    "control.law": "paper",
    "control.balancing": True,
}


def assert_same_run(design, scenario):
    scenario = load_scenario(scenario, design.converter)
    fixed, rtl = (run(design, scenario, engine) for engine in ("fixed", "rtl"))
    assert len(rtl.waveforms["gate_cycle"]) > 1000
    for name in rtl.waveforms:
        np.testing.assert_array_equal(fixed.waveforms[name], rtl.waveforms[name], err_msg=name)
    assert fixed.metrics == rtl.metrics
    return rtl.metrics


@pytest.mark.parametrize(
    ("name", "settings"),
    [("mvdc", {}), pytest.param("lab", {}, marks=long), pytest.param("mvdc", ODD_AND_UNEVEN, marks=long)],
)
def test_closed_loop_is_the_same_through_steps_and_changes_of_mode(name, settings):
    design = Design(load_converter(name, settings))
    events = [
        {"at": 1.3e-3, "power": 0.6 * design.circuit.power},
        {"at": 1.9e-3, "compensator": False},
        {"at": 2.2e-3, "closed_loop": False},
        {"at": 2.6e-3, "closed_loop": True},
    ]
    plant = {"c_cell_spread": 0.1, "seed": 3}
    assert assert_same_run(design, {"duration": 3e-3, "plant": plant, "event": events})["tripped"] is None


@long
@pytest.mark.parametrize(("seed", "samples_per_slot"), [(82, 1), (165, Fraction(3, 2))])
def test_learning_is_the_same_on_real_parts_with_a_slow_adc_and_an_odd_n(seed, samples_per_slot):
    converter, load = draw(seed)
    design, period = Design(converter), 1 / converter.modulator.f_ac
    timing = design.timing
    assert design.cells % 2 and 2 * timing.sample_rate / timing.half_slot_rate == samples_per_slot
    assert (timing.half_slot_rate / timing.half_period_rate) % design.cells  # f_sw / f_ac is not whole
    events = [{"at": 12.3 * period, "power": 0.3 * converter.circuit.power}]
    scenario = steady(converter, load, seed) | {"duration": 18 * period, "event": events}
    assert assert_same_run(design, scenario)["tripped"] is None


@long
@pytest.mark.parametrize(("name", "settings"), [("lab", {}), ("mvdc", ODD_AND_UNEVEN)])
def test_stops_trips_and_restarts_are_the_same(name, settings):
    design = Design(load_converter(name, settings))
    moments = [
        (2.3, "stop"),
        (8.1, "start"),
        (11.05, "block"),
        (11.3, "start"),
        (11.5, "clear"),
        (11.6, "start"),
    ]
    moments += [(14.4, "clear"), (14.8, "clear"), (14.9, "start"), (15.1, "stop"), (15.2, "start")]
    events = [{"at": at, "command": command} for at, command in moments]
    events += [{"at": 14.2, "fault": "pin"}, {"at": 14.6, "fault": "none"}]
    period = 1 / design.converter.modulator.f_ac
    scenario = {"duration": 19 * period, "event": [event | {"at": event["at"] * period} for event in events]}
    metrics = assert_same_run(design, scenario)
    assert [trip["tripped"] for trip in metrics["cleared_trips"]] == ["blocked", "fault_pin"]
    assert metrics["tripped"] is None and metrics["power"] > 0


@long
@pytest.mark.parametrize(("name", "settings"), [("lab", {}), ("mvdc", ODD_AND_UNEVEN)])
def test_wild_writes_are_limited_the_same(name, settings):
    design = Design(load_converter(name, settings))
    assert all(
        assert_same_run(design, wild_writes(design.converter, seed))["limited_time"] for seed in (1, 2, 5)
    )


def test_a_circulating_current_is_the_same():
    design = Design(load_converter("mvdc"))
    scenario = {"duration": 2e-3, "power": 0, "plant": {"v_cell": {"an2": 700}}}
    assert assert_same_run(design, scenario)["v_cell_max"] > 754  # only a swing of the legs gets there


@long
def test_a_pair_under_load_is_the_same():
    scenario = {"duration": 2e-3, "plant": {"v_cell": {"an2": 680}}}
    assert assert_same_run(Design(load_converter("mvdc")), scenario)["tripped"] is None


def test_a_transformers_strayed_cells_are_the_same():
    design = Design(load_converter("sst-lab"))
    low = {
        "plant": {"v_cell": {"an2": 56}},
        "secondary_plant": {"v_cell": {"bp4": 0.9 * design.sides[1].circuit.v_cell}},
    }
    assert assert_same_run(design, {"duration": 2e-3, "power": 0, **low})["tripped"] is None


@long
def test_soft_start_is_the_same():
    design = Design(load_converter("lab"))
    assert assert_same_run(design, {"duration": 4e-3, "start": "precharged"})["power"] > 2000


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"fault": True}, "fault_pin"),
        ({"fault": "adc_lost"}, "adc_lost"),
        ({"fault": "railed", "channel": "bp3"}, "adc_railed"),
        ({"fault": "stuck", "channel": "an2"}, "adc_stuck"),
        ({"r_ac": 0}, "ac_overcurrent"),
        ({"fault": "dead", "channel": "i_ac"}, "sensor_mismatch"),
        ({"command": "block"}, "blocked"),
        ({"watchdog": 2e-4}, "watchdog"),
    ],
)
def test_trips_come_on_the_same_clock(event, cause):
    scenario = {"duration": 1.8e-3, "event": [{"at": 0.9e-3, **event}]}
    assert assert_same_run(Design(load_converter("mvdc")), scenario)["tripped"] == cause


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=long)])
def test_random_codes_up_to_full_scale_give_the_same_gates_and_duties(seed):
    design, rng = Design(load_converter("mvdc")), np.random.default_rng(seed)
    channels, top = 4 * design.cells + 3, 32751
    hardware = hardware_parameters(design, load_scenario("steady", design.converter))
    # Healthy until the converter runs; then anything short of a rail, which would trip; then anything.
    healthy = np.tile([20480, 0, 0] + [20480] * (channels - 3), (450, 1))
    wild = rng.integers([0, -top, -top] + [0] * (channels - 3), top, (1500, channels), endpoint=True)
    wild[500:1000] = np.repeat(rng.choice([0, 1], (10, channels)), 50, axis=0) * (top - wild[500:1000] % 7)
    wild[500:1000, 1:3] *= np.repeat(rng.choice([-1, 1], (10, 2)), 50, axis=0)
    railed = rng.choice([-32768, 32767, 0], (200, channels))
    codes = np.concatenate([healthy, wild, railed])

    records = []
    for engine in ("fixed", "rtl"):
        with Bench(design, engine, hardware, row_clocks=13, replayed_codes=codes) as bench:
            widest = {
                name: r.format.raw_max * r.step for name, r in bench.registers.items() if "_max" in name
            }
            bench.set(i_ac_ref=80, v_dc_min=0, v_cell_min=0, stuck_check=0, sensor_check=0, **widest)
            bench.start()
            bench.run_to(int(len(codes) / design.timing.sample_rate) - bench.origin)
            records.append((bench.take("gate_log", np.uint64), bench.take("rows"), bench.trip()))
    (fixed_gates, fixed_rows, fixed_trip), (rtl_gates, rtl_rows, rtl_trip) = records
    d_dc = rtl_rows.reshape(-1, len(COLUMNS))[:, COLUMNS.index("d_dc")]
    assert np.ptp(d_dc) > 2**18
    np.testing.assert_array_equal(fixed_rows, rtl_rows)
    np.testing.assert_array_equal(fixed_gates, rtl_gates)
    assert fixed_trip == rtl_trip
    assert rtl_trip[2] > 1.5e-3


@long
def test_a_transformer_is_the_same_through_a_reversal_a_start_from_dead_and_every_kind_of_end():
    own = {
        "secondary.c_bus": "10 uF",
        "secondary.modulator.dead_time": "150 ns",
        "secondary.gates.delay": "50 ns",
    }
    own["protection.overload_time"] = "1 ms"
    contactors = {"contactors.r_precharge": 20, "contactors.delay": "0.1 ms"}
    design = Design(load_converter("sst-lab", UNEQUAL | own | contactors | {"gates.signals": "single"}))
    plants = real_plants(design.converter)
    events = [
        {"at": 1.5e-3, "power": -2500},
        {"at": 3.03e-3, "fault": "dead", "channel": "secondary_i_ac"},
        {"at": 3.2e-3, "fault": "none"},
        {"at": 3.3e-3, "command": "clear"},
        {"at": 3.4e-3, "command": "start"},
        {"at": 6.9e-3, "fault": "railed", "channel": "secondary_bn3"},
    ]
    metrics = assert_same_run(design, {"duration": 7e-3, "event": events, **plants})
    assert (metrics["cleared_trips"][0]["tripped"], metrics["trip_channel"]) == (
        "magnetising",
        "secondary_bn3",
    )
    events = [
        {"at": 17e-3, "load_power": 10e3},
        {"at": 18.5e-3, "fault": "contactor_welded", "channel": "secondary"},
    ]
    events += [{"at": 19e-3, "command": "clear"}]
    metrics = assert_same_run(
        design, {"start": "dead", "load_power": 500, "duration": 20e-3, "event": events}
    )
    assert metrics["tripped"] == "overload" and metrics["secondary_v_cell_max"] > 0.95 * 500 / 3


def test_another_voltage_and_law_are_loaded_into_the_same_rtl_build():
    built, other = (
        Design(load_converter("mvdc", settings))
        for settings in ({}, {"circuit.v_dc": "3 kV", "circuit.power": "60 kW", "control.law": "paper"})
    )
    run(built, load_scenario({"duration": 5e-4}, built.converter), "rtl")
    with mock.patch(
        "gateware.verilog.convert.core_verilog", side_effect=AssertionError("it was built again")
    ):
        assert assert_same_run(other, {"duration": 2e-3})["tripped"] is None
