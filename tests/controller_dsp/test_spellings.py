"""Files as people type them: each gives the clean file's result, or a message that leads to one."""

import re
import tomllib

import pytest

from controller_dsp.description.reader import BUILT_IN, load_converter
from controller_dsp.description.toml_files import parse_settings
from controller_dsp.errors import InputError
from sim.scenario_reader import load_scenario

LAB, SST = load_converter("lab"), load_converter("sst")


def problems(source, settings=None):
    with pytest.raises(InputError) as caught:
        load_converter(source, settings)
    return dict(line.split(": ", 2)[1:] for line in str(caught.value).splitlines())


@pytest.mark.parametrize(
    ("name", "typed", "clean"),
    [
        ("mvdc", {"circuit.cells_per_arm": 6.0}, {"circuit.cells_per_arm": 6}),
        ("mvdc", {"circuit.cells_per_arm": " 6"}, {"circuit.cells_per_arm": 6}),
        ("mvdc", {"Circuit.V_dc": "6.1kv"}, {"circuit.v_dc": 6100}),
        ("mvdc", {"modulator.dead-time": "100 nsec"}, {"modulator.dead_time": 1e-7}),
        ("mvdc", {"gates.active_low": "Yes"}, {"gates.active_low": True}),
        ("mvdc", {"control.balancing": "off"}, {"control.balancing": False}),
        ("mvdc", {"control.law": "Paper "}, {"control.law": "paper"}),
        ("mvdc", {"control.enhanced.learning": "+50%"}, {"control.enhanced.learning": 1.5}),
        ("mvdc", {"format": "1"}, {}),
        ("sst", {"transformer.turns_ratio": "21:20"}, {"transformer.turns_ratio": 1.05}),
        ("sst", {"transformer.turns_ratio": "21 / 20"}, {"transformer.turns_ratio": 1.05}),
    ],
)
def test_a_converters_key_is_read_as_meant(name, typed, clean):
    assert load_converter(name, typed) == load_converter(name, clean)


def test_a_file_in_capitals_is_the_same_transformer(tmp_path):
    text = BUILT_IN["sst"].read_text(encoding="utf-8")
    (path := tmp_path / "loud.toml").write_text(text.upper().replace("MH", "mH"), encoding="utf-8")
    assert load_converter(path, {"name": "sst"}) == SST


def test_two_spellings_of_one_key_are_refused(tmp_path):
    (path := tmp_path / "twice.toml").write_text("[circuit]\nv_dc = 1\nV_DC = 2\n")
    assert "as v_dc and V_DC" in problems(path)["circuit.v_dc"]


def test_a_built_in_is_found_in_any_spelling_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Lab").write_bytes(BUILT_IN["mvdc"].read_bytes())
    assert load_converter("SST_lab") == load_converter("sst-lab")
    assert load_converter("Lab") == load_converter("mvdc")
    assert load_scenario("Step_Up", LAB) == load_scenario("step-up", LAB)


@pytest.mark.parametrize(
    ("converter", "typed", "clean"),
    [
        (LAB, {"power": "50%"}, {"power": 1250}),
        (LAB, {"v_dc": "-10%", "r_ac": "200%"}, {"v_dc": 225, "r_ac": 32}),
        (LAB, {"plant": {"l_dc": "+20%", "l_arm": "-20%"}}, {"plant": {"l_dc": 1.2, "l_arm": 0.8}}),
        (LAB, {"plant": {"l_dc": "20%", "l_arm": "1.5x"}}, {"plant": {"l_dc": 0.2, "l_arm": 1.5}}),
        (LAB, {"plant": {"c_cell_spread": "±5%"}}, {"plant": {"c_cell_spread": 0.05}}),
        (LAB, {"plant": {"sensor_offset": "+/- 1 %"}}, {"plant": {"sensor_offset": 0.01}}),
        (LAB, {"plant": {"v_cell_spread": "+5%"}}, {"plant": {"v_cell_spread": 0.05}}),
        (LAB, {"plant": {"leakage": {"AP1": "5k"}}}, {"plant": {"leakage": {"ap1": 5e3}}}),
        (SST, {"plant": {"l_leakage": "+20%"}}, {"plant": {"l_leakage": 1.2}}),
        (SST, {"power": "-50%"}, {"power": -250e3}),
        (LAB, {"start": "ｃｈａｒｇｅｄ"}, {"start": "charged"}),
        (SST, {"load": "constant power"}, {"load": "constant_power"}),
        (SST, {"start": "Black", "v_dc_ref": "+5%"}, {"start": "black", "v_dc_ref": 6300}),
    ],
)
def test_a_scenarios_key_is_read_as_meant(converter, typed, clean):
    assert load_scenario(typed, converter) == load_scenario(clean, converter)


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ({"command": "STOP"}, {"command": "stop"}),
        ({"power": "40 %"}, {"power": 1e3}),
        ({"fault": "ADC lost"}, {"fault": "adc_lost"}),
        ({"fault": "True"}, {"fault": "pin"}),
        ({"fault": "Stuck", "channel": "AP1"}, {"fault": "stuck", "channel": "ap1"}),
        ({"fault": "scaled", "factor": "+20%"}, {"fault": "scaled", "factor": 1.2}),
    ],
)
def test_an_events_key_is_read_as_meant(typed, clean):
    typed, clean = ({"event": [{"at": 0, **keys}]} for keys in (typed, clean))
    assert load_scenario(typed, LAB) == load_scenario(clean, LAB)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"power": "+20%"}, 'power: .* write "20%" or "120%"'),
        ({"plant": {"l_dc": "±20%"}}, "plant.l_dc: .* is a range"),
        ({"power": "900%", "start": 3}, "power: this converter delivers at most"),
    ],
)
def test_a_percentage_that_cannot_be_used_is_explained(scenario, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, LAB)


