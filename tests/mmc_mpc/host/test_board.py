"""The host against the compiled board top and the plant, through the UART and ADC pins."""

import math

import numpy as np
import pytest

from controller_dsp.errors import InputError, ToolError
from mmc_mpc.host.board import Board
from mmc_mpc.host.link import Link


@pytest.fixture
def board():
    with Board("sim", "lab") as opened:
        yield opened


@pytest.fixture(scope="module")
def untouched():
    """Shared by the tests whose requests are all refused."""
    with Board("sim", "lab") as opened:
        yield opened


def load_power(i_ac, r_ac=16):
    """A few percent low, since the anti-alias filter rounds the square wave's edges and hides its ripple."""
    return r_ac * np.mean(i_ac**2)


def test_a_reference_is_out_of_reach_while_the_load_needs_more_voltage_than_there_is(board):
    board.set(power="1 kW")
    board.start()
    board.wait("2 ms")
    assert not board.status().out_of_reach
    board.inject(r_ac=80)  # the reference's 7.9 A would take 630 V
    board.wait("4 ms")
    assert board.status().out_of_reach and board.get("out_of_reach") == 1
    board.stop()
    assert not board.status().out_of_reach


def test_start_step_capture_trip_and_clear(board):
    idle = board.status()
    assert (idle.state, idle.trip) == ("idle", None)
    assert idle.v_cell == pytest.approx(np.full((4, 4), 250 / 8), abs=0.2)

    board.set(power="1 kW")
    board.start()
    board.wait("2 ms")
    # 192 of every fifth sample meet each point of the AC period once. Every third would alias the ripple.
    board.arm(
        ["i_ac_ramped", "adc_i_ac", "v_sigma"], trigger="rising", level="10 A", samples=768, decimation=5
    )
    board.wait("1.1 ms")
    board.set(power=2500)
    step = board.fetch()
    assert step.t == pytest.approx(np.arange(-192, 576) * 5 / 960e3)
    reference, i_ac = step.signals["i_ac_ramped"], step.signals["adc_i_ac"]
    assert reference == pytest.approx(np.sqrt(np.where(step.t < 0, 1000, 2500) / 16), rel=1e-3)
    assert load_power(i_ac[:192]) == pytest.approx(1000, rel=0.04)
    assert load_power(i_ac[-192:]) == pytest.approx(2500, rel=0.04)
    assert np.mean(step.signals["v_sigma"][-192:]) == pytest.approx(250, rel=0.02)

    board.arm(["adc_bp2", "running"], trigger="trip", samples=64)
    board.inject(fault="railed", channel="bp2")
    tripped = board.status()
    assert (tripped.state, tripped.trip.cause, tripped.trip.channel) == ("fault", "adc_railed", "bp2")
    assert tripped.measured["i_ac"] == pytest.approx(0, abs=0.1)
    with pytest.raises(InputError, match="holds the record of this trip"):
        board.arm()
    record = board.fetch()
    assert record.saw_trip and list(record.signals["running"]) == list(record.t < 0)
    assert list(record.signals["adc_bp2"][14:16] > 99) == [False, True]
    with pytest.raises(ToolError, match="while its cause lasts: adc_railed"):
        board.clear()
    with pytest.raises(ToolError, match="adc_railed on bp2"):
        board.start()

    board.inject(fault="none")
    board.clear()
    board.wait("0.5 ms")
    assert board.status().state == "idle"
    board.start()
    assert board.status().scope == "waiting"
    board.stop()
    assert board.status().state == "idle"


def test_a_glitch_past_a_limit_trips_and_leaves_nothing_to_repair(board):
    board.start()
    board.inject(fault="glitch", channel="an3", reading="90 V")
    trip = board.status().trip
    assert (trip.cause, trip.channel) == ("cell_overvoltage", "an3")
    board.clear()
    assert board.status().state == "idle"


@pytest.mark.parametrize(
    ("change", "cause", "channel"),
    [
        ({"fault": "pin"}, "fault_pin", None),
        ({"fault": "adc_lost"}, "dc_undervoltage", "v_dc"),
        ({"v_dc": "200 V"}, "dc_undervoltage", "v_dc"),
    ],
)
def test_a_start_into_a_fault_reports_it(board, change, cause, channel):
    board.inject(**change)
    with pytest.raises(ToolError, match=cause):
        board.start()
    trip = board.status().trip
    assert (trip.cause, trip.channel) == (cause, channel) and 0 < trip.time < 5e-3


