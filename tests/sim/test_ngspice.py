"""The plant against ngspice, with both under the same gates."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from sim import ngspice
from sim.built_in_scenarios import real_parts
from sim.run import run
from sim.scenario_reader import load_scenario
from tests.transformers import UNEQUAL as TRANSFORMER

ALLOWED_PCT = 0.2  # of the rated current, between two waveforms of i_dc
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


def open_loop(name, plant, **scenario):
    """Three short periods, in which the current rises to rated. No real part changes the gates."""
    design = Design(load_converter(name, {"control.law": "open", "modulator.f_ac": "12.5 kHz"}))
    scenario = {"duration": 240e-6, "plant": plant, **scenario}
    return run(design, load_scenario(scenario, design.converter), "fixed")


def distance_pct(ours, theirs):
    """The RMS difference of the DC currents' means over each microsecond, in percent of rated."""
    return 100 * np.sqrt(np.mean((ours.waveforms["i_dc"] - theirs["i_dc"]) ** 2)) / ours.design.circuit.i_base


def assert_only_the_whole_plant_agrees(name, plant, omissions, max_step, **scenario):
    ours = open_loop(name, plant, **scenario)
    theirs = ngspice.replay(ours, max_step=max_step)
    # Over 10 µs, since the record of a cell is a straight line from one sample to the next.
    cells = 100 * abs((ours.waveforms["v_cell"] / theirs["v_cell"] - 1).reshape(24, 10, -1).mean(1)).max()
    lacking = {part: open_loop(name, plant | change, **scenario) for part, change in omissions.items()}
    apart = {part: distance_pct(other, theirs) for part, other in lacking.items()}
    print(f"i_dc {distance_pct(ours, theirs):.3f}%, cells {cells:.3f}%; i_dc without", end=" ")
    print(", ".join(f"{part} {distance:.2f}%" for part, distance in apart.items()))

    assert ours.metrics["tripped"] is None and ours.waveforms["i_dc"].max() > ours.design.circuit.i_base / 2
    assert distance_pct(ours, theirs) < ALLOWED_PCT and cells < 0.05
    for part, other in lacking.items():
        np.testing.assert_array_equal(other.waveforms["gate_cycle"], ours.waveforms["gate_cycle"])
        assert apart[part] > 2 * ALLOWED_PCT, part
    return ours.waveforms, theirs


# What each part sets, and the plant that lacks it. A skew needs a delay that is at least as long.
PARTS = {
    "node": (["node_capacitance"], {"node": {"node_capacitance": 0}}),
    "delay": (
        ["driver_delay", "driver_skew"],
        {"delay": {"driver_delay": 10e-9}, "skew": {"driver_skew": 0}},
    ),
    "drop": (["conduction_drop"], {"drop": {"conduction_drop": 0}}),
}


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        pytest.param(
            name, parts, marks=[] if (name, parts) == ("lab", "node delay drop") else pytest.mark.long
        )
        for name in ("lab", "mvdc")
        for parts in ("node", "delay", "drop", "node delay drop")
    ],
)
def test_real_switches_agree_with_ngspice_and_each_part_matters(require_tool, name, parts):
    require_tool("ngspice")
    real = real_parts(load_converter(name))
    plant = {key: real[key] for part in parts.split() for key in PARTS[part][0]}
    omissions = {label: change for part in parts.split() for label, change in PARTS[part][1].items()}
    # lab's nodes ring with its arms at a radian in 12 ns, and ngspice's step must follow that.
    assert_only_the_whole_plant_agrees(name, plant, omissions, {"lab": 2e-9, "mvdc": 5e-9}[name])


@pytest.mark.parametrize(
    ("impedance", "max_step"),
    [
        ({"r_source": 0.3, "l_source": 10e-6, "c_bus": 20e-6}, 5e-9),
        pytest.param({"r_source": 0.3, "c_bus": 20e-6}, 1e-9, marks=pytest.mark.long),
        pytest.param({}, 2e-9, marks=pytest.mark.long),
    ],
    ids=["R, L and C", "R and C", "stiff"],
)
def test_the_source_and_the_first_voltages_agree_with_ngspice_and_each_matters(
    require_tool, impedance, max_step
):
    require_tool("ngspice")
    plant = {"source_ripple": 0.01, "source_ripple_frequency": 7e3, "v_cell": {"ap2": 64, "an1": 61}}
    omissions = {"ripple": {"source_ripple": 0}, "v_cell": {"v_cell": {}}}
    omissions |= {key: {key: value / 2} for key, value in impedance.items()}
    step = [{"at": 150e-6, "v_dc": 252}]
    ours, theirs = assert_only_the_whole_plant_agrees(
        "lab", plant | impedance, omissions, max_step, event=step
    )
    assert ours["v_dc"] == pytest.approx(theirs["v_dc"], abs=0.01)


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


