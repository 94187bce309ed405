"""Other programs on one build of the board top."""

from pathlib import Path

import numpy as np
import pytest

from controller_dsp.errors import InputError, ToolError
from gateware.bus.register import Address, Command
from gateware.loading.image import writes
from mmc_mpc.designs import load_design
from mmc_mpc.host.board import Board
from mmc_mpc.host.link import Link

HALF_VOLTAGE = {"circuit.v_dc": "125 V", "circuit.power": "625 W"}


@pytest.fixture(scope="module")
def refusing():
    with Board("sim", "lab") as board:
        yield board


@pytest.mark.long
def test_the_command_runs_stops_loads_another_voltage_and_runs_again(cli):
    assert cli("new", "half.toml", "--from", "lab").status == 0
    text = Path("half.toml").read_text()
    Path("half.toml").write_text(text.replace('"250 V"', '"125 V"').replace('"2.5 kW"', '"625 W"'))

    def run(name):
        return ["start", "wait 4ms", f"capture v_sigma --samples 200 --out {name}", "stop"]

    result = cli(
        "board", "--port", "sim", "--converter", "lab", "run", *run("a"), "load half.toml", *run("b")
    )
    assert result.status == 0, result.err
    assert "the sensors must have these ranges: v_dc " in result.out
    for name, v_dc in (("a", 250), ("b", 125)):
        table = np.genfromtxt(f"{name}/capture.csv", delimiter=",", names=True)
        assert table["v_sigma"].mean() == pytest.approx(v_dc, rel=0.02)


@pytest.mark.long
def test_a_load_brings_its_law_and_limits_and_keeps_the_dead_time():
    with Board("sim", "lab") as board:
        board.set(dead_time="300 ns")
        board.load("lab", settings=HALF_VOLTAGE, law="paper")
        limits = load_design("lab", HALF_VOLTAGE).converter.limits
        assert board.get("v_cell_max") == pytest.approx(limits["v_cell_max"], rel=1e-3)
        assert board.get("dead_time") == pytest.approx(300e-9)
        board.set(power="500 W")
        board.start()
        board.wait("3 ms")
        status = board.status()
        assert status.state == "run" and status.measured["i_dc"] == pytest.approx(500 / 125, rel=0.15)

        with pytest.raises(InputError, match="stop the converter first"):
            board.load("lab")
        assert board.status().state == "run"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"circuit.cells_per_arm": 6}, "circuit.cells_per_arm is 4 in the build, and 6 here"),
        ({"modulator.dead_time": "50 ns"}, r"modulator.dead_time is \d+ ns in the build, and 50 ns here"),
        ({"gates.active_low": True}, "gates.active_low is 0 in the build, and 1 here"),
    ],
)
def test_a_design_that_does_not_fit_is_refused_by_name_and_nothing_changes(refusing, settings, message):
    before = refusing.get("build_hash")
    with pytest.raises(InputError, match=message):
        refusing.load("lab", settings=settings)
    assert refusing.get("build_hash") == before


def test_after_a_load_that_was_cut_short_start_is_refused_with_the_cause(port, lab):
    link = Link(port)
    for address, word in writes(lab)[:9]:
        link.write(address, word)
    link.write(Address.COMMAND, Command.START)
    assert link.read(Address.STATE) == 0
    with pytest.raises((InputError, ToolError), match=r"[Ll]oad"):
        Board(port, "lab")