@pytest.mark.parametrize(
    "other", [{"converter": "mvdc"}, {"law": "paper"}, {"settings": {"gates.active_low": True}}]
)
def test_a_converter_that_is_not_the_builds_is_refused(port, lab, other):
    with pytest.raises(InputError, match=f"The bitstream is build {lab.build_hash:08x}, with 4 cells"):
        Board(port, **{"converter": "lab"} | other)


def test_gains_and_calibration_are_set_in_si_units(board):
    name, gain = next(iter(board.design.law.gains.items()))
    board.set(**{name: f"{2 * gain.value} {gain.unit}"}, an3_offset="-2 V", an3_gain=1.5, compensator="off")
    assert board.get(name) == pytest.approx(2 * gain.value, rel=1e-4) and board.get("compensator") == 0
    expected = np.full((4, 4), 31.25)
    expected[1, 2] = (31.25 + 2) * 1.5
    assert board.status().v_cell == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"dead_time": "90 ns"}, "dead_time: 90 ns does not fit; use 100 ns to"),
        ({"power": "1 MW"}, "power: 1 MW does not fit; use 0 W to 3.9"),
        ({"power": -1}, "does not fit"),
        ({"power": "5 A"}, "wrong unit"),
        ({"power": math.nan}, "finite"),
        ({"power": 1, "i_ac_ref": 1}, "only one"),
        ({"v_dc_gain": 2}, "does not fit"),
        ({"external": 0.4}, "whole number"),
        ({"capture_delay": 7}, "use 0 to 6"),
        ({"v_dc": 1}, "can only be read"),
        ({"powr": 1}, "did you mean power"),
    ],
)
def test_one_bad_value_keeps_the_whole_group_from_being_written(untouched, values, message):
    with pytest.raises(InputError, match=message):
        untouched.set(d_ac_set=0.5, **values)
    assert untouched.get("d_ac_set") == 0


def test_a_wrong_capture_delay_doubles_the_reading(board):
    board.inject(v_dc=100)
    board.set(capture_delay=2)  # past the eye, so each bit is taken one place early
    assert board.get("v_dc") == pytest.approx(200, abs=1)
    board.set(capture_delay=1)
    assert board.get("v_dc") == pytest.approx(100, abs=1)


@pytest.mark.long
def test_the_gates_can_be_tried_with_no_adc_and_no_source(board):
    """The second step of `docs/guides/bring-up.md`."""
    board.inject(fault="adc_lost")
    board.set(v_dc_min=0, v_cell_min=0, stuck_check="off", v_dc_offset="-250V", cell_offset="-62.5V")
    board.set(external="on", d_dc_set=1, d_ac_set=0.5)
    board.start()
    board.wait("1 ms")
    status = board.status()
    assert (status.state, board.get("d_dc"), board.get("d_ac"), status.limited_time) == ("run", 1, 0.5, 0)
    assert len(status.warnings) == 3


@pytest.mark.long
def test_the_watchdog_is_fed_while_the_host_works_and_trips_when_it_goes(port):
    board = Board(port, "lab")
    board.set(watchdog="1 ms")
    board.start()
    board.wait("2 ms")
    assert board.status().state == "run"
    with pytest.raises(InputError, match="ap1_gain: can change only while the gates are off"):
        board.set(ap1_gain=1)
    port.wait(1.1e-3)
    assert board.status().trip.cause == "watchdog"
    board.clear()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": ["idc"]}, "did you mean i_dc"),
        ({"signals": [f"adc_{arm}{n}" for arm in ("ap", "an", "bp") for n in (1, 2, 3)]}, "at most 8"),
        ({"trigger": "up"}, "use now, trip, rising or falling"),
        ({"trigger": "rising"}, "--level goes with"),
        ({"trigger": "rising", "level": "1 kA"}, "--level: 1 kA does not fit"),
        ({"samples": 2049}, "use 2 to 2048"),
        ({"pretrigger": 2}, "from 0 to 1"),
        ({"decimation": 0}, "use 1 to 65535"),
    ],
)
def test_a_bad_scope_setting_is_refused(untouched, arguments, message):
    with pytest.raises(InputError, match=message):
        untouched.arm(**arguments)


