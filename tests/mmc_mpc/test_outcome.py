"""A run says first whether it did what was asked, and shows no figure that has no meaning."""

import csv
import html
import json
import re
import warnings
from pathlib import Path

import pytest
from pytest import approx

import mmc_mpc
from controller_dsp.errors import InputWarning
from mmc_mpc.designs import load_design
from mmc_mpc.toml_text import toml_document
from sim.built_in_scenarios import SCENARIOS, TRANSFORMER_SCENARIOS
from sim.outcome import duration_to_judge
from sim.references import idle_keys
from sim.scenario_reader import load_scenario

# lab, with every time fifty times as long.
SLOW = {
    "modulator.f_ac": 100,
    "modulator.f_sw": 800,
    "modulator.f_clk": 10e6,
    "sensors.f_sample": 20e3,
    "sensors.bandwidth": 4e3,
    "circuit.c_cell": 1e-3,
    "circuit.l_ac": 1.45e-3,
    "circuit.l_dc": 75e-6,
    "circuit.l_arm": 25e-6,
}


def command(at, name):
    return {"at": at, "command": name}


@pytest.fixture
def simulate(cli):
    """Gives what the command printed, and `metrics.json`. The report must open with the same sentence."""

    def run(converter, scenario, *options):
        Path("s.toml").write_text(toml_document(scenario), encoding="utf-8")
        outcome = cli("simulate", converter, "--engine", "float", "--scenario", "s.toml", *options)
        page = Path("out/simulate/report.html").read_text(encoding="utf-8")
        first = re.search(r'<main>\s*<section[^>]*>\s*<div class="notice( warning)?">(.*?)</div>', page)
        outcome.first, outcome.alarming = outcome.out.splitlines()[0], bool(first[1])
        outcome.headline = re.findall("<dd>(.*?)</dd>", page)
        assert html.unescape(first[2]) == outcome.first
        return outcome, json.loads(Path("out/simulate/metrics.json").read_text(encoding="utf-8"))

    return run


@pytest.mark.parametrize(
    ("converter", "scenario", "opening", "state", "regulating"),
    [
        ("lab", {"power": "2 kW"}, "REGULATING.* for 2 kW asked", "run", True),
        ("lab", {"closed_loop": False}, "OPEN LOOP", "run", None),
        ("lab", {"event": [command(1e-3, "stop")]}, "STOPPED as asked", "idle", False),
        ("sst-lab", {"load_power": 500, "v_dc_ref": 240}, "REGULATING.*bus.* for 240 V asked", "run", True),
    ],
)
def test_a_run_that_did_what_was_asked_says_so(simulate, converter, scenario, opening, state, regulating):
    outcome, metrics = simulate(converter, {"duration": 8e-3} | scenario)
    assert re.match(opening, outcome.first) and not outcome.alarming and "warning" not in outcome.err
    assert (outcome.status, metrics["state"], metrics["regulating"]) == (0, state, regulating)


def test_a_start_during_the_ramp_down_is_reported_and_the_dead_converter_has_no_ripple(simulate):
    events = [command(2e-3, "stop"), command(2.3e-3, "start")]
    outcome, metrics = simulate("sst-lab", {"duration": 12e-3, "load_power": "2 kW", "event": events})
    assert re.match("NOT REGULATING.*idle.*START at 2.3 ms was ignored.*ramping down", outcome.first)
    assert (outcome.status, outcome.alarming, metrics["state"], metrics["regulating"]) == (
        0,
        True,
        "idle",
        False,
    )
    assert metrics["ignored_commands"] == [{"command": "start", "at": approx(2.3e-3), "state": "stop"}]
    assert outcome.headline[:2] == ["n/a", "n/a"] and re.search(r"Ripple of i_dc +n/a +n/a", outcome.out)


def test_a_run_that_ends_in_soft_start_says_so(simulate):
    outcome, metrics = simulate("lab", {"duration": 1.6e-3, "start": "precharged"})
    # At 15% of 10 A, 20 µF take 1.67 ms to gain 125 V. Then come 4 + N periods of 0.2 ms.
    assert "at least 3.267 ms" in outcome.first
    assert re.match("NOT REGULATING.*ended in soft start", outcome.first) and metrics["state"] == "soft_start"


def test_a_bus_that_never_comes_up_is_reported_with_the_state_and_with_sane_percentages(simulate):
    outcome, metrics = simulate("sst-lab", {"duration": 6e-3, "start": "black", "load_power": "200 kW"})
    assert re.match("NOT REGULATING.*in the soft start.*for 250 V asked", outcome.first)
    assert (metrics["state"], metrics["regulating"]) == ("run", False) and outcome.headline[0] == "n/a"
    # Cells between empty and their rated voltage cannot be further apart than that voltage.
    assert metrics["secondary_v_dc_mean"] < 25 and metrics["secondary_v_cell_max"] < 62.5
    assert metrics["secondary_cell_spread_pct"] < 100 and metrics["secondary_v_sigma_deviation_pct"] < 100


