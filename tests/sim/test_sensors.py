"""The sensors, as the controller sees them."""

import numpy as np
import pytest


def test_noise_has_the_stated_rms_value(play):
    # Blocked, v_sigma_ref is the mean of 4N cells over 3 samples, times N.
    scenario = {"duration": 20e-3, "event": [{"at": 0, "fault": True}]}
    seen = play("mvdc", scenario, {"sensors.noise": 2e-3}).waveforms["v_sigma_ref"][100:]
    assert seen.mean() == pytest.approx(6000, abs=0.3)
    assert seen.std() == pytest.approx(2e-3 * 1200 * 8 / np.sqrt(32 * 3), rel=0.05)


def test_codes_are_rounded_to_the_stated_bits(play):
    scenario = {"duration": 1e-3, "v_dc": 6001.7, "event": [{"at": 0, "fault": True}]}
    seen = play("mvdc", scenario, {"sensors.noise": 0, "sensors.bits": 12}).waveforms["v_sigma_ref"][-1]
    count = 1200 / 2**11
    assert seen == pytest.approx(8 * round(6001.7 / 8 / count) * count, abs=0.15)


@pytest.mark.parametrize(("bandwidth", "delay"), [(200e3, 0.8e-6), (20e3, 0.8e-6), (200e3, 9e-6)])
def test_a_step_is_seen_after_the_filter_and_the_delay(play, bandwidth, delay):
    # A step of 20% against a limit at 15%; then up to a sample's wait, and the protection's 4 clocks.
    scenario = {"duration": 1e-3, "power": 0, "event": [{"at": 5e-4, "v_dc": 7200}]}
    settings = {"sensors.bandwidth": bandwidth, "sensors.delay": delay, "protection.i_dc_max": 5000}
    metrics = play("mvdc", scenario, settings | {"sensors.noise": 0}).metrics
    earliest = 5e-4 + np.log(4) / (2 * np.pi * bandwidth) + delay
    assert metrics["tripped"] == "dc_overvoltage"
    assert earliest < metrics["trip_time"] < earliest + 1.1e-6


def test_a_value_past_the_range_clips_and_does_not_wrap(play):
    scenario = {"duration": 1e-3, "event": [{"at": 5e-4, "v_dc": 11900}]}
    metrics = play("mvdc", scenario, {"sensors.bandwidth": "1 GHz"}).metrics
    assert (metrics["tripped"], metrics["trip_channel"]) == ("adc_railed", "v_dc")
