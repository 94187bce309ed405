import re
import shlex
import tomllib
from pathlib import Path

import pytest

import mmc_mpc

SMALL = {"v_dc": "400 V", "power": "5 kW", "switch_voltage": "200 V"}


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    settings = {"circuit.cells_per_arm": "5", "switch.r_on": "10 mohm"}
    return mmc_mpc.design(tmp_path_factory.mktemp("design") / "mine.toml", **SMALL, settings=settings)


def test_the_file_is_the_converter_and_passes_check(sized):
    assert mmc_mpc.load_converter(sized.path) == sized.converter
    result = mmc_mpc.check(sized.path)
    assert result.fine and max(result.ripple_pct) < 2.5


def test_other_values_follow_those_that_are_fixed(sized):
    c, limits = sized.converter.circuit, sized.converter.limits
    assert (c.cells_per_arm, limits["v_cell_max"], c.r_arm) == (5, 1.2 * 400 / 5, 1.2 * 5 * 0.01)


def test_each_value_has_its_reason_and_assumptions_are_marked(sized):
    reasons = dict(re.findall(r"(?m)^(\w+) = .* # (.*)", sized.path.read_text(encoding="utf-8")))
    assert {key for key, why in reasons.items() if why.startswith("ASSUMED")} >= {
        "r_dc",
        "c_node",
        "dead_time",
    }
    assert reasons["cells_per_arm"] == "Given" and "swings by about 4%" in reasons["c_cell"]


def test_a_cell_swings_as_its_comment_says(sized):
    c = sized.converter.circuit
    worst = c.v_dc**2 / c.r_ac / 3  # d − d³ peaks at d² = 1/3
    run = mmc_mpc.simulate(sized.converter, scenario={"duration": "10 ms", "power": worst}, engine="fixed")
    assert run.waveforms["v_delta"][-1000:].max() * 2 / c.v_dc == pytest.approx(0.04, rel=0.2)


def test_the_parts_are_counted_and_have_the_runs_currents(sized):
    rows, c = {row[0]: row for row in sized.parts.rows}, sized.converter.circuit
    assert (rows["switches"][1], rows["cell capacitors"][1]) == (40, 20)
    assert float(rows["cell capacitors"][4].split()[0]) == pytest.approx(20 * c.c_cell * 80**2 / 2, rel=0.01)
    flat = ((5000 / 400) ** 2 + 5000 / c.r_ac) ** 0.5 / 2
    assert float(rows["arm inductance"][3].split()[0]) == pytest.approx(flat, rel=0.05)


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("--v-dc 30kV --power 1MW --switch-voltage 650V", "77 cells"),
        ("--v-dc 29kV --power 2kW --switch-voltage 6.5kV", "under 50 Hz"),
        ("--v-dc 200V --secondary-v-dc 25V --power 1kW --switch-voltage 650V", "under 20 V"),
        ("--v-dc 400V --power 5kW --switch-voltage 650V --set circuit.r_ac=100", "delivers at most"),
    ],
)
def test_a_specification_that_cannot_be_met_gets_its_reason_and_a_nearer_one(cli, wanted, cause):
    outcome = cli("design", "mine.toml", *shlex.split(wanted))
    assert outcome.status == 2 and cause in outcome.err and not Path("mine.toml").exists()
    assert re.search(r"nearest that has one: --[\w-]+ [\d.]+\w+", outcome.err)


@pytest.mark.long
def test_the_nearest_one_is_met(cli):
    wanted = shlex.split("--v-dc 200V --secondary-v-dc 25V --power 1kW --switch-voltage 650V")
    nearest = re.search(r"has one: (\S+) ([\d.]+\w+)", cli("design", "mine.toml", *wanted).err).groups()
    assert cli("design", "mine.toml", *wanted, *nearest).status == 0
    assert tomllib.loads(Path("mine.toml").read_text(encoding="utf-8"))["secondary"]["v_dc"].startswith("4")


@pytest.mark.parametrize(
    ("more", "problem"),
    [
        (["--power", "5 kV"], "--power: '5 kV' has the wrong unit"),
        (["--v-dc", "-1"], "--v-dc: must lie between"),
        (["--set", "circuit.ccell=1"], "did you mean circuit.c_cell"),
        (["--set", "circuit.cells_per_arm=many"], "circuit.cells_per_arm: must be a whole number"),
        (["--set", "circuit.power=1kW"], "give it as --power"),
        (["--set", "switch.e_on=1mJ"], "switch.r_on: missing"),
    ],
)
def test_bad_input_is_named(cli, more, problem):
    outcome = cli("design", "mine.toml", "--v-dc", 400, "--power", 5000, "--switch-voltage", 650, *more)
    assert outcome.status == 2 and problem in outcome.err


def test_no_file_is_overwritten(sized):
    with pytest.raises(mmc_mpc.InputError, match="already exists"):
        mmc_mpc.design(sized.path, **SMALL)
