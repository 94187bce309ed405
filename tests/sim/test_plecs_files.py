"""Thermal descriptions that we wrote, in the layout of PLECS, and files that are not."""

import numpy as np
import pytest

import mmc_mpc
from controller_dsp.description.reader import BUILT_IN, load_converter
from controller_dsp.errors import InputError, InputWarning

SHORT = {"duration": "1.6 ms"}


def energy(name, amperes, volts, *blocks, method="Table only"):
    rows = "".join(
        f"<Temperature>{''.join(f'<Voltage>{row}</Voltage>' for row in b)}</Temperature>" for b in blocks
    )
    return (
        f"<{name}><ComputationMethod>{method}</ComputationMethod><CurrentAxis>{amperes}</CurrentAxis>"
        f"<VoltageAxis>{volts}</VoltageAxis>"
        f"<TemperatureAxis>{'25 175' if blocks[1:] else 25}</TemperatureAxis>"
        f'<Energy scale="0.001">{rows}</Energy></{name}>'
    )


def conduction(amperes, *rows, gate=""):
    return (
        f"<ConductionLoss {gate}><CurrentAxis>{amperes}</CurrentAxis>"
        f"<TemperatureAxis>{'25 175' if rows[1:] else 25}</TemperatureAxis>"
        f"<VoltageDrop>{''.join(f'<Temperature>{row}</Temperature>' for row in rows)}</VoltageDrop>"
        "</ConductionLoss>"
    )


def description(kind, *parts):
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        '<SemiconductorLibrary xmlns="http://www.plexim.com/xml/semiconductors/" version="1.1">'
        f'<Package class="{kind}"><SemiconductorData type="{kind}">{"".join(parts)}</SemiconductorData>'
        "</Package></SemiconductorLibrary>"
    )


# At 125 °C: 4 mΩ, and 30 and 10 µJ at 50 V and 10 A.
TURN_ON = energy(
    "TurnOnLoss",
    "0 5 10",
    "-10 0 50",
    ["0 0 0", "0 0 0", "0 0.01 0.02"],
    ["0 0 0", "0 0 0", "0 0.0175 0.035"],
)
TURN_OFF = energy("TurnOffLoss", "10", "50", ["0.01"])
MOSFET = description("MOSFET", TURN_ON, TURN_OFF, conduction("0 10", "0 0.02", "0 0.05"))
IGBT = description("IGBT", TURN_ON, TURN_OFF, conduction("0 100", "1 1"))
DIODE = description(
    "Diode", energy("TurnOffLoss", "0 10", "-50 0", ["0 0.006", "0 0"]), conduction("0 100", "2 2")
)


@pytest.fixture
def converter(tmp_path):
    def write(text, diode=None):
        (tmp_path / "device.xml").write_text(text, encoding="latin-1")
        (tmp_path / "diode.xml").write_text(diode or "")
        table = '\n[switch]\nfile = "device.xml"\n' + 'diode_file = "diode.xml"\n' * bool(diode)
        (tmp_path / "mine.toml").write_text(BUILT_IN["lab"].read_text() + table)
        return tmp_path / "mine.toml"

    return write


def test_a_file_beside_the_converter_gives_what_its_numbers_give(play, converter):
    numbers = {"r_on": 4e-3, "e_on": "30 uJ", "e_off": "0.01 mJ", "v_test": 50, "i_test": 10}
    expected = play("lab", SHORT, {f"switch.{key}": value for key, value in numbers.items()}).metrics
    metrics = play(converter(MOSFET), SHORT).metrics

    for key in ("loss_conduction", "loss_switching"):
        assert metrics[key] == pytest.approx(expected[key], rel=1e-6)


def test_a_copy_names_its_file_as_its_neighbour(converter, tmp_path):
    copy = mmc_mpc.new(tmp_path / "copy.toml", converter(MOSFET))
    assert 'file = "device.xml"' in copy.read_text(encoding="utf-8") and load_converter(copy).switch


