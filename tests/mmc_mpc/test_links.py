"""Links as a user meets them: in an export, in synthesis and on a board."""

import csv
import re

import pytest

import mmc_mpc
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout
from mmc_mpc import hdl
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.board_files import board_files
from mmc_mpc.exporting.cell_files import cell_files
from mmc_mpc.exporting.names import Names
from mmc_mpc.host.cell_links import link_table
from mmc_mpc.synthesis import ice40

long = pytest.mark.long
LINKED = {"gates.signals": "link"}
CONTACTORS = {"contactors.r_precharge": 72, "contactors.delay": "20 ms"}
ICE40_SYNC_WORD = bytes.fromhex("7eaa997e")


def test_the_whole_transformer_fits_the_skolls_pins():
    design, board = load_design("sst", LINKED | CONTACTORS), load_board()
    files = board_files(design, board, Pinout(design, board))
    rows = {row["port"]: row for row in csv.DictReader(files["pins.csv"].splitlines())}
    assert sum("link_tx" in port for port in rows) == sum("link_rx" in port for port in rows) == 64
    assert "secondary_bn8" in rows["secondary_link_rx[31]"]["wire_to"]
    assert rows["adc_sdo[3]"]["wire_to"].startswith("LTC2320 2 SDO1: secondary_v_dc")
    assert "adc_sdo[6]" not in rows
    assert {rows[port]["pull"] for port in rows if "link" in port} == {"down"}
    assert re.search(r"set_false_path -from .*secondary_link_rx\[\*\]", files["top.xdc"])


def test_a_secondary_gets_a_cell_of_its_own_only_if_it_must():
    assert list(cell_files(load_design("sst-lab", LINKED))) == ["mmc_cell.v", "mmc_cell.pcf"]
    files = cell_files(
        load_design("sst-lab", LINKED | {"secondary.modulator.dead_time": "70 ns"}), Names("left")
    )
    assert "Dead time 10 clocks" in files["left_mmc_cell.v"]
    assert "Dead time 7 clocks" in files["left_secondary_mmc_cell.v"]
    assert "module left_secondary_mmc_cell(" in files["left_secondary_mmc_cell.v"]


def test_a_cell_is_public_and_has_the_ports_of_its_pin_file():
    cell = hdl.cell("lab")
    pins = re.findall(r"(?m)^set_io .*?(\w+) \d+$", cell_files(load_design("lab", LINKED))["mmc_cell.pcf"])
    assert set(pins) == {"clk", *cell.signature.members}
    assert "module mine(" in hdl.to_verilog(cell, "mine")


def test_a_cell_with_no_dead_time_is_not_exported(tmp_path):
    with pytest.raises(mmc_mpc.InputError, match="dead_time: zero would short a cell"):
        mmc_mpc.export("lab", out=tmp_path, settings=LINKED | {"modulator.dead_time": 0})


@long
def test_an_export_has_the_cell_and_one_without_links_sets_it_aside(tmp_path):
    small = {"circuit.cells_per_arm": 2, "control.law": "open"}
    mmc_mpc.export("lab", out=tmp_path, settings=small | LINKED)
    head = (tmp_path / "mmc_core.v").read_text().partition("// All that follows")[0]
    assert re.search(r"output wire +\[7:0\] link_tx", head)
    assert re.search(r"input  wire +\[47:0\] adc_codes", head)
    assert "gate_insert" not in head
    assert "module mmc_cell(" in (tmp_path / "mmc_cell.v").read_text()
    mmc_mpc.export("lab", out=tmp_path, settings=small)
    assert not (tmp_path / "mmc_cell.v").exists()


@long
def test_a_cell_is_routed_for_its_clock_on_an_ice40(tmp_path):
    (cell,) = ice40.routed_cells(load_design("mvdc", LINKED), tmp_path).values()
    assert cell.mhz > 100
    assert 100 < cell.logic_cells < ice40.LOGIC_CELLS
    assert ICE40_SYNC_WORD in cell.bitstream[:16]


@long
def test_the_wiring_guide_is_rehearsed_on_a_simulated_board():
    with mmc_mpc.Board("sim", "lab", settings=LINKED) as board:
        links = board.status().links
        assert [(link.hears, link.problem, link.temperature) for link in links.values()] == [
            (name, None, 40) for name in links
        ]
        assert links["bp2"].voltage == pytest.approx(250 / 8, abs=0.2)

        board.inject(fault="link_swapped", channel="an1")
        board.inject(fault="link_lost", channel="bp2", fibre="up")
        board.inject(fault="link_lost", channel="bn4", fibre="down")
        status = board.status()
        rows = {row[0]: row for row in link_table(status.links.values()).rows}
        assert rows["an1"][-1].endswith("link_tx of an2")
        assert rows["bp2"][1:3] == ["?", "?"]
        assert rows["bn4"][-1].startswith("it hears nothing")
        assert rows["ap1"][-1] == "checked"
        assert status.unknown_cells == ["bp2"]
        with pytest.raises(mmc_mpc.ToolError, match="link_"):
            board.start()

        board.inject(fault="none")
        assert not any(link.problem for link in board.status().links.values())
        board.clear()
        board.start()
        board.inject(fault="link_garbled", channel="ap3", fibre="up")
        board.wait("20 us")
        board.inject(fault="none")
        status = board.status()
        assert (status.trip.cause, status.trip.channel) == ("link_lost", "ap3")
        assert status.links["ap3"].errors > 0 == status.links["ap4"].errors
