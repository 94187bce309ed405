"""Faults, soft start and changes of mode, with the plant attached."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.laws.base import Duties, Law
from sim.run import run
from sim.scenario_reader import load_scenario

BOTH = pytest.mark.parametrize("name", ["mvdc", "lab"])
LAWS = pytest.mark.parametrize("law", ["enhanced", "paper"])


@BOTH
@pytest.mark.parametrize(
    ("scenario", "cause", "channel"),
    [
        ("ac-short", "ac_overcurrent", "i_ac"),
        ("dc-surge", "dc_overvoltage", "v_dc"),
        ("dc-sag", "dc_undervoltage", "v_dc"),
        ("stuck-sensor", "adc_stuck", "i_dc"),
        ("lost-adc", "adc_lost", None),
        ("fault-pin", "fault_pin", None),
    ],
)
def test_a_fault_trips_with_its_cause_and_every_gate_stays_off(play, name, scenario, cause, channel):
    result = play(name, scenario)
    metrics, w = result.metrics, result.waveforms
    assert (metrics["tripped"], metrics["trip_channel"]) == (cause, channel)
    assert metrics["trip_time"] > result.scenario.event[0].at
    assert w["gate_cycle"][-1] <= round(metrics["trip_time"] * 1e8) + 1
    assert not w["gate_insert"][-1].any() and not w["gate_bypass"][-1].any()
    assert metrics["v_cell_max"] < result.design.converter.limits["v_cell_max"]


@BOTH
def test_an_open_load_ends_in_regulation(play, name):
    result = play(name, "open-load")
    assert result.metrics["tripped"] is None
    assert result.waveforms["v_sigma"][-1000:] == pytest.approx(result.design.circuit.v_dc, rel=0.01)


@BOTH
@LAWS
def test_soft_start_charges_the_cells_from_half_with_little_current(play, name, law):
    result = play(name, "soft-start", {"control.law": law}, gate_log=False)
    w, c = result.waveforms, result.design.circuit
    charging = np.argmax(w["i_ac_ref"] != 0)
    assert w["v_cell0"] == pytest.approx(c.v_dc / (2 * c.cells_per_arm))
    assert w["v_sigma"][charging] > 0.98 * c.v_dc
    assert abs(w["i_dc"][:charging]).max() < 1.5 * c.i_base
    # Under load the switching ripple alone passes that on `lab`, so from there on it is averaged out.
    slot = round(1e6 / result.design.converter.f_slot)
    assert abs(np.convolve(w["i_dc"], np.ones(slot) / slot)).max() < 1.5 * c.i_base
    assert result.metrics["tripped"] is None and result.metrics["power"] > 0.9 * c.power


@BOTH
@LAWS
def test_opening_and_closing_the_loop_draws_no_more_current_than_either_mode_does(play, name, law):
    events = [{"at": 6e-3, "closed_loop": False}, {"at": 12e-3, "closed_loop": True}]
    result = play(name, {"duration": 18e-3, "event": events}, {"control.law": law}, gate_log=False)
    i_dc = np.convolve(result.waveforms["i_dc"], np.ones(25) / 25, "same")
    steady = np.concatenate([i_dc[4000:6000], i_dc[10_000:12_000]])
    assert result.metrics["tripped"] is None
    assert i_dc[6000:17_900].max() < steady.max() + 0.25 * result.design.circuit.i_base


def test_a_law_whose_duties_are_not_finite_is_reported_as_diverged():
    class Overflowing(Law):
        def datapath(self, g, s):
            grown = g.state("grown", 1, initial=1)
            grown.update(g.select(s.active, grown * 3, 1))
            return Duties(1 + (grown - grown), 0.0)

    converter = load_converter("mvdc")
    result = run(Design(converter, Overflowing), load_scenario({"duration": 2e-3}, converter), "float")
    assert result.metrics["tripped"] == "diverged"
