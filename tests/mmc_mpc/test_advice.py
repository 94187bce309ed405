"""A message that says to raise or lower something gives a number, and the number works."""

import re

import pytest

import mmc_mpc
from controller_dsp.quantities import parse_quantity
from mmc_mpc.designs import load_design
from mmc_mpc.metric_text import reach_text
from mmc_mpc.sweeping.summary import verdicts
from sim.recorder import Recorder


def advised(lead, text, unit):
    return parse_quantity(re.search(rf"{lead} ([\d.]+ \w?{unit})\b", str(text))[1], unit)


def refusal(design, duration, step, gate_log=False):
    with pytest.raises(mmc_mpc.InputError) as caught:
        Recorder(design, duration, step, gate_log=gate_log)
    return str(caught.value)


@pytest.fixture(scope="module")
def lab():
    return load_design("lab")


def test_too_many_rows(lab):
    text = refusal(lab, 1.234, 1e-8)
    step, duration = advised("raise it to", text, "s"), advised("duration to", text, "s")
    assert Recorder(lab, 1.234, step, gate_log=False).step == pytest.approx(130e-9)
    assert Recorder(lab, duration, 1e-8, gate_log=False).rows == 10_000_000


def test_no_step_is_advised_that_would_be_refused(lab):
    assert "raise" not in refusal(lab, 1000, 1e-6)


def test_too_long_a_gate_log(lab):
    duration = advised("shorten the run to", refusal(lab, 40, 5e-6, gate_log=True), "s")
    Recorder(lab, duration, 5e-6, gate_log=True)
    assert "gate log" in refusal(lab, 1.01 * duration, 5e-6, gate_log=True)


def test_a_reference_out_of_reach():
    scenario = {"duration": "4 ms", "plant": {"r_ac": 2}}
    metrics = mmc_mpc.simulate("lab", scenario=scenario, engine="float").metrics
    text = reach_text(metrics)
    assert advised("Ask for less than", text, "W") == pytest.approx(metrics["power"], rel=1e-3)
    rise = 1 + int(re.search(r"raise v_dc by (\d+)%", text)[1]) / 100
    rated = mmc_mpc.load_converter("lab").circuit.v_dc
    again = mmc_mpc.simulate(
        "lab", settings={"circuit.v_dc": rise * rated}, scenario=scenario, engine="float"
    )
    assert metrics["power_error_pct"] < -10 and abs(again.metrics["power_error_pct"]) < 3


def test_a_sweep_too_short_to_judge():
    def said(duration):
        study = mmc_mpc.sweep("lab", laws=["paper"], scenario={"duration": duration}, draws=1, jobs=1)
        return " ".join(text for text, _ in verdicts(study))

    assert "Too short" not in said(advised("duration to", said(4e-4), "s"))
