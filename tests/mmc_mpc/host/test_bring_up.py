"""Follows `docs/guides/bring-up.md` on the simulated board."""

import math
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from mmc_mpc.host.board import Board

pytestmark = pytest.mark.long
PAGE = (Path(__file__).parents[3] / "docs" / "guides" / "bring-up.md").read_text(encoding="utf-8")


def first_block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.S)[1]


def test_the_rehearsal_shows_a_step_and_a_short(cli):
    result = cli(*shlex.split(first_block("sh").replace("\\\n", ""))[1:])
    assert result.status == 0, result.err
    assert "ac_overcurrent on i_ac" in result.out and result.out.endswith("no trip\n")
    step = np.genfromtxt("out/step/capture.csv", delimiter=",", names=True)
    assert step["i_ac_ramped"][[0, -1]] == pytest.approx(np.sqrt([1000 / 16, 2500 / 16]), rel=1e-3)


def test_the_python_example_runs(cli, capsys):
    exec(first_block("python"), {})
    state, v_sigma = capsys.readouterr().out.split()
    assert state == "run" and float(v_sigma) == pytest.approx(250, rel=0.03)


def test_first_power_at_low_voltage_gives_what_the_page_expects():
    tables = tomllib.loads(first_block("toml"))
    settings = {f"{table}.{key}": value for table in tables for key, value in tables[table].items()}
    with Board("sim", "lab") as board:
        board.load("lab", settings=settings)

        def settled(**values):
            board.set(**values)
            board.wait("5 ms")
            board.arm(["adc_i_ac", "i_dc", "v_sigma"], samples=768)
            i_ac, i_dc, v_sigma = board.fetch().signals.values()
            return np.median(abs(i_ac)), i_dc.mean(), v_sigma.mean()

        assert board.status().v_cell == pytest.approx(np.full((4, 4), 50 / 8), abs=0.2)
        board.set(external="on", d_dc_set=1, d_ac_set=0)
        board.start()
        assert board.status().v_cell == pytest.approx(np.full((4, 4), 50 / 4), rel=0.05)
        i_ac, i_dc, _ = settled(d_ac_set=0.3)
        assert i_ac == pytest.approx(0.3 * 50 / 16, rel=0.1) and i_dc > 0
        i_ac, _, v_sigma = settled(external="off", power="20 W")
        assert i_ac == pytest.approx(math.sqrt(20 / 16), rel=0.05) and v_sigma == pytest.approx(50, rel=0.01)
        assert settled(power="100 W")[0] == pytest.approx(math.sqrt(100 / 16), rel=0.05)
        board.stop()
        assert board.status().state == "idle"
