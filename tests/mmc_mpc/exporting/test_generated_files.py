"""Keeps the committed copies of generated text current. With REGENERATE=1 these tests rewrite them."""

import os
import re
from pathlib import Path

import pytest

from controller_dsp.description.reader import BUILT_IN
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout
from gateware.board.register_map import BOARD_BASE, board_register_map
from gateware.bus.register_map import register_map
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.board_files import board_files
from mmc_mpc.exporting.register_table import register_table

ROOT = Path(__file__).parents[3]


def assert_current(path, text):
    if os.environ.get("REGENERATE"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    command = f"REGENERATE=1 pytest {Path(__file__).relative_to(ROOT)}"
    assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale; run {command}"


@pytest.mark.parametrize("converter", sorted(BUILT_IN.keys() - {"sst"}))  # which has too many pins
def test_constraints_are_what_export_writes(converter):
    design, board = load_design(converter), load_board("skoll")
    for name, text in board_files(design, board, Pinout(design, board)).items():
        assert_current(ROOT / "constraints" / f"skoll_{converter}" / name, text)


def test_the_documented_registers_are_those_of_the_hardware():
    design, path = load_design("mvdc"), ROOT / "docs" / "reference" / "registers.md"
    paper = register_map(load_design("mvdc", law="paper"))
    single, whole = register_map(design), register_map(load_design("sst"))
    fitted = load_design("mvdc", {"contactors.r_precharge": 100, "contactors.delay": "30 ms"})
    linked = register_map(load_design("mvdc", {"gates.signals": "link"}))
    tables = {
        "transformer": register_table(
            r for name, r in whole.items() if name.removeprefix("secondary_") not in single
        ),
        "contactors": register_table(r for name, r in register_map(fitted).items() if name not in single),
        "links": register_table(r for name, r in linked.items() if name not in single),
        "core": register_table(register_map(design).values()),
        "paper": register_table(paper[name] for name in load_design("mvdc", law="paper").law.gains),
        "board": register_table(
            board_register_map(design, load_board().adc.frame(design)).values(), BOARD_BASE
        ),
    }
    text, count = re.subn(
        r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{tables[match[2]]}\n{match[3]}",
        path.read_text(encoding="utf-8"),
        flags=re.S,
    )
    assert count == len(tables)
    assert_current(path, text)


def test_the_documented_board_file_gives_lab_its_pins(tmp_path):
    page = (ROOT / "docs" / "guides" / "vivado.md").read_text(encoding="utf-8")
    (tmp_path / "arty.toml").write_text(re.search("```toml\n(.*?)```", page, re.S)[1])
    design, board = load_design("lab"), load_board(tmp_path / "arty.toml")
    assert "\nadc_sck,out,U16," in board_files(design, board, Pinout(design, board))["pins.csv"]


def test_no_adc_chip_has_channels_of_both_sides():
    design, board = load_design("sst-lab"), load_board()
    table = board_files(design, board, Pinout(design, board))["pins.csv"]
    inputs = re.findall(r"LTC2320 (\d+) SDO([1-8]): (secondary_)?", table)
    assert len({(chip, line) for chip, line, _ in inputs}) == table.count("adc_sdo")
    primary, secondary = ({chip for chip, _, its in inputs if its == side} for side in ("", "secondary_"))
    assert primary and secondary and not primary & secondary
