"""What a reader and a block design find in `mmc_core.v`, and the constraints that come with it."""

import re
from importlib.metadata import version

import pytest

import mmc_mpc
from mmc_mpc.designs import load_design

SETTINGS = {"circuit.cells_per_arm": 2, "control.law": "open"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return mmc_mpc.export("lab", settings=SETTINGS, out=tmp_path_factory.mktemp("export"))[0].parent


@pytest.fixture(scope="module")
def verilog(folder):
    return (folder / "mmc_core.v").read_text()


@pytest.fixture(scope="module")
def ports(verilog):
    """Each port's attributes and comment, from the head of the first module."""
    head = verilog[verilog.index("module ") : verilog.index("\n);")]
    assert head.startswith("module mmc_core (")
    found = re.findall(r"((?:  \(\*.*\n)*)  (?:input |output) wire +(?:\[\d+:0\] )?(\w+),? +// (.+)", head)
    assert len(found) == len(re.findall(r"(?m)^  (?:input|output)", head))
    return {name: (dict(re.findall(r'(\w+) = "(.*)"', attributes)), text) for attributes, name, text in found}


def test_the_header_names_the_converter_the_version_and_the_hash(verilog):
    header = verilog[: verilog.index("module ")]
    assert all(
        fact in header
        for fact in ("'lab'", version("mmc-mpc"), f"{load_design('lab', SETTINGS).build_hash:08x}")
    )


def test_no_port_anywhere_has_a_made_up_escaped_name(verilog):
    assert "port$" not in verilog


def test_a_block_design_can_infer_the_bus_the_clock_and_the_reset(ports):
    info = {name: attributes.get("X_INTERFACE_INFO") for name, (attributes, _) in ports.items()}
    bus = {text.split()[-1] for name, text in info.items() if name.startswith("s_axi_")}
    # Every signal that AXI4-Lite requires of a slave.
    handshakes = {channel + flag for channel in ("AW", "W", "B", "AR", "R") for flag in ("VALID", "READY")}
    assert bus == handshakes | {"AWADDR", "WDATA", "WSTRB", "BRESP", "ARADDR", "RDATA", "RRESP"}
    assert info["aclk"] == "xilinx.com:signal:clock:1.0 aclk CLK"
    assert ports["aclk"][0]["X_INTERFACE_PARAMETER"].endswith(
        "s_axi, ASSOCIATED_RESET aresetn, FREQ_HZ 100000000, FREQ_TOLERANCE_HZ 100000"
    )
    assert "FREQ_HZ" not in ports["s_axi_awaddr"][0]["X_INTERFACE_PARAMETER"]
    assert ports["aresetn"][0]["X_INTERFACE_PARAMETER"] == "POLARITY ACTIVE_LOW"


def test_both_stages_of_the_synchroniser_and_nothing_else_are_marked(verilog):
    assert sorted(re.findall(r'ASYNC_REG = "TRUE" \*\) reg (\w+)', verilog)) == ["stage0", "stage1"]


def test_the_cores_constraints_name_only_its_own_ports(folder, ports):
    queries = re.findall(r"get_ports (\{.*?\}|\w+)", (folder / "mmc_core.xdc").read_text())
    named = {word for query in queries for word in re.findall(r"\w+", query)}
    assert named == {"fault", "gate_insert", "gate_bypass"} <= ports.keys()


def test_the_bound_on_the_fault_path_holds_behind_a_users_logic(folder):
    """Only a top's port or a register can start a path. Vivado cuts the path at any other ``-from``."""
    lines = [line for line in (folder / "mmc_core.xdc").read_text().splitlines() if line.startswith("set_")]
    assert "set_max_delay -through [get_ports fault] 10" in [line.removesuffix(".000") for line in lines]
    assert not any("-from" in line for line in lines)