def test_a_scope_that_has_not_triggered_stays_armed(board):
    board.arm(["adc_v_dc"], trigger="falling", level="240 V", samples=16)
    with pytest.raises(ToolError, match="stays armed"):
        board.fetch(timeout=0)
    board.inject(v_dc=230)
    record = board.fetch()
    assert list(record.signals["adc_v_dc"] < 240) == list(record.t >= 0)


@pytest.mark.long
def test_the_fault_recorder_shows_a_short_on_mvdc_with_no_setting_up():
    with Board("sim") as board:
        board.set(power="500 kW")
        board.start()
        board.wait("5 ms")
        board.inject(r_ac=0)
        record = board.fetch()
        assert board.status().trip.cause == "ac_overcurrent"
    limit, i_ac = board.design.converter.limits["i_ac_max"], record.signals["adc_i_ac"]
    assert len(record.t) == 2048 and len(record.signals) == 8
    assert np.flatnonzero(abs(i_ac) > limit)[0] == np.flatnonzero(record.t == 0)[0] - 1
    assert load_power(i_ac[:1536], 65) == pytest.approx(500e3, rel=0.04)


@pytest.mark.long
def test_a_board_with_other_polarities_and_timing_runs(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'platform = "amaranth_boards.arty_a7:ArtyA7_35Platform"\nfault_active_low = true\nbaud = 2_000_000\n'
        '[adc]\nround_trip_min = "40 ns"\nround_trip_max = "45 ns"\n'
    )
    settings = {"gates.signals": "single", "gates.active_low": True, "circuit.cells_per_arm": 5}
    settings |= {"sensors.bits": 15, "sensors.delay": "1.2 us"}
    with Board("sim", "lab", settings=settings, board=tmp_path / "mine.toml") as board:
        board.set(power="2 kW")
        board.start()
        board.wait("3 ms")
        board.arm(["adc_i_ac"], samples=400)
        assert load_power(board.fetch().signals["adc_i_ac"]) == pytest.approx(2000, rel=0.04)
        board.inject(fault="pin")
        assert board.status().trip.cause == "fault_pin"


def test_status_gives_means_over_a_period_the_time_and_any_weakened_protection(board):
    board.set(power="2.5 kW", i_dc_max="50 A", i_ac_max="21 A", v_cell_min="40 V")
    board.start()
    board.wait("3 ms")
    status = board.status()
    # In a period, v_Δ swings by 22 V, and each cell by 9%. Each reversal takes 4 µs from i_ac.
    expected = {"v_dc": 250, "v_sigma": 250, "i_dc": 10.1, "i_ac": 12.1, "d_dc": 0.992, "d_ac": 0.81}
    assert {name: status.measured[name] for name in expected} == pytest.approx(expected, rel=0.025)
    assert abs(status.measured["v_delta"]) < 1 and status.v_cell == pytest.approx(
        np.full((4, 4), 62.5), rel=0.025
    )
    assert 5e-3 < status.time < 12e-3 and not status.limited_time
    assert [warning.split()[0] for warning in status.warnings] == ["i_dc_max", "v_cell_min"]

    board.set(external="on", d_dc_set=0.5)
    board.wait("1 ms")
    status = board.status()
    assert status.state == "run" and status.limiting and 1e-3 < status.limited_time < status.time - 5e-3
    board.block()
    assert board.status().trip.cause == "blocked"
    board.clear()


def test_a_value_that_a_cut_link_left_staged_is_not_shown_and_never_acts(port):
    first = Board(port, "lab")
    first.set(power="1 kW")
    Link(port).write(0x4C, 80_000)
    assert first.status().power == pytest.approx(1000, rel=1e-3)
    second = Board(port, "lab")
    second.set(compensator="off")
    assert second.get("power") == pytest.approx(1000, rel=1e-3)


@pytest.mark.long
def test_a_calibration_that_blinds_a_sensor_ends_in_a_trip_that_names_it(board):
    board.set(power="100 W", i_ac_gain=0)
    board.start()
    board.wait("2 ms")
    trip = board.status().trip
    assert (trip.cause, trip.channel) == ("sensor_mismatch", "i_ac")
