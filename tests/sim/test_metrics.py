"""Each metric on waveforms whose answer is known."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.metrics import compute_metrics, settled_after, trailing_mean
from sim.scenario_reader import load_scenario

T = (np.arange(30_000) + 0.5) * 1e-6
OMEGA = 2 * np.pi * 2500


def metrics_of(scenario="default", cells=750.0, **waveforms):
    converter = load_converter("mvdc")
    steady = {"i_dc": 80, "v_sigma": 6000, "v_dc": 6000, "load_power": 459e3, "i_ac_squared": 81}
    arrays = {name: np.broadcast_to(value, T.shape) for name, value in (steady | waveforms).items()}
    scenario = load_scenario(scenario, converter)
    return compute_metrics(Design(converter), scenario, arrays | {"t": T}, cells, {"shoot_through": 0}, None)


def test_harmonics_are_peak_values_and_distortion_is_the_rms_up_to_the_twentieth():
    parts = {2: 4.0, 4: 2.0, 1 / 8: 1.0, 20: 3.0, 20 + 1 / 8: 9.0}
    metrics = metrics_of(i_dc=80 + sum(size * np.cos(h * OMEGA * T + h) for h, size in parts.items()))
    assert (metrics["i_dc_mean"], metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"]) == pytest.approx(
        (80, 5, 2.5)
    )
    assert metrics["i_dc_distortion_pct"] == pytest.approx(np.sqrt((16 + 4 + 1 + 9) / 2) / 0.8)


def test_the_window_is_the_last_n_periods():
    assert metrics_of(i_dc=T)["i_dc_mean"] == pytest.approx(30e-3 - 4 / 2500)


def test_deviation_counts_from_the_first_event_or_else_over_the_window():
    v_sigma = np.full(T.shape, 6000.0)
    v_sigma[[13_999, 14_000, 29_000]] = 6600, 5940, 6006
    assert metrics_of(v_sigma=v_sigma)["v_sigma_deviation_pct"] == pytest.approx(1)
    assert metrics_of("steady", v_sigma=v_sigma)["v_sigma_deviation_pct"] == pytest.approx(0.1)


def test_spread_power_and_rms():
    metrics = metrics_of(cells=np.array([[745.0, 750], [760, 751]]))
    assert (metrics["cell_spread_pct"], metrics["power_error_pct"], metrics["i_ac_rms"]) == pytest.approx(
        (2, 2, 9)
    )


@pytest.mark.parametrize(("until", "periods"), [(14e-3, 0), (15.2e-3, 3), (1, None)])
def test_settling_counts_periods_until_the_second_harmonic_stays_small(until, periods):
    assert metrics_of(i_dc=80 + (until > T) * np.sin(2 * OMEGA * T))["settling_periods"] == periods


def test_a_percentage_of_no_current_is_null():
    assert metrics_of(i_dc=1e-4 * np.sin(2 * OMEGA * T))["i_dc_h2_pct"] is None


@pytest.mark.parametrize("step", [1e-7, 3e-6, 5e-6])
def test_no_metric_depends_on_the_step_of_the_waveforms(play, step):
    scenario = {"duration": 4e-3, "event": [{"at": 1.3e-3, "power": 2000}]}
    usual, other = play("lab", scenario), play("lab", scenario, step=step)
    assert other.waveforms["t"][0] == pytest.approx(step / 2)
    assert other.metrics == usual.metrics


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("xx.x....", 4), ("....", 0), ("xx.x..", None), ("x...x...", None), ("x....x", None), ("", None)],
)
def test_settling_needs_a_quiet_stretch_that_is_never_left(pattern, expected):
    assert settled_after(np.array([mark == "." for mark in pattern], bool), 3) == expected


def test_an_error_that_keeps_coming_back_has_no_settling_time_however_long_the_run():
    for rows in range(100, 400, 7):
        assert settled_after(np.arange(rows) % 40 != 0, 25) is None


def test_with_the_bus_gone_percentages_are_of_the_rated_voltage():
    metrics = metrics_of(cells=np.array([0.0, 75]), v_dc=0, v_sigma=300)
    assert (metrics["cell_spread_pct"], metrics["v_sigma_deviation_pct"]) == pytest.approx((10, 5))


def test_an_error_against_next_to_no_power_is_null():
    assert metrics_of({"power": 1}, load_power=40)["power_error_pct"] is None


def test_a_trailing_mean_is_a_convolution():
    values = np.random.default_rng(0).normal(size=50)
    padded = np.concatenate([[values[0]] * 6, values])
    assert trailing_mean(values, 7) == pytest.approx(np.convolve(padded, np.ones(7) / 7, "valid"))
