import codecs
from pathlib import Path

import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.description.toml_files import MAX_FILE_BYTES, parse_settings
from controller_dsp.errors import InputError

MINIMAL = """\
# Prüfstand
[circuit]
v_dc = "6 kV"
power = "500 kW"
cells_per_arm = 8
c_cell = "100 µF"
r_ac = "65 ohm"
l_ac = "124 µH"
r_dc = "0.325 ohm"
l_dc = "8.28 µH"
r_arm = "0.065 ohm"
l_arm = "4.14 µH"

[modulator]
f_ac = "2.5 kHz"
f_sw = "40 kHz"
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "my converter.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def problems(source, settings=None):
    with pytest.raises(InputError) as caught:
        load_converter(source, settings)
    return str(caught.value).splitlines()


def test_the_circuit_and_two_frequencies_are_enough(saved):
    converter = load_converter(saved(MINIMAL))
    assert converter.name == "my converter"
    assert (converter.circuit.v_dc, converter.circuit.l_dc, converter.modulator.f_sw) == (6e3, 8.28e-6, 40e3)
    assert converter.limits["v_cell_max"] == pytest.approx(1.3 * 750)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_encoding_and_line_ends_do_not_change_the_converter(saved, mark, encoding, newline):
    converter = load_converter(saved(mark + MINIMAL.replace("\n", newline).encode(encoding)))
    assert converter.circuit == load_converter("mvdc").circuit


def test_pasted_no_break_spaces_are_spaces(saved):
    assert load_converter(saved(MINIMAL.replace(" ", "\u00a0"))).circuit == load_converter("mvdc").circuit


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("circuit.c_cel", "1 uF", "did you mean circuit.c_cell?"),
        ("circuit.f_sw", "40 kHz", "did you mean modulator.f_sw?"),
        ("circuit.cells", 8, "did you mean circuit.cells_per_arm?"),
        ("gates.colour", "red", "[gates] has active_low, signals, delay"),
        ("circuit.power", "5 mw", "mW for milli, or MW for mega"),
        ("circuit.l_dc", "8 uF", "wrong unit; write a number in H"),
        ("circuit.c_cell", "-100 uF", "more than zero"),
        ("circuit.r_ac", 0, "more than zero"),
        ("circuit.v_dc", float("nan"), "finite"),
        ("circuit.v_dc", "6,000 V", "ambiguous"),
        ("circuit.power", "600 kW", "delivers at most 546.1 kW"),  # (6000 / 65.455)² · 65 = 546,172
        ("circuit.power", "500 mW", "check the prefixes"),
        ("circuit.c_cell", "100 pF", "check its prefix"),
        ("circuit.l_dc", "8.28 H", "check its prefix"),
        ("sensors.v_dc_range", "9.6 MV", "lower it"),
        ("circuit.cells_per_arm", 65, "64"),
        ("circuit.cells_per_arm", 1, "2"),
        ("circuit.cells_per_arm", 8.5, "whole number"),
        ("modulator.dead_time", "20 us", "at most a tenth of it, 2.5 us"),
        ("gates.delay", "120 us", "at most a tenth of the carrier period, 2.5 us"),
        ("gates.delay", "-1 ns", "zero or more"),
        ("circuit.c_node", "2 uF", "over 1% of c_cell"),
        ("circuit.c_node", "2 nH", "a number in F"),
        ("modulator.f_sw", "400 kHz", "use at most 390.6 kHz"),
        ("sensors.bandwidth", "1 mHz", "at least f_ac"),
        ("sensors.i_dc_range", "100 A", "raise the range"),
        ("protection.v_cell_max", "700 V", "above the rated 750 V"),
        ("gates.active_low", "low", "true or false"),
        ("control.law", "mpc", "'paper'"),
        ("format", 2, "upgrade"),
    ],
)
def test_a_bad_value_is_named_with_its_file_and_remedy(saved, key, value, remedy):
    path = saved(MINIMAL)
    (line,) = problems(path, {key: value})
    assert line.startswith(f"{path}: {key}: ")
    assert remedy in line


def test_bad_keys_and_conflicts_between_good_keys_are_reported_together():
    settings = {
        "circuit.c_cell": "1 H",
        "circuit.power": "2 MW",
        "modulator.f_clock": 1,
        "modulator.dead_time": "1 ms",
        "sensors.bits": 3,
    }
    assert sorted(line.split(": ")[1] for line in problems("mvdc", settings)) == sorted(settings)


@pytest.mark.parametrize(("c_node", "delay"), [("2 mF", "soon"), ("big", "1 ms"), ("2 mF", "1 ms")])
def test_neither_key_of_the_switches_hides_the_others_problem(c_node, delay):
    settings = {"circuit.c_node": c_node, "gates.delay": delay}
    assert sorted(line.split(": ")[1] for line in problems("mvdc", settings)) == sorted(settings)


def test_a_bad_key_raises_no_conflict_through_its_default():
    # With the default clock this carrier would be too fast.
    (line,) = problems("mvdc", {"modulator.f_clk": "400 MV", "modulator.f_sw": "450 kHz"})
    assert "modulator.f_clk" in line


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"# nothing yet", "circuit: missing"),
        (MINIMAL + "f_ac = 1\n", "only once"),
        (MINIMAL.replace("µ", "μ").encode("cp1253", "replace"), "save the file as UTF-8"),
        (b"circuit = 3", "start it with the line [circuit]"),
        (MINIMAL.replace('"6 kV"', "6 kV"), "'v_dc = 6 kV' is not valid"),
        (MINIMAL.replace('"6 kV"', "“6 kV”"), "straight quotes"),
        (f"```toml\n{MINIMAL}```", "lines of backticks"),
        (b"\x89PNG\x81\x8d", "not a text file"),
        (b"a = " + b"[" * 10_000, "not valid TOML"),
        (b"#" * (MAX_FILE_BYTES + 1), "larger than the limit"),
    ],
    ids=[
        "empty",
        "no keys",
        "twice",
        "Greek code page",
        "not a table",
        "no quotes",
        "curly quotes",
        "fenced",
        "binary",
        "deep",
        "huge",
    ],
)
def test_a_file_that_is_not_a_converter_is_explained(saved, content, message):
    path = saved(content)
    line = problems(path)[0]
    assert line.startswith(str(path))
    assert message in line


@pytest.mark.parametrize("source", ["mvcd", "x" * 5000], ids=["typo", "too long"])
def test_a_missing_file_lists_the_built_ins(source):
    assert "lab, mvdc" in problems(source)[0]


def test_a_path_is_never_taken_for_a_built_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab").write_text(MINIMAL, encoding="utf-8")
    assert load_converter(Path("lab")).circuit.v_dc == load_converter("./lab").circuit.v_dc == 6000
    assert load_converter("lab").circuit.v_dc == 250


def test_settings_need_no_quotes():
    settings = parse_settings(
        ["modulator.dead_time=150 ns", "circuit.cells_per_arm = 5", "gates.active_low=true"]
    )
    converter = load_converter("mvdc", settings)
    assert (converter.modulator.dead_time, converter.circuit.cells_per_arm) == (150e-9, 5)
    assert converter.gates.active_low


def test_settings_apply_to_a_loaded_converter_without_changing_it():
    lab = load_converter("lab")
    assert load_converter(lab, {"circuit.v_dc": 300}).limits["v_dc_max"] == pytest.approx(345)
    assert lab.circuit.v_dc == 250


def test_a_stored_file_of_format_1_keeps_its_meaning():
    converter = load_converter(Path(__file__).with_name("format_1") / "converter.toml")
    assert (converter.circuit.c_cell, converter.circuit.r_dc, converter.sensors.noise) == (150e-6, 0.15, 2e-4)
    assert (converter.limits["i_dc_max"], converter.ranges["v_cell"]) == (110, 500)
    assert (converter.control.law, converter.control.paper.ki, converter.gates.signals) == (
        "paper",
        2e3,
        "single",
    )