def test_a_gain_in_the_wrong_table_is_sent_to_its_own():
    with pytest.raises(InputError, match=r"did you mean control\.enhanced\.kp_bus\?"):
        load_converter("sst", {"secondary.kp_bus": 0.3})


@pytest.mark.parametrize("key", ["secondary.kd_bus_gain", "circuit.efficiency", "zzz", "x" * 10_000], ids=len)
def test_no_guess_is_far_fetched(key):
    assert "did you mean" not in problems("sst", {key: 1})[key]


@pytest.mark.parametrize(
    "text",
    ["a" + ".a" * 20_000 + " = 1", "[" + '"a" . ' * 20_000 + "a]", "x = {a" + ".'a'" * 20_000 + " = 1}"],
    ids=["key", "header", "inline"],
)
def test_a_key_of_too_many_parts_never_reaches_the_parser(tmp_path, monkeypatch, text):
    monkeypatch.delattr(tomllib, "loads")
    (path := tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match="limit of 16 deep"):
        load_converter(path)
    with pytest.raises(InputError, match="limit of 16 deep"):
        parse_settings([f"{text}=1"])


def test_dots_in_comments_and_strings_are_no_nesting(tmp_path):
    text = BUILT_IN["lab"].read_text(encoding="utf-8").replace('"lab"', f'"{"a." * 50}" # {"." * 50}')
    (path := tmp_path / "dots.toml").write_text(text, encoding="utf-8")
    assert load_converter(path).name == "a." * 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 100 + "]" * 100, "limit of 16 deep"),
        ("[circuit]\ncells_per_arm = 0x" + "f" * 9000, "cells_per_arm: must be a whole number"),
        ("".join(f"k{n} = 1\n" for n in range(20_000)), "only the first 100 problems"),
        (f'[circuit]\nv_dc = "{"1" * 200_000},1,"', "v_dc: cannot read"),
    ],
    ids=["lists", "digits", "keys", "commas"],
)
def test_an_outsized_file_gets_a_message_of_few_lines(tmp_path, text, message):
    (path := tmp_path / "large.toml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_converter(path)
    assert len(str(caught.value).splitlines()) <= 101


def test_a_transformers_independent_errors_come_together():
    settings = {
        "transformer.l_leakage": "20 mH",
        "modulator.f_sw": "3 kHz",
        "sensors.f_sample": "fast",
        "sensors.bandwidth": "1 kHz",
        "secondary.c_node": "10 uF",
    }
    assert problems("sst", settings).keys() == settings.keys()


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("sst", "secondary.r_dc", "40 ohm"),
        ("sst", "circuit.r_dc", "40 ohm"),
        ("sst", "secondary.c_cell", "5 uF"),
        ("sst", "transformer.r_winding", "20 ohm"),
        ("sst", "secondary.r_arm", "20 ohm"),
        ("sst", "transformer.l_leakage", "5 mH"),
        ("sst", "secondary.l_arm", "5 mH"),
    ],
)
def test_the_key_at_fault_is_named_and_each_advice_ends_the_problem(name, key, value):
    advice = re.findall(r"(?:raise|lower) (\S+) to (\S+ \S+)", problems(name, {key: value})[key])
    assert advice[0][0] == key
    for other, better in advice:
        load_converter(name, {key: value, other: better})


def test_a_single_converters_advice_ends_the_problem():
    power = {"circuit.power": "600 kW"}
    v_dc = re.search("raise v_dc to (.*)", problems("mvdc", power)["circuit.power"])[1]
    load_converter("mvdc", power | {"circuit.v_dc": v_dc})
    narrow = {"sensors.i_dc_range": "150 A"}
    wider, lower = re.findall(r"to (\S+ A)", problems("mvdc", narrow)["sensors.i_dc_range"])
    load_converter("mvdc", {"sensors.i_dc_range": wider})
    load_converter("mvdc", narrow | {"protection.i_dc_max": lower})
