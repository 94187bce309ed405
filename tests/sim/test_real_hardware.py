"""The enhanced law on real parts, at other loads, and through steps. The benchmarks have many more runs."""

import numpy as np
import pytest

from benchmarks.random_converters import draw, full_steps, steady, wrong_samples
from benchmarks.real_parts import ideal_and_real, told
from controller_dsp.description.reader import load_converter

long = pytest.mark.long
BOTH = pytest.mark.parametrize("name", ["mvdc", "lab"])
RIPPLE = "i_dc_ripple_pct"
SEED = 1000  # these guard against regressions; `docs/evidence.md` has figures from other seeds


@pytest.fixture
def healthy(play):
    def healthy(converter, scenario, settings=None, **options):
        run = play(converter, scenario, settings, gate_log=False, **options)
        assert run.metrics["tripped"] is None
        return run

    return healthy


@pytest.mark.parametrize("engine", ["fixed", "float", pytest.param("rtl", marks=long)])
def test_mvdc_is_flat_after_its_step(healthy, engine):
    metrics = healthy("mvdc", "default", engine=engine).metrics
    assert metrics[RIPPLE] <= 0.8 and metrics["i_dc_total_ripple_pct"] <= 3.0


@pytest.mark.parametrize(("name", "most"), [("mvdc", 1.5), ("lab", 3)])
@pytest.mark.parametrize("is_told", [True, False])
def test_real_parts_at_any_power(healthy, name, most, is_told):
    converter = told(name) if is_told else load_converter(name)
    for seed, load in enumerate(np.linspace(0.1, 1, 7), SEED):
        metrics = healthy(converter, steady(converter, load, seed)).metrics
        assert metrics[RIPPLE] <= most and not metrics["out_of_reach"]
        # The i_ac sensor's gain is within 0.5%, which is 1% of power.
        assert abs(metrics["power_error_pct"]) < 1.5


def test_without_learning_real_parts_ripple_several_times_as_much(healthy):
    on, off = (healthy("mvdc", "real-parts", {"control.enhanced.learning": rate}) for rate in (1, 0))
    assert off.metrics[RIPPLE] > 3 * on.metrics[RIPPLE]


@pytest.mark.parametrize("count", [10, pytest.param(60, marks=long)])
def test_random_converters_with_real_parts(healthy, count):
    drawn = {seed: draw(seed) for seed in range(SEED, SEED + count)}
    ripples = [healthy(x, steady(x, load, seed)).metrics[RIPPLE] for seed, (x, load) in drawn.items()]
    assert np.median(ripples) <= 1.5 and np.percentile(ripples, 95) <= 3


@long
@pytest.mark.parametrize(("name", "load"), [("mvdc", 0.05), ("mvdc", 0.27), ("lab", 0.27), ("lab", 0.7)])
def test_learning_does_not_upset_the_cells_in_the_long_run(healthy, name, load):
    """Their imbalance resonates near f_sw. A learner with the wrong phase there makes it grow for 0.1 s."""
    for _, converter, plant in ideal_and_real(name, SEED):
        scenario = {"duration": 0.4, "power": load * converter.circuit.power, "plant": plant}
        metrics = healthy(converter, scenario).metrics
        assert metrics[RIPPLE] <= {"mvdc": 1.5, "lab": 3}[name] and metrics["cell_spread_pct"] < 2


@long
def test_idle_cells_are_not_trimmed_apart(healthy):
    """With trims, this seed's cells are over 20% apart by the end."""
    converter = load_converter("lab")
    assert healthy(converter, steady(converter, 0, 1) | {"duration": 0.4}).metrics["cell_spread_pct"] < 5


@pytest.mark.parametrize("load", [0.5, 0.9, 1])
def test_ripple_on_the_source_stays_out_of_the_cells(healthy, load):
    for _, converter, plant in ideal_and_real("mvdc", SEED):
        run = healthy(converter, {"power": load * 500e3, "plant": plant | {"source_ripple": 0.01}})
        assert run.metrics[RIPPLE] <= 2
        assert np.ptp(run.waveforms["v_sigma"][-6000:]) < np.ptp(run.waveforms["v_dc"]) / 4