@pytest.mark.parametrize(("r_ac", "regulating"), [(1.0, True), (2.2, False)])
def test_regulating_follows_the_power_that_the_load_can_take(simulate, r_ac, regulating):
    c = mmc_mpc.load_converter("lab").circuit
    assert (c.v_dc**2 / (r_ac * c.r_ac) > 0.95 * c.power) is regulating
    outcome, metrics = simulate("lab", {"duration": 4e-3, "plant": {"r_ac": r_ac}})
    assert (metrics["state"], metrics["regulating"], outcome.alarming) == ("run", regulating, not regulating)


def test_a_zero_reference_is_not_held_by_gates_that_were_off(simulate):
    events = [command(1e-3, "stop"), command(3.4e-3, "start")]
    outcome, metrics = simulate("lab", {"duration": 4e-3, "power": 0, "event": events})
    assert abs(metrics["power"]) < 25 and (metrics["state"], metrics["regulating"]) == ("run", False)
    assert "the gates were off" in outcome.first


def test_each_ignored_command_is_listed_and_each_obeyed_one_is_not(simulate):
    events = [command(0.5e-3, "clear"), command(0.7e-3, "start"), {"at": 1e-3, "fault": "pin"}]
    events += [command(1.2e-3, "clear"), command(1.4e-3, "start"), {"at": 1.6e-3, "fault": "none"}]
    events += [command(1.8e-3, "clear"), command(2e-3, "start")]
    outcome, metrics = simulate("lab", {"duration": 6e-3, "event": events})
    ignored = [(each["command"], round(each["at"], 6), each["state"]) for each in metrics["ignored_commands"]]
    assert ignored == [
        ("clear", 0.5e-3, "run"),
        ("start", 0.7e-3, "run"),
        ("clear", 1.2e-3, "fault"),
        ("start", 1.4e-3, "fault"),
    ]
    assert [trip["tripped"] for trip in metrics["cleared_trips"]] == ["fault_pin"]
    assert outcome.first.startswith("REGULATING") and "CLEAR at 1.2 ms was ignored" in outcome.out


@pytest.mark.parametrize(("duration", "short"), [(2.5e-3, True), (2.6e-3, False)])
def test_a_run_needs_a_ramp_and_a_whole_window_after_its_last_change(simulate, duration, short):
    # 1 ms, and then 4 + N periods of 0.2 ms. An event that only feeds the watchdog changes nothing.
    events = [{"at": 1e-3, "power": 2400}, {"at": 2e-3}]
    outcome, metrics = simulate("lab", {"duration": duration, "event": events})
    assert metrics["too_short"] is outcome.alarming is short
    for text in (outcome.first, outcome.err):
        assert bool(re.search("too short to judge.*at least 2.6 ms", text)) is short


def test_a_change_that_ramps_is_over_only_at_its_end(simulate):
    outcome, _ = simulate("lab", {"duration": 3e-3, "event": [{"at": 1e-3, "v_dc": 245, "ramp": 1e-3}]})
    assert re.search("too short to judge.*at least 3.6 ms", outcome.first)


@pytest.mark.parametrize(
    ("converter", "settings"),
    [
        ("lab", SLOW),
        ("mvdc", {"circuit.cells_per_arm": 64, "circuit.c_cell": 800e-6}),
        (
            "sst-lab",
            {
                "modulator.f_ac": 500,
                "circuit.c_cell": 2e-4,
                "secondary.c_cell": 2e-4,
                "transformer.l_leakage": 290e-6,
                "transformer.l_magnetising": 0.1,
            },
        ),
    ],
    ids=["slow", "many cells", "slow transformer"],
)
def test_every_built_in_scenario_is_long_enough_to_judge(converter, settings):
    design = load_design(converter, settings)
    names = [*SCENARIOS, *(TRANSFORMER_SCENARIOS if converter.startswith("sst") else ())]
    for name in names:
        if converter.startswith("sst") and name in ("ac-short", "open-load"):  # of a load resistor
            continue
        if name == "service":  # which ends with a stop
            continue
        scenario = load_scenario(name, design.converter)
        assert scenario.duration > duration_to_judge(design, scenario), name


@pytest.mark.parametrize("name", ["default", "soft-start"])
def test_a_slow_converter_reaches_its_power_in_a_built_in_scenario(name):
    run = mmc_mpc.simulate("lab", settings=SLOW, scenario=name, engine="float", step="200 us")
    assert run.metrics["regulating"] and abs(run.metrics["power_error_pct"]) < 3


