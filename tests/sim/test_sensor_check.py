"""A sensor that lies is named, or does no harm. The benchmark has every channel, and 10,000 honest runs."""

import pytest

from benchmarks.misuse import SENSOR_FAULTS, lying_sensor
from benchmarks.safety import with_a_liar, with_honest_sensors
from controller_dsp.description.reader import load_converter

long = pytest.mark.long


@pytest.mark.parametrize("name", ["lab", pytest.param("mvdc", marks=long)])
@pytest.mark.parametrize(
    "channel", ["i_dc", "i_ac", pytest.param("v_dc", marks=long), pytest.param("bn2", marks=long)]
)
@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_run_ends_in_a_trip_that_names_the_sensor_or_goes_on_harmlessly(name, channel, fault):
    endings = [ending for ending, *_ in with_a_liar(name, channel, fault)]
    assert [ending for ending in endings if "HARMFUL" in ending or " ON " in ending] == []


@pytest.mark.parametrize("check", [True, False])
def test_with_the_load_current_unplugged_only_the_check_keeps_the_power_down(play, check):
    scenario = lying_sensor(load_converter("mvdc"), "i_ac", "dead", 0.2, 8.3) | {"sensor_check": check}
    result = play("mvdc", scenario)
    assert (result.metrics["tripped"], result.metrics["trip_channel"]) == (
        ("sensor_mismatch", "i_ac") if check else (None, None)
    )
    assert (result.waveforms["load_power"].max() > 0.5 * 500e3) != check


def test_a_stuck_source_sensor_is_found_when_the_source_leaves_its_limits(play):
    events = [{"at": 1e-3, "fault": "stuck", "channel": "v_dc"}]
    events += [{"at": 2e-3 + 2e-4 * n, "v_dc": 6000 + 20 * n} for n in range(60)]
    metrics = play("mvdc", {"duration": 15e-3, "power": 100e3, "event": events}).metrics
    assert (metrics["tripped"], metrics["trip_channel"]) == ("sensor_mismatch", "v_dc")
    assert metrics["trip_time"] > 2e-3 + 2e-4 * 0.1 * 6000 / 20


@pytest.mark.parametrize("count", [20, pytest.param(150, marks=long)])
@pytest.mark.parametrize("name", ["mvdc", "lab", 8, 23])
def test_honest_sensors_never_trip_whatever_the_load(name, count):
    """Converter 8 has small cells, on which a law that ignores an open load trips."""
    assert with_honest_sensors(name, range(400, 400 + count)) == [""] * count
