"""`export --name`, in all that needs no Yosys."""

import re
import sys
from pathlib import Path

import pytest

from controller_dsp.errors import InputWarning
from gateware.verilog.rename import renamed
from mmc_mpc import InputError, export
from mmc_mpc.designs import load_design
from mmc_mpc.exporting import project
from mmc_mpc.exporting.c_header import c_header, defined_in
from mmc_mpc.exporting.names import LONGEST_NAME, Names


@pytest.fixture(autouse=True)
def without_yosys(monkeypatch):
    head = "// mmc_core for {}\n// Written by mmc-mpc export\n"
    monkeypatch.setattr(project, "core_verilog", lambda design: head.format(design.build_hash))
    monkeypatch.setattr(project, "top_verilog", lambda *_: "module top();\nendmodule\n")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        *(
            (name, "begin with a letter")
            for name in ("", "2nd", "_a", "a-b", "a b", "a$", "../a", "é", "a\n")
        ),
        ("module", "keyword of Verilog"),
        ("logic", "keyword of SystemVerilog"),
        ("switch", "keyword of C"),
        ("top", "board's top"),
        ("Top", "board's top"),
        ("mmc", "macros of the default"),
        ("MMC", "macros of the default"),
        ("MMC_CORE", "only in case"),
        ("mmc_secondary", "transformer's secondary"),
        ("mmc_trip", "would define MMC_TRIP_"),
        ("stdint", "C's own stdint.h"),
        ("a" * 32, "at most 31"),
    ],
)
def test_a_bad_name_is_refused_before_anything_is_written(cli, name, reason):
    result = cli("export", "lab", "--law", "open", "--name", name)
    assert result.status == 2 and "--name: " in result.err and reason in result.err
    assert not list(Path().iterdir())


def test_a_device_of_windows_is_refused_only_there(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert Names("aux").top == "aux_top"
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="device of Windows"):
        Names("aux")


def test_naming_the_default_changes_nothing(cli):
    for out, *name in (["plain"], ["named", "--name", "mmc_core"]):
        assert cli("export", "lab", "--law=open", "--board=skoll", "--out", out, *name).status == 0
    assert contents("plain") == contents("named")


def test_exports_into_one_folder_leave_each_other_alone(cli):
    common = ("export", "lab", "--law=open", "--out=.")
    cli(*common, "--board=skoll")
    Path("top.bit").write_text("built")
    first = contents(".")
    result = cli(*common, "--board=skoll", "--name=mmc_a")
    ends = ".v _top.v .h _registers.md .xdc _top.xdc _top.tcl _pins.csv"
    assert result.out.split() == [f"mmc_a{end}" for end in ends.split()]
    second = contents(".")
    assert cli(*common, "--name=b").status == 0
    assert first.items() < second.items() < contents(".").items()
    for name in second.keys() - first.keys():
        assert not re.search(rb"mmc_core|(?<![-\w])top[._]\w", second[name]), name


def test_a_named_export_sets_aside_only_its_own_old_board_files(tmp_path):
    for name in ("a", "b"):
        export("lab", law="open", board="skoll", name=name, out=tmp_path)
        (tmp_path / f"{name}_top.bit").touch()
    with pytest.warns(InputWarning):
        export("lab", law="open", name="a", out=tmp_path)
    stale = {path.stem for path in tmp_path.glob("*.stale")}
    assert stale == {"a_top.v", "a_top.xdc", "a_top.tcl", "a_pins.csv", "a_top.bit"}


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [("a", "A", "A.v"), ("a", "a_top", "a_top.v"), ("a_top", "a", "a_top.v"), ("a", "a_trip", "A_TRIP_")],
)
def test_a_name_that_collides_with_an_export_in_the_folder_is_refused(tmp_path, first, second, shared):
    export("lab", law="open", name=first, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"the export {first} .* both have {shared}"):
        export("lab", law="open", name=second, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_users_file_of_that_name_is_not_replaced(tmp_path):
    (tmp_path / "drive.v").write_text("module drive; endmodule")
    with pytest.raises(InputError, match=r"drive\.v: is not from an export"):
        export("lab", law="open", name="drive", out=tmp_path)
    assert contents(tmp_path) == {"drive.v": b"module drive; endmodule"}


def test_renaming_changes_modules_and_not_what_merely_looks_like_them():
    text = "// top for 'top'\n(* top = 1 *)\nmodule top(stop);\n  \\top.a  top (\\top$1 );\nmodule \\top.a \n"
    new = "// b for 'top'\n(* top = 1 *)\nmodule b(stop);\n  \\b.a  top (\\top$1 );\nmodule \\b.a \n"
    assert renamed(text, "top", "b") == new


@pytest.fixture(scope="module")
def designs():
    return {"mmc_core": load_design("mvdc"), "left": load_design("lab"), "Right2": load_design("sst-lab")}


def test_all_that_a_header_defines_has_its_name_in_front(designs):
    header = c_header(designs["Right2"], Names("Right2"))
    defined = defined_in(header)
    assert not re.search("mmc_|MMC_", header) and all(re.match("RIGHT2_|Right2_", name) for name in defined)
    kinds = {"RIGHT2_CORE_H", "RIGHT2_LOADED", "Right2_state", "Right2_load", "Right2_build_difference"}
    assert kinds < defined


def test_with_the_longest_name_macros_still_differ_where_c_looks(designs):
    defined = defined_in(c_header(designs["Right2"], Names("a" * LONGEST_NAME)))
    assert len({name[:63] for name in defined}) == len(defined)


@pytest.mark.parametrize(("compiler", "standard"), [("gcc", "c99"), ("g++", "c++11")])
def test_headers_share_a_c_file_and_each_writes_only_to_its_own_build(
    designs, tmp_path, run_c, compiler, standard
):
    includes, body = "#include <stdio.h>\nstatic uint32_t cores[3][8192];\n", ""
    for number, (name, design) in enumerate(designs.items()):
        (tmp_path / f"{name}.h").write_text(c_header(design, Names(name)))
        includes = f'#include "{name}.h"\n{includes}'
        words = {0: 0x4D4D4331, 1: design.build_hash, 3: 3}
        body += "".join(f"cores[{number}][{place}] = {word}u;\n" for place, word in words.items())
    for prefix in ("mmc", "left", "Right2"):
        connects = ", ".join(f"{prefix}_connect((uintptr_t)cores[{number}])" for number in range(3))
        body += f'printf("%d%d%d %d\\n", {connects}, {prefix.upper()}_CELLS_PER_ARM);\n'
    lines = run_c(f"{includes}int main(void) {{\n{body}return 0;\n}}\n", compiler, standard)
    assert lines == ["100 8", "010 4", f"001 {designs['Right2'].cells}"]