@pytest.mark.parametrize(
    ("converter", "scenario", "expected"),
    [
        (
            "sst",
            {"load_power": 1e5, "event": [{"at": 0.01, "power": 2e5}]},
            [r'event\[1\].power: .*"voltage"'],
        ),
        ("sst", {"v_dc_ref": 6100}, ['v_dc_ref: .*"power"']),
        ("sst", {"load_power": 1e5, "power": 2e5, "event": [{"at": 0.01, "mode": "power"}]}, []),
        (
            "sst",
            {"load_power": 1e5, "power": 2e5, "event": [{"at": 0.01, "mode": "power", "power": 1e5}]},
            ["power: "],
        ),
        (
            "lab",
            {"d_dc": 0.9, "event": [{"at": 0.01, "d_ac": 0.5}]},
            ["d_dc: .*closed", r"event\[1\].d_ac: "],
        ),
        ("lab", {"d_dc": 0.9, "event": [{"at": 0.01, "closed_loop": False}]}, []),
        ("lab", {"closed_loop": False, "d_ac": 0.5, "power": 1000}, ["power: .*d_ac is given"]),
        ("lab", {"event": [{"at": 0.01, "fault": "pin", "channel": "ap1"}]}, [r"event\[1\].channel: "]),
        ("lab", {"v_dc": 240, "plant": {"v_dc": 1.1}}, ["plant.v_dc: "]),
    ],
)
def test_a_key_that_never_acts_is_named_with_its_reason(converter, scenario, expected):
    design = load_design(converter)
    lines = list(idle_keys(design, load_scenario(scenario, design.converter)))
    assert len(lines) == len(expected) and all(map(re.match, expected, lines)), lines


def test_the_command_and_a_sweep_warn_of_such_a_key(simulate):
    scenario = {"duration": 2e-3, "v_dc_ref": 260}
    assert re.search('warning: .*v_dc_ref: .*"power"', simulate("sst-lab", scenario)[0].err)
    with pytest.warns(InputWarning, match='power: .*"voltage"'):
        loaded = {"duration": 1e-3, "load_power": 100}
        mmc_mpc.sweep("sst-lab", scenario=loaded, vary={"power": (0, 1000)}, draws=1, jobs=1)


@pytest.mark.parametrize("watchdog", [60e-6, 1.1e-3])
def test_the_watchdog_counts_from_time_zero(watchdog):
    run = mmc_mpc.simulate("lab", scenario={"duration": 2e-3, "watchdog": watchdog}, engine="float")
    assert (run.metrics["tripped"], run.metrics["trip_time"]) == ("watchdog", approx(watchdog, abs=0.5e-6))


def test_a_plant_that_is_wrong_from_the_start_trips_at_time_zero_and_numpy_is_silent():
    scenario = {"duration": 2e-3, "start": "black", "plant": {"v_cell": {"all": 0}}}
    with warnings.catch_warnings(action="error"):
        metrics = mmc_mpc.simulate("sst-lab", scenario=scenario, engine="float").metrics
    assert (metrics["tripped"], metrics["trip_time"], metrics["state"]) == ("cell_undervoltage", 0, "fault")


def test_a_sweep_counts_the_runs_that_regulate_and_takes_another_as_its_worst(cli):
    Path("s.toml").write_text('duration = "3 ms"')
    outcome = cli("sweep", "lab", "--scenario", "s.toml", "--vary", "r_ac=1:4", "--grid", "2", "--jobs", "1")
    assert outcome.status == 0 and outcome.out.startswith("Regulating: 1 of 2 with enhanced. Trips: 0 of 2")
    assert "Over 50% from the reference: 1 of 2" in outcome.out
    rows = csv.DictReader(Path("out/sweep/sweep.csv").read_text(encoding="utf-8").splitlines())
    assert [(row["state"], row["regulating"]) for row in rows] == [("run", "True"), ("run", "False")]
    assert "r_ac = 4" in Path("out/sweep/worst-enhanced.toml").read_text(encoding="utf-8")


def test_a_sweep_gives_no_figures_of_runs_that_ended_idle(cli):
    Path("s.toml").write_text(toml_document({"duration": 4e-3, "event": [command(1e-3, "stop")]}))
    outcome = cli("sweep", "lab", "--scenario", "s.toml", "--draws", "2", "--jobs", "1")
    assert "Ended in the state idle: 2 of 2" in outcome.out
    assert re.search(r"Ripple of i_dc +enhanced +n/a +n/a +n/a", outcome.out)
