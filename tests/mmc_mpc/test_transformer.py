"""Every command, on a whole transformer."""

import csv
import json
import re

import numpy as np
import pytest
from pytest import approx

import mmc_mpc
from controller_dsp.errors import InputError, ToolError
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.board_files import board_files
from tests.transformers import UNEQUAL

long = pytest.mark.long


def test_new_writes_a_file_that_is_the_same_transformer(tmp_path):
    path = mmc_mpc.new(tmp_path / "mine.toml", "sst-lab", settings=UNEQUAL)
    assert load_design(path).build_hash == load_design("sst-lab", UNEQUAL).build_hash
    # Every commented default is valid too, and the tables of the power stage come first.
    path.write_text(re.sub(r"(?m)^# (\w+ = [^.])", r"\1", path.read_text()))
    assert mmc_mpc.load_converter(path).secondary.c_bus == approx(32e-6)
    assert re.findall(r"(?m)^\[(\w+)\]", path.read_text())[:3] == ["circuit", "transformer", "secondary"]


def test_simulate_stores_both_sides_and_can_be_run_again_from_its_record(tmp_path):
    scenario = {"duration": "2 ms", "power": "-1 kW"}
    run = mmc_mpc.simulate("sst-lab", settings=UNEQUAL, scenario=scenario, engine="fixed", out=tmp_path)
    stored, arrays = json.loads((tmp_path / "metrics.json").read_text()), np.load(tmp_path / "waveforms.npz")
    assert arrays["gate_insert"].shape[1:] == (4, 2) and arrays["secondary_gate_insert"].shape[1:] == (4, 3)
    assert stored["secondary_i_dc_mean"] == approx(1000 / 500, rel=0.02)
    converter = type(run.design.converter).model_validate(stored["run"]["converter"])
    again = mmc_mpc.simulate(converter, scenario=stored["run"]["scenario"], engine="fixed")
    assert again.metrics == run.metrics
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"Transformer", "Primary", "Secondary"} <= set(re.findall("<h2>(.*?)</h2>", page))


def test_sweep_varies_the_leakage_and_both_directions(tmp_path):
    result = mmc_mpc.sweep("sst-lab", draws=4, scenario={"duration": "4 ms"}, jobs=1, out=tmp_path)
    references = result.column("power_ref")
    assert references.min() < 0 < references.max() and np.ptp(result.column("l_leakage")) > 0.1
    assert result.column("power") == approx(references, abs=25)
    replayed = mmc_mpc.simulate(
        "sst-lab",
        settings={"modulator.dead_time": result.worst("enhanced")["dead_time"]},
        scenario=tmp_path / "worst-enhanced.toml",
        engine="float",
    )
    assert (
        replayed.metrics["secondary_i_dc_ripple_pct"] == result.worst("enhanced")["secondary_i_dc_ripple_pct"]
    )


@long
def test_check_passes_the_built_in_and_names_the_secondarys_key_for_its_fault():
    result = mmc_mpc.check("sst-lab")
    assert result.fine and len(result.stability.cases) == 4
    assert "Operating range" in [table.title for table in result.tables]
    tight = mmc_mpc.check("sst-lab", settings={"secondary.protection.i_dc_max": "16 A"}, trial_time=1.5)
    assert "secondary_i_dc" in tight.warning.problem or "secondary_dc_overcurrent" in tight.warning.problem
    assert tight.warning.settings and all(key.startswith("secondary.") for key in tight.warning.settings)


def test_the_skoll_has_too_few_pins_for_sst_unless_its_drivers_take_one_signal(tmp_path):
    # 128 gates, 70 ADC channels, and 6 more on the connectors.
    with pytest.raises(InputError, match="needs 204 pins, and skoll has 149"):
        mmc_mpc.export("sst", board="skoll", out=tmp_path)
    design, board = load_design("sst", {"gates.signals": "single"}), load_board()
    table = csv.DictReader(board_files(design, board, Pinout(design, board))["pins.csv"].splitlines())
    wires = {row["port"]: row["wire_to"] for row in table}
    assert wires["secondary_gate_pwm[31]"].startswith("cell secondary_bn8:")
    assert "contactor_main" not in wires
    assert wires["adc_sdo[36]"].startswith("LTC2320 6 SDO2: secondary_i_dc;")


@long
def test_the_simulated_board_is_brought_up_as_the_guide_says_and_reports_the_secondarys_trip():
    contactors = {"contactors.r_precharge": "25 ohm", "contactors.delay": "0.2 ms"}
    with mmc_mpc.Board("sim", "sst-lab", settings=UNEQUAL | contactors) as board:
        assert board.status().v_cell.max() < 1 and board.status().highest_voltage == approx(500, rel=0.01)
        board.set(external="on", secondary_cell_gain=1)
        board.start()
        assert board.status().v_cell == approx(125, rel=0.05)
        board.set(d_ac_set=0.3, secondary_d_ac_set=0.3 / 1.04)
        board.wait("1 ms")
        assert abs(board.status().measured["i_ac"]) < 0.5
        board.set(d_ac_set=0.4)
        board.wait("1 ms")
        measured = board.status().measured
        assert 2 < measured["i_ac"] < 8 and measured["secondary_i_ac"] == approx(
            -0.52 * measured["i_ac"], rel=0.05
        )

        board.set(external="off", power="-1.5 kW")
        board.wait("3 ms")
        status = board.status()
        assert status.power == approx(-1500, abs=1) and status.secondary_v_cell.shape == (4, 3)
        assert status.measured["secondary_i_dc"] == approx(3, rel=0.02)

        board.stop()
        assert board.status().dangerous
        board.inject(load_power="500 W")
        board.set(voltage_mode="on", secondary_v_dc_ref="490 V")
        board.wait("4 ms")
        board.start()
        board.wait("3 ms")
        assert board.status().measured["secondary_v_dc"] == approx(490, rel=0.01)

        board.inject(fault="railed", channel="secondary_an3")
        board.wait("1 ms")
        assert (board.status().trip.cause, board.status().trip.channel) == ("adc_railed", "secondary_an3")
        with pytest.raises(ToolError, match="adc_railed"):
            board.clear()


def test_contactors_get_pins_that_rest_while_the_fpga_configures_itself():
    design = load_design("sst-lab", {"contactors.r_precharge": 25, "contactors.delay": "30 ms"})
    board = load_board()
    files = board_files(design, board, Pinout(design, board))
    rows = [row for row in csv.DictReader(files["pins.csv"].splitlines()) if "contactor" in row["port"]]
    assert len(rows) == 6 and {row["pull"] for row in rows} == {"down"}
    assert not {row["package_pin"] for row in rows if row["direction"] == "out"} & set(board.no_gates)
    assert (
        "secondary_contactor_closed" in files["top.xdc"].partition("set_false_path -from")[2].splitlines()[0]
    )
