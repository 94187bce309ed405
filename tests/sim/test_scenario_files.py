from pathlib import Path

import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.errors import InputError
from sim.scenario import Plant
from sim.scenario_reader import load_scenario

LAB = load_converter("lab")
STEP = 'duration = "5 ms"\n\n[[event]]\nat = "2500 µs"\npower = "2kW"\n'
GLITCH = '[[event]]\nat = 0\nfault = "glitch"\n'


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
        ('[plant]\nnode_capacitance = "1 uF"', "plant.node_capacitance", "over 2% of c_cell"),
        ('[plant]\ndriver_delay = "135 us"', "plant.driver_delay", "carrier period, 5 us"),
        ('[plant]\ndriver_skew = "10 ns"', "plant.driver_skew", "raise driver_delay"),
        ('[plant]\nconduction_drop = "16 V"', "plant.conduction_drop", "the drop of one cell"),
        ('[plant]\nconduction_drop = "-1 V"', "plant.conduction_drop", "zero or more"),
        ("[plant]\nsensor_gain_error = 5", "plant.sensor_gain_error", "0.5"),
        ('[plant]\nsensor_offset = "1 A"', "plant.sensor_offset", "a plain number"),
        ('[plant]\nsource_ripple = "60%"', "plant.source_ripple", "0.5"),
        ("[plant]\nsource_ripple_frequency = 0", "plant.source_ripple_frequency", "more than zero"),
        ('[plant]\nr_source = "1 ohm"', "plant.c_bus", "at least 5.005 nF"),  # (100 ns)² / 2 µH
        ('[plant]\nl_source = "1 uH"\nc_bus = "1 nF"', "plant.c_bus", "needs a bus capacitor"),
        ('[plant]\nv_cell = "60 V"', "plant.v_cell", "must be a table"),
        ('[plant.v_cell]\nap5 = "60 V"', "plant.v_cell.ap5", "ap1 to bn4"),
        ('[plant.v_cell]\nap1 = "60 A"', "plant.v_cell.ap1", "a number in V"),
        ("[plant]\nv_cell_spread = 1.5", "plant.v_cell_spread", "1"),
        ('[[event]]\nat = 0\nfault = "glitch"', "event[1]", "give both or neither"),
        ('[[event]]\nat = 0\nfault = "stuck"\nreading = 3', "event[1]", "give both or neither"),
        (GLITCH + 'reading = "3 V"', "event[1].reading", "a number in A"),
        (GLITCH + 'channel = "ap1"\nreading = "3 A"', "event[1].reading", "a number in V"),
        (GLITCH + "reading = nan", "event[1].reading", "finite"),
        (GLITCH + 'channel = 1\nreading = "3 V"', "event[1].channel", "string"),
        (GLITCH + 'channel = "i_arm"\nreading = "3 A"', "event[1].channel", "use v_dc, i_dc, i_ac"),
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


CONFLICTS = {
    "driver_delay": '"1 ms"',
    "node_capacitance": '"1 mF"',
    "conduction_drop": '"1 kV"',
    "v_cell": "{ zz1 = 1 }",
    "leakage": "{ ap1 = 1e-3 }",
}


@pytest.mark.parametrize("bad", Plant.model_fields)
@pytest.mark.parametrize("value", ['"what"', "[1]", "{ ap1 = [] }"])
def test_a_bad_key_hides_no_conflict_of_another(tmp_path, bad, value):
    keys = CONFLICTS | {bad: value}
    found = problems(tmp_path, "[plant]\n" + "".join(f"{key} = {text}\n" for key, text in keys.items()))
    # The leak's time constant depends on c_cell.
    hidden = {"leakage"} if bad == "c_cell" else set()
    assert {name.split(".")[1] for name in found} == keys.keys() - hidden


@pytest.mark.parametrize("text", ["plant = 3", "[[plant]]\nr_source = 1"])
def test_a_plant_that_is_no_table_is_one_problem(tmp_path, text):
    assert list(problems(tmp_path, text)) == ["plant"]


def test_the_limits_that_messages_give_are_accepted():
    plant = {"driver_delay": "5 us", "r_source": 1, "c_bus": "5.005 nF"}
    assert load_scenario({"plant": plant}, LAB).plant.driver_delay == 5e-6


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


@pytest.mark.parametrize("where", [{}, {"at": 1e-3}], ids=["at the top", "in an event"])
def test_a_source_or_load_that_is_given_is_the_real_one_whatever_the_plants_factors(play, where):
    given = {"v_dc": 5900, "r_ac": 70}
    scenario = {"duration": 3e-3, "power": 200e3, "plant": {"v_dc": 0.97, "r_ac": 1.2}}
    w = play("mvdc", scenario | ({"event": [where | given]} if where else given)).waveforms
    assert w["v_dc"][[0, -1]] == pytest.approx([5820 if where else 5900, 5900])
    assert w["load_power"][-5] / w["i_ac_squared"][-5] == pytest.approx(70)