def test_an_igbt_conducts_one_way_and_its_diode_the_other_and_recovers(play, converter):
    w = play(converter(IGBT, DIODE), SHORT).waveforms
    alike = play(converter(IGBT, DIODE.replace("2 2", "1 1").replace("0.006", "0")), SHORT).waveforms
    # With 1 V both ways, the loss is the mean of |i|. The diode has half of that less the mean of i.
    reverse = (alike["switch_loss_conduction"] - w["switch_i_mean"]) / 2
    np.testing.assert_allclose(
        w["switch_loss_conduction"], alike["switch_loss_conduction"] + reverse, rtol=2e-3
    )

    # Each hard turn-on, of 30 µJ, makes the other switch's diode recover with 6 µJ.
    turn_on = play(
        converter(IGBT.replace("<Voltage>0.01<", "<Voltage>0<"), DIODE.replace("0.006", "0")), SHORT
    )
    recovery = w["switch_loss_switching"] - alike["switch_loss_switching"]
    np.testing.assert_allclose(
        recovery, turn_on.waveforms["switch_loss_switching"][::-1] / 5, rtol=1e-4, atol=1e-9
    )


def test_the_body_diode_carries_the_dead_time(play, converter):
    on = conduction("-10 10", "0 0", gate='gate="on"')
    off = conduction("-100 -0.001 0", "-3 -3 0", gate='gate="off"')
    run = play(converter(description("MOSFET with Diode", TURN_ON, TURN_OFF, on, off)), SHORT, step=1e-8)
    w = run.waveforms
    arms = [w["i_dc"] + sign * w["i_ac"] for sign in (1, -1)]
    share = 2 * 100e-9 * 40e3  # two dead times in each period of a carrier
    assert run.metrics["loss_conduction"] == pytest.approx(
        16 * share * 3 * np.mean(np.abs(arms)[:, 80_000:]) / 2, rel=0.2
    )


def test_a_formula_is_left_out_and_that_is_said(converter):
    text = MOSFET.replace(
        "Table only</ComputationMethod>", "Table and formula</ComputationMethod><Formula>E*2</Formula>", 1
    )
    with pytest.warns(InputWarning, match="formulas"):
        load_converter(converter(text))


LAUGHS = '<!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;&b;">]><a>&c;</a>'
BAD = {
    "entities": (LAUGHS, "DOCTYPE"),
    "another file": ('<!DOCTYPE a [<!ENTITY b SYSTEM "mine.toml">]><a>&b;</a>', "DOCTYPE"),
    "large": (MOSFET + " " * 2**20, "larger than"),
    "deep": ("<a>" * 100_000 + "</a>" * 100_000, "0 SemiconductorData"),
    "cut short": (MOSFET[:300], "not valid XML"),
    "encoding": (MOSFET.replace("ISO-8859-1", "none"), "not valid XML"),
    "not a number": (MOSFET.replace("0.035", "nan"), "plain numbers"),
    "a short row": (MOSFET.replace("0 0.01 0.02", "0 0.01"), "has 2 values, and needs 3"),
    "a long axis": (MOSFET.replace("0 5 10", "1 " * 300), "needs 1 to 200"),
    "twice": (MOSFET.replace("0 5 10", "0 5 5"), "a value twice"),
    "negative": (MOSFET.replace("0.035", "-1"), "negative energy"),
    "only a formula": (MOSFET.replace("CurrentAxis", "Formula"), "only a formula"),
    "no diode": (IGBT, "diode_file"),
    "a diode": (DIODE, "describes a diode"),
}


@pytest.mark.parametrize(("text", "cause"), BAD.values(), ids=list(BAD))
def test_a_bad_file_is_refused_with_its_cause(converter, text, cause):
    with pytest.raises(InputError, match=f"switch.file: .*device.xml: .*{cause}"):
        load_converter(converter(text))


@pytest.mark.parametrize(
    ("name", "settings", "problem"),
    [
        ("lab", {"switch.file": "none.xml"}, "switch.file: .*no such file"),
        ("lab", {"switch.file": "."}, "switch.file: .*no such file"),
        ("lab", {"switch.file": "x", "switch.r_on": 1}, "switch.r_on: .*one or the other"),
        ("lab", {"switch.r_on": 1, "switch.e_on": 1}, "switch.v_test: missing"),
        ("sst", {"secondary.switch.e_on": 0}, "secondary.switch.r_on: missing"),
    ],
)
def test_half_a_table_is_refused(name, settings, problem):
    with pytest.raises(InputError, match=problem):
        load_converter(name, settings)
