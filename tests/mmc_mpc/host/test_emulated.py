"""The top with the emulator, through its serial port. `simulate` is the independent model."""

import json

import numpy as np
import pytest

import mmc_mpc
from gateware.board.board_file import load_board
from mmc_mpc import Board, InputError
from mmc_mpc.host.session import Session
from sim.emulated.board import SimulatedEmulator
from sim.metrics import trailing_mean

pytestmark = pytest.mark.filterwarnings("ignore:.*too short to judge")


def apart(played, simulated, name, rows):
    """RMS, between their means over so many microseconds."""
    difference = trailing_mean(played.waveforms[name] - simulated.waveforms[name], rows)
    return np.sqrt(np.mean(difference**2))


def test_the_first_hour_on_lab(tmp_path):
    with Board("sim", "lab", emulate=True) as board:
        status = board.status()
        assert (status.emulated, status.state) == (True, "idle")
        assert status.v_cell == pytest.approx(250 / 8, rel=0.01)
        board.set(power="100%")
        board.start()
        board.inject(v_dc="260 V", ramp="0.3 ms", **{"plant.r_ac": 0.9})
        board.arm(["true_i_ac", "true_v_dc"], samples=192)
        capture = board.fetch()
        assert capture.signals["true_v_dc"] == pytest.approx(260, abs=0.1)
        # The current is regulated, so the smaller resistor takes less power.
        assert np.median(abs(capture.signals["true_i_ac"])) == pytest.approx((2500 / 17.5) ** 0.5, rel=0.05)
        assert board.status().measured["i_dc"] * 260 == pytest.approx(0.9 * 2500, rel=0.03)
        assert capture.save(tmp_path)[0].read_text().startswith("t,true_i_ac,true_v_dc,emulated\n")

        with pytest.raises(InputError, match=r"plant\.conduction_drop: the emulator has no"):
            board.inject(**{"plant.conduction_drop": 1})
        board.inject(fault="railed", channel="bn2")
        assert (board.status().trip.channel, board.status().warnings) == ("bn2", ())

        board.load("lab", settings={"circuit.v_dc": 200, "circuit.power": 1500})
        board.clear()
        status = board.status()
        assert (status.state, status.measured["v_dc"]) == ("idle", pytest.approx(200, rel=0.01))
        assert status.v_cell == pytest.approx(200 / 8, rel=0.01)


def test_a_real_port_plays_faults_at_their_times_and_again_after_a_trip(lab):
    """A port that is not "sim" has all values written to it, and its log read through it."""
    events = [
        {"at": 2e-4, "fault": "pin"},
        {"at": 2.2e-4, "fault": "none"},
        {"at": 2.5e-4, "command": "clear"},
    ]
    scenario = {"duration": 4e-4, "event": [*events, {"at": 3.0123e-4, "v_dc": 330}]}
    simulated = mmc_mpc.simulate("lab", scenario=scenario, engine="fixed")
    with Board(SimulatedEmulator(lab, load_board()), "lab") as board:
        board.start()
        played = board.play(scenario)
    (first,), last = played.metrics["cleared_trips"], played.metrics
    assert (first["tripped"], last["tripped"]) == ("fault_pin", "dc_overvoltage")
    assert first["trip_time"] == pytest.approx(2e-4, abs=0.3e-6)
    assert last["trip_time"] == pytest.approx(simulated.metrics["trip_time"], abs=1.1e-6)
    assert apart(played, simulated, "i_ac", 5) < 0.2


def test_a_transformers_reversal_lies_on_the_simulators(tmp_path):
    scenario = {"duration": 4e-3, "event": [{"at": 1.5e-3, "power": "-100%"}]}
    simulated = mmc_mpc.simulate("sst-lab", scenario=scenario, engine="fixed")
    with Board("sim", "sst-lab", emulate=True) as board:
        played = board.play(scenario, out=tmp_path)
        loaded = board.play({"duration": 3e-3, "load": "constant_power", "load_power": "50%"}).metrics
    for name in ("i_dc", "i_ac", "secondary_i_dc", "secondary_i_ac"):
        assert apart(played, simulated, name, 25) < 0.3, name  # of 10 A
    assert apart(played, simulated, "v_sigma", 25) < 0.5  # of 250 V
    for name, tolerance in (("power", 25), ("i_dc_ripple_pct", 1), ("i_ac_peak", 0.7), ("v_cell_min", 0.6)):
        assert played.metrics[name] == pytest.approx(simulated.metrics[name], abs=tolerance), name
    assert abs(played.metrics["i_magnetising_mean"] - simulated.metrics["i_magnetising_mean"]) < 0.025
    assert loaded["power"] == pytest.approx(1250, rel=0.03)
    assert loaded["secondary_v_dc_mean"] == pytest.approx(250, rel=0.01)
    assert json.loads((tmp_path / "metrics.json").read_text())["run"]["engine"] == "emulator"
    assert "EMULATED" in (tmp_path / "report.html").read_text("utf-8")


def test_emulate_refuses_a_bitstream_that_drives_its_pins(port):
    with pytest.raises(InputError, match="drives its gate pins"):
        Board(port, "lab", emulate=True)


def test_a_real_power_stage_plays_nothing(port):
    with Board(port, "lab") as board, pytest.raises(InputError, match="play: only a simulated board"):
        board.play()


def test_a_plain_simulated_board_plays_with_the_limits_that_are_set(tmp_path, capsys):
    session = Session("sim", "lab")
    session.board.set(i_ac_max="6 A")
    (scenario := tmp_path / "brief.toml").write_text('duration = "2 ms"')
    session.play(str(scenario), tmp_path)
    session.close()
    assert json.loads((tmp_path / "metrics.json").read_text())["i_ac_rms"] < 6
    assert "Report:" in capsys.readouterr().out
