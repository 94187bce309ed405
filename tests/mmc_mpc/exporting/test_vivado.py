"""The exported script and constraints, run by tclsh with a recording stand-in for Vivado."""

import csv
import fnmatch
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from controller_dsp.errors import ToolError
from mmc_mpc.exporting import project
from mmc_mpc.exporting.project import export
from mmc_mpc.exporting.vivado import build_bitstream

HOSTILE = 'x */ `define A "$env(HOME)" [error ran] {\\\nerror ran\r??/\n#error ran\nµ'
ARTY = r"""
name = "a\\\nerror ran"
platform = "amaranth_boards.arty_a7:ArtyA7_100Platform"
free = ["pmod_0", "pmod_1", "pmod_2", "pmod_3"]
fault_active_low = true
config_voltage = "1.8 V"
[adc]
round_trip_min = "20 ns"
round_trip_max = "27 ns"
[pins]
fault = "ck_io_0:io0"
"""


@pytest.fixture(scope="module")
def vivado(tmp_path_factory, require_tool):
    program = tmp_path_factory.mktemp("bin") / "vivado"
    command = shlex.join([require_tool("tclsh"), str(Path(__file__).with_name("vivado_stand_in.tcl"))])
    program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    program.chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(program.parent), prepend=os.pathsep)
        yield program


class Build:
    def __init__(self, folder, **arguments):
        self.folder, self.written = folder, export("lab", out=folder, law="open", build=True, **arguments)
        self.calls = [line.split("\t") for line in (folder / "calls.txt").read_text().splitlines()]
        self.verilog = (folder / "top.v").read_text()
        top = re.search(r"^module top\(.*?^endmodule", self.verilog, re.S | re.M)[0]
        self.ports = {
            f"{name}[{bit}]" if high else name: direction
            for direction, high, name in re.findall(r"^  (input|output) (?:\[(\d+):0\] )?(\w+);", top, re.M)
            for bit in range(int(high or 0) + 1)
        }
        self.properties = {port: {} for port in self.ports}
        for *words, target in self.arguments("set_property"):
            pairs = words[1].split() if words[0] == "-dict" else words
            for port in self.matching(target) if target.startswith("ports:") else ():
                self.properties[port] |= dict(zip(pairs[::2], pairs[1::2], strict=True))

    def arguments(self, command):
        return [call[1:] for call in self.calls if call[0] == command]

    def matching(self, query):
        found = []
        for pattern in query.removeprefix("ports:").split():
            matches = fnmatch.filter(self.ports, pattern.replace("[", "[[]"))
            assert matches, f"top.v has no port {pattern}"
            found += matches
        return found

    def each(self, name, prefix):
        return {values.get(name) for port, values in self.properties.items() if port.startswith(prefix)}


@pytest.fixture(scope="module")
def skoll(vivado, tmp_path_factory):
    return Build(tmp_path_factory.mktemp("skoll") / "with space", board="skoll")


@pytest.fixture(scope="module")
def arty(vivado, tmp_path_factory):
    folder = tmp_path_factory.mktemp("arty")
    (folder / "arty.toml").write_text(ARTY)
    settings = {
        "name": HOSTILE,
        "circuit.cells_per_arm": 2,
        "gates.signals": "single",
        "gates.active_low": True,
    }
    return Build(folder, board=folder / "arty.toml", settings=settings)


@pytest.fixture(params=["skoll", "arty"])
def build(request):
    return request.getfixturevalue(request.param)


def test_the_script_builds_a_bitstream_for_the_boards_part(skoll, arty):
    names = "mmc_core.v top.v mmc_core.h registers.md mmc_core.xdc top.xdc top.tcl pins.csv top.bit"
    assert [path.name for path in skoll.written] == names.split()
    steps = ["read_verilog", "read_xdc", "synth_design", "place_design", "route_design", "write_bitstream"]
    assert [call[0] for call in skoll.calls if call[0] in steps] == steps
    assert skoll.arguments("synth_design") == [["-top", "top", "-part", "xc7k70tfbg484-1"]]
    assert arty.arguments("synth_design")[0][-1] == "xc7a100ticsg324-1L"


@pytest.mark.parametrize(("check", "slack"), [("SETUP", "-0.001"), ("HOLD", "-0.2"), ("SETUP", "")])
def test_negative_or_missing_slack_fails_and_leaves_no_bitstream(skoll, vivado, monkeypatch, check, slack):
    monkeypatch.setenv(f"{check}_SLACK", slack)
    with pytest.raises(ToolError, match=f"worst {check.lower()} slack is '{slack}'"):
        build_bitstream(skoll.folder)
    (skoll.folder / "top.bit").touch()
    by_hand = [vivado, "-source", skoll.folder / "top.tcl"]
    assert subprocess.run(by_hand, cwd=skoll.folder.parent, capture_output=True).returncode
    assert not (skoll.folder / "top.bit").exists()


def test_without_vivado_the_message_says_how_to_build_later(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match=r"not on PATH.*vivado -mode batch -source top\.tcl"):
        build_bitstream(tmp_path)


