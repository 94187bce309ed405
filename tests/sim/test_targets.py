"""What the laws must achieve in closed loop. The long variants repeat it on the Verilog."""

import numpy as np
import pytest

from benchmarks.other_converters import draw

ENGINES = ["fixed", pytest.param("rtl", marks=pytest.mark.long)]
# From a conversion to the gates as in the earlier releases, whose cores took 550 ns less of it.
SAME_TOTAL_DELAY = {"sensors.delay": "250 ns"}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "scenario", "harmonic", "distortion", "deviation"),
    [("mvdc", "default", 0.15, 0.5, 0.1), ("lab", "step-up", 0.3, 2, 2)],
)
def test_enhanced_law_through_a_power_step(play, engine, name, scenario, harmonic, distortion, deviation):
    metrics = play(name, scenario, engine=engine).metrics
    assert max(metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"]) <= harmonic
    assert metrics["i_dc_distortion_pct"] <= distortion
    assert metrics["v_sigma_deviation_pct"] <= deviation
    assert abs(metrics["power_error_pct"]) <= 0.5
    assert metrics["settling_periods"] <= 5


def test_the_processors_latency_is_all_that_adds_to_labs_distortion(play):
    assert play("lab", "step-up", SAME_TOTAL_DELAY).metrics["i_dc_distortion_pct"] <= 1.5


@pytest.mark.parametrize("seed", range(8))
def test_enhanced_law_on_other_converters_with_wrong_parts(play, seed):
    settings, scenario = draw(seed)
    metrics = play("mvdc", scenario, settings, gate_log=False).metrics
    assert metrics["tripped"] is None
    assert max(metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"]) <= 0.5


@pytest.mark.parametrize("cells", [2, 3, 33, 64])
def test_any_number_of_cells_regulates(play, cells):
    settings = {"circuit.cells_per_arm": cells, "circuit.c_cell": 12.5e-6 * cells}
    metrics = play(
        "mvdc", {"duration": (cells + 15) * 4e-4, "power": 450e3}, settings, gate_log=False
    ).metrics
    assert metrics["tripped"] is None
    assert abs(metrics["power_error_pct"]) < 1 and metrics["v_sigma_deviation_pct"] < 0.5


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("load", [0, 0.05, 0.2, 0.38, 0.7])
def test_enhanced_law_is_steady_at_any_load(play, name, load):
    rated = {"mvdc": 500e3, "lab": 2500}[name]
    metrics = play(name, {"power": load * rated}, gate_log=False).metrics
    assert metrics["tripped"] is None
    assert metrics["power"] == pytest.approx(load * rated, rel=0.01, abs=1e-4 * rated)
    assert metrics["v_sigma_deviation_pct"] < {"mvdc": 0.1, "lab": 1}[name]
    assert metrics["cell_spread_pct"] < 1


def test_enhanced_law_leaves_a_long_saturation_as_fast_as_a_short_one(play):
    """The load's resistance rises until the duty runs out, and later falls back."""
    recoveries = []
    for periods in (10, 100):
        back = (10 + periods) * 4e-4
        events = [{"at": 4e-3, "r_ac": 90}, {"at": back, "r_ac": 65}]
        run = play("mvdc", {"duration": back + 4e-3, "event": events}, gate_log=False)
        assert run.metrics["tripped"] is None
        flag = run.waveforms["out_of_reach"]
        assert flag[-4400:-4000].all() and not flag[:4000][-2000:].any() and not flag[-3000:].any()
        # The limit leaves the DC loop its share, which is about 3% here.
        assert 0.96 < abs(run.waveforms["d_ac"][-4400:-4000]).mean() < 0.99
        recoveries.append(run.waveforms["load_power"][-4000:].reshape(10, -1).mean(axis=1))
    assert recoveries[1] == pytest.approx(recoveries[0], rel=0.003)
    assert recoveries[1][5:] == pytest.approx(500e3, rel=0.005)


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("duration", [0.1, pytest.param(1.0, marks=pytest.mark.long)])
def test_the_trim_holds_a_leaking_cell(play, name, duration):
    resistance = {"mvdc": 750**2 / 500, "lab": 62.5**2 / 2.5}[name]
    scenario = {"duration": duration, "plant": {"c_cell_spread": 0.1, "leakage": {"ap1": resistance}}}
    trimmed, untrimmed = (
        play(name, scenario, {"control.balancing": on}, gate_log=False) for on in (True, False)
    )
    assert trimmed.metrics["tripped"] is None
    # One window's spread moves by a tenth with the sensors' noise.
    others = (
        play(name, scenario | {"duration": 0.1, "plant": scenario["plant"] | {"seed": seed}}, gate_log=False)
        for seed in (1, 2)
    )
    spread = np.mean([run.metrics["cell_spread_pct"] for run in (trimmed, *others)])
    assert spread < 1 < untrimmed.metrics["cell_spread_pct"]
    v_cell = trimmed.waveforms["v_cell"]
    arms = v_cell[-len(v_cell) // 2 :].mean(axis=(0, 2))
    assert np.ptp(arms) / arms.mean() < 0.002


def test_swapping_works_when_the_carriers_slip_by_one_cell_in_each_period(play):
    # f_sw / f_ac = 16 + 1/8 would cancel a stride of 1, and the cells would drift by several percent.
    settings = {"modulator.f_sw": 2500 * 16.125, "control.law": "open"}
    assert play("mvdc", {"power": 400e3}, settings, gate_log=False).metrics["cell_spread_pct"] < 1


@pytest.mark.parametrize(
    ("name", "scenario", "published"), [("mvdc", "default", (5.7, 5.7)), ("lab", "step-up", (8.7, 5.9))]
)
def test_the_papers_law_is_no_worse_with_dead_time_than_release_0_1_published(
    play, name, scenario, published
):
    metrics = play(name, scenario, {"control.law": "paper"} | SAME_TOTAL_DELAY).metrics
    assert metrics["i_dc_h2_pct"] < 1.05 * published[0] and metrics["i_dc_h4_pct"] < 1.05 * published[1]
