from pathlib import Path

import pytest

from controller_dsp.converter import load_converter
from controller_dsp.errors import InputError
from sim.scenario import load_scenario

LAB = load_converter("lab")
STEP = 'duration = "5 ms"\n\n[[event]]\nat = "2500 µs"\npower = "2kW"\n'


def problems(tmp_path, text):
    path = tmp_path / "my scenario.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_scenario(path, LAB)
    return dict(line.removeprefix(f"{path}: ").split(": ", 1) for line in str(caught.value).splitlines())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "step.toml"
    path.write_text(STEP, encoding=encoding, newline="\r\n")
    scenario = load_scenario(path, LAB)
    assert (scenario.name, scenario.duration) == ("step", 5e-3)
    assert [(event.at, event.power) for event in scenario.events] == [(2.5e-3, 2e3)]


@pytest.mark.parametrize(
    ("text", "key", "remedy"),
    [
        ('durration = "5 ms"', "durration", "did you mean duration?"),
        ("[[events]]\nat = 0", "events", "did you mean event?"),
        ("[event]\nat = 0", "event", "[[event]]"),
        ('duration = "11 s"', "duration", "10"),
        ('duration = "10 us"', "duration", "one AC period, 200 us"),
        ('power = "1 MW"', "power", "at most 3.801 kW"),  # (250 / 16.22)² · 16 = 3801.01
        ('[plant]\nl_dc = "2 uH"', "plant.l_dc", "a plain number"),
        ('[plant]\nleakage = "5 kohm"', "plant.leakage", "must be a table"),
        ('[plant.leakage]\nap5 = "5 kohm"', "plant.leakage.ap5", "ap1 to bn4"),
        ('[[event]]\nat = "30 ms"', "event[1].at", "raise duration"),
        ("[[event]]\npower = 0", "event[1].at", "missing"),
        ('fault = "pin"', "fault", "did you mean event.fault?"),
    ],
)
def test_a_bad_value_is_named_with_its_file_and_remedy(tmp_path, text, key, remedy):
    ((named, message),) = problems(tmp_path, text).items()
    assert named == key
    assert remedy in message


def test_all_problems_are_reported_at_once(tmp_path):
    text = 'powr = 1\n[[event]]\nat = "1 V"\npower = "1 MW"\n[[event]]\nat = "1 s"\nv_dc = "6,000 V"\n'
    assert set(problems(tmp_path, text)) == {
        "powr",
        "event[1].at",
        "event[1].power",
        "event[2].at",
        "event[2].v_dc",
    }


def test_a_loaded_scenario_is_checked_against_each_converter():
    scenario = load_scenario("default", load_converter("mvdc"))
    with pytest.raises(InputError, match="delivers at most"):
        load_scenario(scenario, LAB)


def test_a_stored_file_of_format_1_keeps_its_meaning():
    scenario = load_scenario(Path(__file__).with_name("format_1") / "scenario.toml", LAB)
    assert (scenario.start, scenario.d_ac, scenario.r_ac) == ("precharged", 0.5, 15)
    assert (scenario.plant.l_dc, scenario.plant.leakage) == (1.3, {"all": 100e3, "bn4": 5e3})
    assert [event.at for event in scenario.events] == [0.008, 0.012, 0.018, 0.019]
    assert [event.fault for event in scenario.events] == [None, None, "stuck", "pin"]
