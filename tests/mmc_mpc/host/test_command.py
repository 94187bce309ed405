import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

SIM = ("board", "--port", "sim", "--converter", "lab")


def test_a_rehearsal_runs_its_steps_on_one_simulation(cli):
    steps = ["set power=1kW", "capture v_sigma adc_i_ac --samples 200 --out 'first run'"]
    steps += ["inject fault=pin", "status", "inject fault=none", "clear", "get state"]
    result = cli(*SIM, "run", *steps)
    assert result.status == 0, result.err
    assert "power = 1 kW" in result.out and "fault_pin" in result.out and result.out.endswith("state = 0\n")
    assert re.search(r"out of reach\W+no\b", result.out)
    table = np.genfromtxt("first run/capture.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "v_sigma", "adc_i_ac") and table["t"][50] == 0 and len(table) == 200
    assert table["v_sigma"].mean() == pytest.approx(125, rel=0.01)
    assert Path("first run/capture.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_step_ends_the_run_with_its_status(cli):
    result = cli(*SIM, "run", "inject fault=pin", "clear", "status")
    assert result.status == 1 and "while its cause lasts" in result.err and "> status" not in result.out


@pytest.mark.parametrize(
    "mistake", ["strat", "set power", "capture --sample 4", "get 'a", "stop --port x", "shell"]
)
def test_a_typing_error_in_a_later_step_is_found_before_the_first_one_acts(cli, mistake):
    result = cli(*SIM, "run", "start", mistake)
    assert result.status == 2 and result.out == ""


def test_a_script_may_have_comments_and_blank_lines(cli, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.StringIO("\ufeff# mine\r\n\r\nset power=2kW  # less\r\nget cells\r\n")
    )
    result = cli(*SIM, "shell")
    assert result.status == 0 and result.out.endswith("power = 2 kW\n> get cells\ncells = 4\n")


def test_the_interactive_shell_outlives_mistakes(cli, monkeypatch):
    keyboard = io.StringIO("strat\nset power=9MW\nhelp\nget cells\nquit\nget identity\n")
    keyboard.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", keyboard)
    result = cli(*SIM, "shell")
    assert result.status == 0 and "cells = 4" in result.out and "identity" not in result.out
    assert "strat" in result.err and "9 MW does not fit" in result.err


def test_connection_options_may_follow_the_command_or_come_from_the_environment(cli, monkeypatch):
    monkeypatch.setenv("MMC_MPC_CONVERTER", "lab")
    assert cli("board", "get", "cells", "--port=sim").out == "cells = 4\n"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("board", "status"), 2, "--port: name"),
        (("board", "status", "--port", "./absent"), 1, "Cannot open ./absent"),
        (
            (*SIM, "inject", "power=1"),
            2,
            "use fault, channel, reading, factor, offset, switch, fibre, leakage, ramp, v_dc or r_ac",
        ),
        ((*SIM, "inject", "fault=stuck", "channel=ap5"), 2, "ap1 to bn4"),
        ((*SIM, "wait", "1e300"), 2, "use 0 to 86400 s"),
        ((*SIM, "wait", "5 V"), 2, "wrong unit"),
    ],
)
def test_mistakes_end_in_one_message(cli, monkeypatch, arguments, status, message):
    monkeypatch.delenv("MMC_MPC_PORT", raising=False)
    result = cli(*arguments)
    assert result.status == status and message in result.err