@pytest.mark.parametrize("ratio", [0.6, 0.8, 1.1, 1.27, 1.6, 2])
def test_another_load_gets_the_current_asked_for_or_a_flag(healthy, ratio):
    asked, limit = np.sqrt(2250 / 16), 250 / (16 * ratio)
    for _, converter, plant in ideal_and_real("lab", SEED):
        metrics = healthy(converter, {"power": 2250, "plant": plant | {"r_ac": ratio}}).metrics
        assert metrics[RIPPLE] <= 4
        if metrics["out_of_reach"]:
            assert asked > 0.92 * limit and 0.9 * limit < metrics["i_ac_rms"] < asked
        else:
            assert metrics["i_ac_rms"] == pytest.approx(asked, rel=0.01)


def test_the_reference_can_drop_from_out_of_reach(healthy):
    scenario = {"duration": 20e-3, "plant": {"r_ac": 1.3}, "event": [{"at": 10e-3, "power": 250}]}
    run = healthy("lab", scenario)
    assert (
        run.waveforms["out_of_reach"][5000:10_000].all() and not run.waveforms["out_of_reach"][10_010:].any()
    )
    assert run.metrics["i_ac_rms"] == pytest.approx(np.sqrt(250 / 16), rel=0.005)


def test_a_first_step_into_a_heavy_load_does_not_trip(healthy):
    # Fed forward from the file's load, the current would be 1.67 times rated; the limit is 1.55.
    scenario = {
        "duration": 8e-3,
        "power": 0,
        "plant": {"r_ac": 0.6},
        "event": [{"at": 2.1e-3, "power": 500e3}],
    }
    assert healthy("mvdc", scenario).metrics["i_ac_rms"] == pytest.approx(np.sqrt(500e3 / 65), rel=0.005)


@BOTH
@pytest.mark.parametrize("instants", [4, pytest.param(37, marks=long)])
def test_full_steps_at_any_instant(healthy, name, instants):
    for _, converter, plant in ideal_and_real(name, SEED):
        for n in range(instants):
            run = healthy(converter, full_steps(converter, (n + 0.4) / instants, plant))
            assert run.waveforms["load_power"][-400:].mean() == pytest.approx(
                converter.circuit.power, rel=0.015
            )


@pytest.mark.parametrize("v_dc", [6300, 5700])
def test_mvdc_rides_through_a_step_of_its_source(healthy, v_dc):
    for _, converter, plant in ideal_and_real("mvdc", SEED):
        for at in 4e-3 + 37.3e-6 * np.arange(4):
            run = healthy(converter, {"duration": 8e-3, "plant": plant, "event": [{"at": at, "v_dc": v_dc}]})
            assert run.waveforms["v_sigma"][-1] == pytest.approx(v_dc, rel=0.025)


@BOTH
def test_one_wrong_sample_on_any_channel_does_not_trip(healthy, name):
    for _, converter, plant in ideal_and_real(name, SEED):
        for instant in (0, 0.257, 0.495):
            healthy(converter, wrong_samples(converter, instant, plant))


@pytest.mark.parametrize("periods_at_zero", [1, 25])
def test_a_reference_of_zero_gives_no_power_whatever_came_before(healthy, periods_at_zero):
    back = 10e-3 + periods_at_zero * 4e-4
    events = [{"at": 10e-3, "power": 0}, {"at": back, "r_ac": 65}]
    run = healthy("mvdc", {"duration": back + 2e-3, "power": 50e3, "r_ac": 100e3, "event": events})
    assert run.waveforms["load_power"][10_400:].max() < 0.01 * 500e3


@pytest.mark.parametrize(
    "settings", [{"sensors.bandwidth": 20e3}, {"sensors.f_sample": 1e5, "sensors.bandwidth": 30e3}]
)
def test_slow_sensors_do_not_bias_the_power(healthy, settings):
    assert (
        abs(healthy("mvdc", {"duration": 16e-3, "power": 400e3}, settings).metrics["power_error_pct"]) < 0.5
    )


def test_a_large_dc_inductance_does_not_get_too_much_gain(healthy):
    assert healthy("mvdc", {"duration": 16e-3, "power": 450e3}, {"circuit.l_dc": 1e-3}).metrics[RIPPLE] < 0.5
