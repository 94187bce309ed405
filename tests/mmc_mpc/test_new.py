import re
import tomllib
from pathlib import Path

import pytest

from controller_dsp.description.reader import load_converter


def without_name(converter):
    return converter.model_dump(exclude={"name"})


@pytest.mark.parametrize("source", ["mvdc", "lab"])
def test_a_new_file_describes_its_source_exactly(cli, source):
    l_dc = 1e-5 / 3
    assert cli("new", "a b/mine.toml", "--from", source, "--set", f"circuit.l_dc={l_dc}").status == 0
    written = load_converter("a b/mine.toml")
    assert written.name == "mine"
    assert without_name(written) == without_name(load_converter(source, {"circuit.l_dc": l_dc}))


def test_uncommenting_every_key_keeps_the_design(cli):
    cli("new", "mine.toml")
    text = re.sub(r"(?m)^# (\w+ = [^.])", r"\1", Path("mine.toml").read_text(encoding="utf-8"))
    Path("full.toml").write_text(text, encoding="utf-8")
    assert tomllib.loads(text)["protection"]["v_cell_max"] == "975 V"  # 1.3 · 6 kV / 8
    full, original = load_converter("full.toml"), load_converter("mvdc")
    assert full.limits == pytest.approx(original.limits, rel=1e-3)
    assert full.ranges == pytest.approx(original.ranges, rel=1e-3)


def test_the_switches_keys_are_offered_with_their_units(cli):
    cli("new", "mine.toml", "--set", "circuit.c_node=2e-9")
    text = Path("mine.toml").read_text(encoding="utf-8")
    assert '\nc_node = "2 nF"' in text and re.search(r'\[gates\][^[]*\n# delay = "0 s"', text)


def test_an_existing_file_is_never_overwritten(cli):
    Path("mine.toml").write_text("a day's work")
    outcome = cli("new", "mine.toml")
    assert (outcome.status, Path("mine.toml").read_text()) == (2, "a day's work")
    assert "already exists" in outcome.err


def test_bad_input_leaves_no_file(cli):
    assert cli("new", "mine.toml", "--set", "circuit.v_dc=0").status == 2
    assert not list(Path().iterdir())


def test_any_name_survives(cli):
    name = 'Prüfstand "2"\\\n[circuit]\x7f 🔌'
    assert cli("new", "mine.toml", "--set", f"name={name}").status == 0
    assert load_converter("mine.toml").name == name