def test_a_named_build_reads_and_writes_only_its_own_files(vivado, skoll, tmp_path, monkeypatch):
    monkeypatch.setattr(project, "core_verilog", lambda design: (skoll.folder / "mmc_core.v").read_text())
    monkeypatch.setattr(project, "top_verilog", lambda *_: skoll.verilog.split("\n", 2)[2])
    written = export("lab", out=tmp_path, law="open", board="skoll", build=True, name="left")
    assert all(path.name.startswith("left") for path in written) and written[-1].name == "left_top.bit"
    calls = (tmp_path / "calls.txt").read_text()
    assert "synth_design\t-top\tleft_top\t" in calls and not re.search(r"\ttop[._\t]", calls)
    modules = re.findall(r"(?m)^module \\?(\w+)", (tmp_path / "left_top.v").read_text())
    assert len(modules) > 10 and set(modules) == {"left_top"}


def test_every_port_that_is_named_exists_and_has_a_timing_constraint(build):
    queries = [(call[0], word) for call in build.calls for word in call if word.startswith("ports:")]
    named = [(command, port) for command, query in queries for port in build.matching(query)]
    assert {port for command, port in named if command != "set_property"} == build.ports.keys()


def test_every_port_has_a_pin_of_its_own_as_the_wiring_table_says(build):
    with (build.folder / "pins.csv").open() as file:
        table = {row["port"]: row for row in csv.DictReader(file)}
    assert len({row["package_pin"] for row in table.values()}) == len(table) == len(build.ports)
    for port, values in build.properties.items():
        assert (values["PACKAGE_PIN"], values["IOSTANDARD"]) == (table[port]["package_pin"], "LVCMOS33")
        assert build.ports[port].startswith(table[port]["direction"])


def test_the_wiring_table_names_each_cell_and_channel(skoll):
    table = {row[0]: row[-1] for row in csv.reader((skoll.folder / "pins.csv").read_text().splitlines())}
    assert table["gate_insert[0]"].startswith("cell ap1:") and table["gate_bypass[9]"].startswith("cell bp2:")
    assert table["adc_sdo[8]"] == "LTC2320 2 SDO1: an2; full scale is 100 V"


def test_pulls_hold_the_gates_off_and_make_an_open_fault_wire_trip(skoll, arty):
    assert (skoll.each("PULLTYPE", "gate"), skoll.each("PULLTYPE", "fault")) == ({"PULLDOWN"}, {"PULLUP"})
    assert (arty.each("PULLTYPE", "gate"), arty.each("PULLTYPE", "fault")) == ({"PULLUP"}, {"PULLDOWN"})


def test_the_reset_rests_inactive_and_no_hold_delay_closes_the_adcs_eye(skoll):
    assert skoll.each("PULLTYPE", "reset_n") == {"PULLUP"}
    assert skoll.each("IOBDELAY", "adc_sdo") == {"NONE"}


def test_gates_and_adc_lines_are_registered_in_their_io_blocks(build):
    assert build.each("IOB", ("gate", "adc")) == {"TRUE"}


def test_clock_and_configuration_voltage_are_set(skoll, arty):
    assert skoll.arguments("create_clock") == [["-name", "clk", "-period", "10.000", "ports:clk"]]
    for build, select, volts in ((skoll, "VCCO", "3.3"), (arty, "GND", "1.8")):
        on_design = [words[:2] for words in build.arguments("set_property") if words[-1] == "design"]
        assert on_design == [["CFGBVS", select], ["CONFIG_VOLTAGE", volts]]


def test_the_adc_constraints_describe_the_eye_that_the_hardware_has(skoll, arty):
    """A capture delay of d clocks takes round trips from 10 d to 10 d + 20 ns; `test_ltc2320.py` shows it."""
    for build, delays, eye in ((skoll, [10, 18], (10, 30)), (arty, [20, 27], (20, 40))):
        assert [float(words[-2]) for words in build.arguments("set_input_delay")] == delays
        setup, hold = (int(words[2]) for words in build.arguments("set_multicycle_path"))
        assert (10 * (setup - 1 - hold), 10 * setup) == eye


def test_the_synchroniser_constraint_finds_the_registers_behind_each_asynchronous_input(skoll):
    (query,) = [words[-1] for words in skoll.arguments("set_property") if words[0] == "ASYNC_REG"]
    modules = re.findall(r"^module \\(top\.\S+) (.*?)^endmodule", skoll.verilog, re.S | re.M)
    cells = [
        f"{path.replace('.', '/')}/{reg}_reg"
        for path, body in modules
        for reg in re.findall(r"reg (\w+)", body)
    ]
    found = [cell.split("/")[-2] for cell in fnmatch.filter(cells, query.split()[-1])]
    assert (
        sorted(found) == ["fault_synchroniser"] * 2 + ["line_synchroniser"] * 2 + ["reset_synchroniser"] * 4
    )


@pytest.mark.parametrize(
    ("name", "comment"),
    [("mmc_core.v", "//"), ("top.v", "//"), ("top.tcl", "#"), ("top.xdc", "#"), ("mmc_core.h", "/*")],
)
def test_a_hostile_name_stays_plain_text_in_one_comment_line(arty, name, comment):
    first, *rest = (arty.folder / name).read_bytes().decode("ascii").splitlines()
    assert first.startswith(comment) and "_define A" in first and "error ran" in first
    assert not re.search(r'[`"$\[\]{}\\?*]', first.removeprefix(comment))
    assert not any("error ran" in line for line in rest)


def test_the_verilog_with_a_hostile_name_compiles_as_verilog_2005(arty, require_tool):
    subprocess.run(
        [require_tool("iverilog"), "-g2005", "-tnull", "top.v", "mmc_core.v"], cwd=arty.folder, check=True
    )
