"""No output of an earlier run may pass for a new one, and no file is lost."""

import warnings
from pathlib import Path

import pytest

from controller_dsp.errors import InputWarning
from mmc_mpc import export, simulate, sweep
from mmc_mpc.exporting import project

SHORT = {"duration": 4e-4}


@pytest.fixture
def quick_export(monkeypatch, tmp_path):
    """Yosys takes seconds, and what it writes does not matter here."""
    monkeypatch.setattr(project, "core_verilog", lambda design: f"core {design.build_hash}")
    monkeypatch.setattr(project, "top_verilog", lambda design, *_: f"top {design.build_hash}")

    def run(*arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            export(*arguments, out=tmp_path, **options)
        return {path.name for path in tmp_path.iterdir()}, [w for w in caught if w.category is InputWarning]

    return run


def test_exporting_only_a_core_sets_the_old_board_files_and_bitstream_aside(quick_export, tmp_path):
    quick_export("mvdc", board="skoll")
    (tmp_path / "top.bit").write_text("old")
    (tmp_path / "top.bit.stale").write_text("older")
    names, said = quick_export("lab")
    assert not names & {"top.v", "top.xdc", "top.tcl", "pins.csv", "top.bit"} and len(said) == 5
    assert [(tmp_path / name).read_text() for name in ("top.bit.stale", "top.bit.stale1")] == ["older", "old"]


@pytest.mark.parametrize(("again", "stays"), [("mvdc", True), ("lab", False)])
def test_a_bitstream_stays_only_while_its_sources_do(quick_export, tmp_path, again, stays):
    quick_export("mvdc", board="skoll")
    (tmp_path / "top.bit").write_text("built")
    names, _ = quick_export(again, board="skoll")
    assert ("top.bit" in names) == stays and "top.v.stale" not in names


def test_a_users_own_top_and_bitstream_are_left_alone(quick_export, tmp_path):
    for name in ("top.v", "top.bit", "pins.csv"):
        (tmp_path / name).write_text("mine")
    names, said = quick_export("lab")
    assert {"top.v", "top.bit", "pins.csv"} < names and not said


def test_an_old_netlist_is_set_aside_but_not_a_users_trace(tmp_path):
    simulate("lab", scenario=SHORT, engine="fixed", netlist=True, out=tmp_path)
    (tmp_path / "trace.vcd").write_text("from a logic analyser")
    with pytest.warns(InputWarning, match="circuit.cir.stale"):
        simulate("mvdc", scenario=SHORT, engine="fixed", out=tmp_path)
    assert not (tmp_path / "circuit.cir").exists() and (tmp_path / "trace.vcd").exists()


def test_the_worst_case_of_a_law_that_is_no_longer_swept_is_set_aside(tmp_path):
    sweep("lab", laws=["paper"], scenario=SHORT, draws=2, jobs=1, out=tmp_path)
    with pytest.warns(InputWarning, match="worst-paper"):
        sweep("lab", laws=["open"], scenario=SHORT, draws=2, jobs=1, out=tmp_path)
    assert [path.name for path in tmp_path.glob("*.toml")] == ["worst-open.toml"]


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Стенд"), ("gbk", "样机"), ("cp949", "시험")])
def test_a_name_in_another_code_page_gets_one_plain_warning(cli, encoding, name):
    cli("new", "old.toml", "--from", "lab")
    text = Path("old.toml").read_text(encoding="utf-8").replace('name = "old"', f'name = "{name}"')
    assert name in text
    Path("old.toml").write_bytes(text.encode(encoding, errors="replace"))
    outcome = cli("new", "copy.toml", "--from", "old.toml")
    assert outcome.status == 0
    assert outcome.err.count("warning: old.toml: not UTF-8, so it was read as Windows-1252") == 1
