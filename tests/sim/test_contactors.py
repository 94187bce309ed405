"""Precharge and contactors, on a single converter and on a transformer."""

import numpy as np
import pytest
from pytest import approx

from controller_dsp.description.reader import load_converter
from controller_dsp.errors import InputError
from sim.scenario_reader import load_scenario
from tests.transformers import UNEQUAL

OHMS, DELAY = 50, 0.5e-3
FITTED = {"contactors.r_precharge": OHMS, "contactors.delay": DELAY}


def first(waveforms, flag):
    return waveforms["t"][np.argmax(waveforms[flag])]


def test_the_cells_charge_as_through_a_resistor_before_the_main_contactor_closes(play):
    result = play("lab", {"start": "dead", "duration": 0.02}, FITTED)
    w = result.waveforms
    # Two legs in parallel, each of eight cells in series.
    tau, closes = (OHMS + 0.2) * 2 * 20e-6 / 8, first(w, "contactor_main")
    since = np.maximum(w["t"] - first(w, "contactor_precharge") - DELAY, 0)
    early = w["t"] < closes
    assert w["v_sigma"][early] == approx(125 * -np.expm1(-since[early] / tau), abs=0.5)
    gates = first(w, "running")
    assert closes + DELAY < gates and not w["contactor_precharge"][w["t"] > gates].any()
    assert abs(w["i_dc"][(w["t"] > closes) & (w["t"] < gates)]).max() < 1
    assert result.metrics["regulating"]


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_resistor_that_is_not_the_files_leaves_no_inrush(play, factor):
    scenario = {"start": "dead", "duration": 0.03, "plant": {"r_precharge": factor}}
    w = play("lab", scenario, FITTED | {"contactors.r_precharge": 200}).waveforms
    closing = (w["t"] > first(w, "contactor_main")) & (w["t"] < first(w, "running"))
    assert closing.any() and abs(w["i_dc"][closing]).max() < 2.5


def test_a_charged_start_runs_from_time_zero_as_without_contactors(play):
    with_them, without = (play("lab", {"duration": 3e-3}, given) for given in (FITTED, {}))
    assert with_them.waveforms["running"].all()
    assert with_them.metrics["power"] == approx(without.metrics["power"], rel=0.002)
    assert "contactor_main" not in without.waveforms


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"event": [{"at": 0, "fault": "contactor_open"}]}, "contactor_open"),
        ({"event": [{"at": 0, "fault": "contactor_welded"}]}, "contactor_welded"),
        ({"plant": {"r_precharge": 100}}, "precharge_failed"),
        ({"plant": {"leakage": {"all": 20}}}, "precharge_failed"),
        ({"v_dc": "50%"}, "dc_undervoltage"),
    ],
)
def test_a_start_that_goes_wrong_is_named_and_switches_nothing(play, scenario, cause):
    result = play("lab", {"start": "dead", "duration": 0.02, **scenario}, FITTED)
    w = result.waveforms
    assert result.metrics["tripped"] == cause and not w["running"].any()
    assert w["contactor_main"].any() == (cause == "contactor_open")
    assert not w["contactor_main"][-1] and not w["contactor_precharge"][-1]


def test_a_weld_shows_once_the_contactor_should_have_opened(play):
    events = [{"at": 1e-3, "fault": "contactor_welded"}, {"at": 2e-3, "command": "stop"}]
    result = play("lab", {"duration": 6e-3, "event": events}, FITTED)
    told = first({"t": result.waveforms["t"], "open": ~result.waveforms["contactor_main"]}, "open")
    assert result.metrics["tripped"] == "contactor_welded"
    assert told + DELAY < result.metrics["trip_time"] < told + 3 * DELAY


def test_after_a_trip_the_cells_may_drain_and_a_start_charges_them_again(play):
    events = [
        {"at": 1e-3, "fault": "cell_short", "channel": "ap1"},
        {"at": 2e-3, "fault": "none", "leakage": {"all": 50}},
        {"at": 9e-3, "leakage": {"all": 1e9}, "command": "clear"},
        {"at": 9.1e-3, "command": "start"},
    ]
    result = play("lab", {"duration": 0.025, "event": events}, FITTED)
    assert result.waveforms["v_sigma"].min() < 2
    assert result.metrics["cleared_trips"][0]["tripped"] == "cell_undervoltage"
    assert result.metrics["regulating"]


@pytest.mark.parametrize("load", ["source", "resistive"])
def test_a_transformer_starts_from_dead_onto_a_source_or_an_empty_bus(play, load):
    result = play("sst-lab", {"start": "dead", "load": load, "duration": 0.04}, UNEQUAL | FITTED)
    w = result.waveforms
    charging = w["t"] < min(first(w, "contactor_main"), first(w, "secondary_contactor_main"))
    # The secondary's resistor is the same per unit.
    peak = 500 / (4 * OHMS) * (load == "source")
    assert w["secondary_i_dc"][charging].max() == approx(peak, abs=0.1)
    assert result.metrics["regulating"]


def test_the_side_whose_contactor_drops_out_is_named(play):
    event = {"at": 1e-3, "fault": "contactor_open", "channel": "secondary"}
    metrics = play("sst-lab", {"duration": 2e-3, "event": [event]}, FITTED).metrics
    assert (metrics["tripped"], metrics["trip_channel"]) == ("contactor_open", "secondary_v_dc")
    assert metrics["trip_time"] == approx(1e-3, abs=1e-7)


def test_what_needs_contactors_is_refused_without_them():
    with pytest.raises(InputError, match=r"start: .dead. needs contactors"):
        load_scenario({"start": "dead"}, load_converter("lab"))
    with pytest.raises(InputError, match=r"secondary.contactors: needs the table"):
        load_converter("sst", {"secondary.contactors.r_precharge": 100})
    with pytest.raises(InputError, match=r"r_precharge: the inrush would trip; use at least 7\.0"):
        load_converter("lab", FITTED | {"contactors.r_precharge": 1})
    with pytest.raises(InputError, match=r"secondary.contactors.r_precharge: the inrush"):
        load_converter("sst-lab", FITTED | {"secondary.contactors.r_precharge": 1})
