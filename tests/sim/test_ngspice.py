"""The plant against ngspice, with both under the same gates."""

import numpy as np
import pytest

from controller_dsp.converter import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from sim import ngspice
from sim.run import run
from sim.scenario import load_scenario

IDEAL = {"modulator.dead_time": 0}
UNEQUAL = {"plant": {"c_cell_spread": 0.1}}
EVERYTHING = {
    "plant": {"c_cell_spread": 0.1, "l_arm": 1.3, "r_dc": 2, "leakage": {"an2": 100}},
    "event": [{"at": 0.45e-3, "v_dc": 252}],
}


def closed_loop(name, settings, scenario, periods=4, **options):
    design = Design(load_converter(name, {"control.law": "paper"} | settings))
    duration = periods / design.converter.modulator.f_ac
    return run(design, load_scenario({"duration": duration} | scenario, design.converter), "fixed", **options)


def mean_and_harmonics(i_dc, periods):
    return i_dc.mean(), 200 * abs(np.fft.rfft(i_dc)[[2 * periods, 4 * periods]]) / i_dc.sum()


@pytest.mark.parametrize(
    ("name", "settings", "scenario"),
    [
        pytest.param("lab", IDEAL, {}, id="lab, ideal switches"),
        pytest.param("lab", {}, UNEQUAL, id="lab, dead time and unequal capacitors"),
        pytest.param("mvdc", IDEAL, {}, id="mvdc, ideal switches", marks=pytest.mark.long),
        pytest.param(
            "mvdc", {}, UNEQUAL, id="mvdc, dead time and unequal capacitors", marks=pytest.mark.long
        ),
        pytest.param("lab", {}, EVERYTHING, id="lab, leakage and a step of v_dc", marks=pytest.mark.long),
    ],
)
def test_the_plant_agrees_with_ngspice(require_tool, name, settings, scenario):
    require_tool("ngspice")
    ours = closed_loop(name, settings, scenario)
    # ngspice finds the end of a diode's current only to within a step, and lab has just 2 µH.
    theirs = ngspice.replay(ours, max_step=10e-9 if name == "lab" and settings != IDEAL else 50e-9)
    # The first two of the four periods ramp the power up.
    last_two = slice(len(theirs["i_dc"]) // 2, None)
    mean, harmonics = mean_and_harmonics(ours.waveforms["i_dc"][last_two], 2)
    their_mean, their_harmonics = mean_and_harmonics(theirs["i_dc"][last_two], 2)
    differences = (
        100 * abs(mean / their_mean - 1),
        abs(harmonics - their_harmonics).max(),
        100 * abs(ours.waveforms["v_cell"] / theirs["v_cell"] - 1).max(),
    )
    print("mean i_dc {:.3f}%, harmonics {:.3f} points, cells {:.3f}%".format(*differences))

    assert ours.metrics["tripped"] is None and mean > 0.7 * ours.design.circuit.i_base
    assert differences[0] < 0.5 and differences[1] < 0.3 and differences[2] < 0.2


@pytest.mark.long
def test_the_open_loop_netlist_has_the_ripple_of_the_averaged_model(require_tool):
    require_tool("ngspice")
    vectors = ngspice.solve(ngspice.open_loop_netlist(Design(load_converter("mvdc")), 1.6e-3))
    i_dc = np.interp(np.arange(1.2e-3, 1.6e-3, 1e-8), vectors["time"], vectors["i(vi_dc)"])
    mean, harmonics = mean_and_harmonics(i_dc, 1)

    assert mean == pytest.approx(81.3, abs=0.4)
    assert harmonics == pytest.approx([18.75, 19.95], abs=0.5)


def test_a_netlist_that_ngspice_refuses_is_a_tool_error(require_tool):
    require_tool("ngspice")
    with pytest.raises(ToolError, match="ngspice did not finish"):
        ngspice.solve("* two sources in parallel\nV1 a 0 1\nV2 a 0 2\n.tran 1 2\n.end\n")


def test_a_missing_ngspice_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="apt install ngspice"):
        ngspice.solve("")


@pytest.mark.parametrize(
    ("scenario", "gate_log", "message"),
    [({}, False, "no gate log"), ({"event": [{"at": 1e-4, "r_ac": 20}]}, True, "constant load")],
)
def test_a_run_that_cannot_be_replayed_is_refused(scenario, gate_log, message):
    with pytest.raises(InputError, match=message):
        ngspice.netlist(closed_loop("lab", {}, scenario, periods=1, gate_log=gate_log))