@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param({"power": -2500, "plant": {"c_cell_spread": 0.1, "l_leakage": 1.3}}, id="two sources"),
        pytest.param({"load": "constant_power", "load_power": 1000}, id="a bus", marks=pytest.mark.long),
        pytest.param(
            {"start": "black", "load_power": 600}, id="the secondary's diodes", marks=pytest.mark.long
        ),
    ],
)
def test_the_transformer_agrees_with_ngspice(require_tool, scenario):
    require_tool("ngspice")
    design = Design(load_converter("sst-lab", TRANSFORMER | {"modulator.f_ac": "10 kHz"}))
    ours = run(design, load_scenario({"duration": 400e-6} | scenario, design.converter), "fixed")
    theirs = ngspice.replay(ours)
    assert ours.metrics["tripped"] is None and ours.metrics["i_ac_peak"] > 5
    for side in design.sides:
        bases = side.converter.ratings
        for name, allowed_pct in (("i_dc", 0.5), ("i_ac", 0.5), ("v_dc", 0.05), ("v_cell", 0.1)):
            error = ours.waveforms[side.prefix + name] - theirs[side.prefix + name]
            distance = 100 * np.sqrt(np.mean(error**2)) / bases[name]
            print(f"{side.prefix}{name} {distance:.3f}%", end=" ")
            assert distance < allowed_pct


def assert_agrees_only_with(change, converter, settings, scenario, allowed_pct=0.5):
    """``change`` is a part of ``scenario``, and the run without it must be far from ngspice's with it."""
    design = Design(load_converter(converter, settings))
    ours, lacking = (
        run(design, load_scenario(given, design.converter), "fixed")
        for given in (scenario | change, scenario)
    )
    theirs, distances = ngspice.replay(ours, max_step=2e-9 if converter == "lab" else 10e-9), {}
    for side in design.sides:
        for name, rated in side.converter.ratings.items():
            expected = theirs[side.prefix + name]
            # A fault's current can be many times rated.
            base = max(rated, abs(expected).max())
            errors = (result.waveforms[side.prefix + name] - expected for result in (ours, lacking))
            distances[side.prefix + name] = [100 * np.sqrt(np.mean(error**2)) / base for error in errors]
    near, far = np.max(list(distances.values()), axis=0)
    print(f"{near:.3f}% with it, {far:.2f}% without")
    assert near < allowed_pct < far / 2, distances


SOFT_SOURCE = {"r_source": 0.3, "l_source": 10e-6, "c_bus": 20e-6}
FAILURES = {
    "a shorted cell": [{"at": 180e-6, "fault": "cell_short", "channel": "an2"}],
    "an open insert switch": [{"at": 150e-6, "fault": "switch_open", "channel": "ap1"}],
    "an open bypass switch": [{"at": 150e-6, "fault": "switch_open", "channel": "bn3", "switch": "bypass"}],
    "a short of the bus that ends": [{"at": 150e-6, "fault": "dc_short"}, {"at": 156e-6, "fault": "none"}],
    "a leak": [{"at": 100e-6, "leakage": {"bp4": 8}}],
    "a ramp that another cuts short": [
        {"at": 100e-6, "v_dc": 280, "ramp": 200e-6},
        {"at": 180e-6, "v_dc": 250, "ramp": 40e-6},
    ],
}


@pytest.mark.long
@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_of_a_single_converter_agrees_with_ngspice(require_tool, failure):
    require_tool("ngspice")
    settings = {"control.law": "open", "modulator.f_ac": "12.5 kHz"}
    scenario = {"duration": 240e-6, "plant": SOFT_SOURCE}
    assert_agrees_only_with({"event": FAILURES[failure]}, "lab", settings, scenario)


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        {"plant": {"i_saturation": 0.2}},
        {"event": [{"at": 330e-6, "fault": "dc_short", "channel": "secondary"}]},
        {"event": [{"at": 200e-6, "load_power": 2500, "ramp": 150e-6}]},
    ],
    ids=["saturation", "a short of the secondary's bus", "a load that ramps"],
)
def test_a_failure_of_a_transformer_agrees_with_ngspice(require_tool, change):
    require_tool("ngspice")
    settings = TRANSFORMER | {"modulator.f_ac": "10 kHz", "transformer.i_magnetising_max": 10}
    assert_agrees_only_with(change, "sst-lab", settings, {"duration": 400e-6, "load_power": 1000})
