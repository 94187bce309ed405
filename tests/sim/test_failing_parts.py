"""Ramps, shorts, leaks and saturation against algebra. `test_ngspice.py` compares each with a simulator."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from sim.built_in_scenarios import TRANSFORMER_SCENARIOS, real_plants
from sim.hardware import SATURATED_SHARE
from sim.references import idle_keys
from sim.scenario_reader import load_scenario

NEVER_STARTS = {"at": 0, "command": "stop"}


def test_a_source_ramps_in_a_straight_line_from_wherever_it_is(play):
    events = [{"at": 1e-4, "v_dc": 270, "ramp": 4e-4}, {"at": 3e-4, "v_dc": 240, "ramp": 1e-4}]
    w = play("lab", {"duration": 6e-4, "event": events}).waveforms
    assert w["v_dc"] == pytest.approx(np.interp(w["t"], [1e-4, 3e-4, 4e-4], [250, 260, 240]), abs=0.01)


def test_a_load_resistor_ramps(play):
    w = play("lab", {"duration": 2e-3, "event": [{"at": 1e-3, "r_ac": 24, "ramp": 5e-4}]}).waveforms
    ohms = (w["load_power"] / w["i_ac_squared"])[900:]
    assert ohms == pytest.approx(np.interp(w["t"][900:], [1e-3, 1.5e-3], [16, 24]), abs=8 / 256)


def test_a_bus_load_that_ramps_empties_its_capacitor_as_a_gaussian(play):
    ramp = {"at": 0, "load_power": 2500, "ramp": 1e-3}
    run = play("sst-lab", {"duration": 1e-3, "load_power": 0, "event": [NEVER_STARTS, ramp]})
    w, rate = run.waveforms, 2500 / 250**2 / run.design.rating.c_bus
    assert w["secondary_v_dc"] == pytest.approx(250 * np.exp(-rate * w["t"] ** 2 / 2e-3), rel=1e-3)


def test_a_leak_starts_at_its_event_in_its_own_cell(play):
    leak = {"at": 1e-3, "leakage": {"secondary_an2": "1 kohm"}}
    w = play("sst-lab", {"duration": 3e-3, "event": [NEVER_STARTS, leak]}).waveforms
    expected = np.full_like(w["secondary_v_cell"], 62.5)
    expected[:, 1, 1] *= np.exp(-np.maximum(w["t_cell"] - 1e-3, 0) / (1e3 * 20e-6))
    assert w["secondary_v_cell"] == pytest.approx(expected, rel=1e-3)
    assert w["v_cell"] == pytest.approx(62.5)


@pytest.mark.parametrize(
    ("name", "scenario", "cause", "channel"),
    [
        ("mvdc", "dc-short", "dc_undervoltage", "v_dc"),
        ("sst-lab", "dc-short", "dc_undervoltage", "secondary_v_dc"),
        ("lab", "cell-short", "cell_undervoltage", "ap1"),
        ("lab", "switch-open", "cell_overvoltage", "ap1"),
    ],
)
def test_a_failed_part_trips_and_is_named(play, name, scenario, cause, channel):
    metrics = play(name, scenario).metrics
    assert (metrics["tripped"], metrics["trip_channel"]) == (cause, channel)


def test_a_short_of_the_secondarys_bus_does_not_reach_the_primary(play):
    w = play("sst", "dc-short").waveforms
    after = w["t"] > 6.1e-3
    assert abs(w["secondary_i_dc"][after]).max() > 5 * 83 and abs(w["i_dc"][after]).max() < 1.1 * 83


@pytest.mark.parametrize("fault", ["dc_short", "cell_short", "switch_open"])
def test_a_repaired_converter_runs_again(play, fault):
    events = [{"at": 1e-3, "fault": fault, "channel": "ap1"}, {"at": 1.2e-3, "fault": "none"}]
    events += [{"at": 3.1e-3, "command": command} for command in ("block", "stop", "clear")]
    metrics = play("lab", {"duration": 9e-3, "event": [*events, {"at": 3.3e-3, "command": "start"}]}).metrics
    # The cell that was shorted is still empty.
    assert metrics["tripped"] == ("cell_undervoltage" if fault == "cell_short" else None)
    assert metrics["regulating"] == (fault != "cell_short")


def test_beyond_the_knee_the_magnetising_current_rises_as_the_lower_inductance_says(play):
    scenario, settings = {"duration": 3e-3, "power": 0}, {"transformer.i_magnetising_max": 8}
    linear = play("sst-lab", scenario, settings).waveforms["i_magnetising"][-400:]
    knee = 0.97 * np.ptp(linear) / 2
    bent = play("sst-lab", scenario | {"plant": {"i_saturation": knee}}, settings).waveforms["i_magnetising"]
    inner = np.clip(bent[-400:], -knee, knee)
    flux = inner + (bent[-400:] - inner) * SATURATED_SHARE
    assert np.ptp(bent[-400:]) > 1.5 * np.ptp(linear)
    assert np.ptp(flux) == pytest.approx(np.ptp(linear), rel=0.01)


@pytest.mark.parametrize("name", ["sst-lab", pytest.param("sst", marks=pytest.mark.long)])
@pytest.mark.parametrize("scenario", ["reversal", "black-start"])
def test_the_flux_stays_under_a_knee_at_1_3_times_its_peak(play, name, scenario):
    design = Design(load_converter(name))
    given = TRANSFORMER_SCENARIOS[scenario](design.converter) | real_plants(design.converter)
    knee = given["plant"]["i_saturation"] = 1.3 * design.rating.i_magnetising
    metrics = play(name, given).metrics
    assert metrics["regulating"] and metrics["i_magnetising_peak"] < knee


@pytest.mark.parametrize(
    ("name", "event", "message"),
    [
        ("lab", {"fault": "cell_short"}, "needs a cell"),
        ("sst", {"fault": "switch_open", "channel": "secondary"}, "needs a cell"),
        ("lab", {"fault": "dc_short", "channel": "secondary"}, "channel: use"),
        ("lab", {"leakage": {"ap5": 1e3}}, r"event\[1\].leakage.ap5: no such cell"),
        ("lab", {"leakage": {"secondary_ap1": 1e3}}, "no such cell"),
        ("sst", {"leakage": {"secondary_ap9": 1e3}}, "secondary_ap1 to secondary_bn8"),
        ("lab", {"leakage": {"all": 1}}, "at least 10 ohm"),
        ("lab", {"v_dc": 240, "ramp": -1}, "ramp"),
    ],
)
def test_an_impossible_failure_is_refused(name, event, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"event": [{"at": 1e-3, **event}]}, load_converter(name))


@pytest.mark.parametrize("event", [{"power": 0, "ramp": 1e-3}, {"switch": "bypass"}])
def test_a_detail_that_cannot_act_is_named(event):
    design = Design(load_converter("lab"))
    (line,) = idle_keys(design, load_scenario({"event": [{"at": 1e-3, **event}]}, design.converter))
    assert line.startswith(f"event[1].{[*event][-1]}: has no effect")
