import re
import runpy
import shlex
from pathlib import Path

import pytest

import mmc_mpc

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


def printed_by(script, capsys):
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    return capsys.readouterr().out


def watts(text):
    return [float(number) for number in re.findall(r"(\d+) W", text)]


def test_a_users_law_regulates_in_floating_and_in_fixed_point():
    law = runpy.run_path(str(EXAMPLES / "own_law.py"))["VirtualResistor"]
    unregulated = mmc_mpc.simulate("mvdc", law="open", engine="float").metrics
    floating, fixed = (
        mmc_mpc.simulate("mvdc", law=law, engine=engine).metrics for engine in ("float", "fixed")
    )
    assert floating["tripped"] is fixed["tripped"] is None
    assert floating["power"] == pytest.approx(450e3, rel=0.03)
    assert floating["i_dc_h2_pct"] < unregulated["i_dc_h2_pct"] / 3
    assert fixed["i_dc_h2_pct"] == pytest.approx(floating["i_dc_h2_pct"], rel=0.1)


@pytest.mark.long
def test_a_users_law_runs_as_gateware(capsys):
    text = printed_by("own_law.py", capsys)
    assert text.splitlines()[1].startswith("rtl: ")
    assert watts(text) == pytest.approx([450e3, 450e3], rel=0.03)


def test_the_power_step_arrives(capsys):
    assert watts(printed_by("power_step.py", capsys)) == pytest.approx([2500], rel=0.05)


@pytest.mark.long
def test_a_slow_adc_makes_the_papers_law_unstable(capsys):
    first, *_, last = printed_by("slower_adc.py", capsys).splitlines()
    assert "Stable" in first
    assert "UNSTABLE" in last


@pytest.mark.long
def test_dead_time_hurts_the_papers_law(capsys):
    line = printed_by("dead_time_study.py", capsys).splitlines()[1]
    ideal, *_, longest = map(float, line.partition("[")[2].rstrip("]").split())
    assert longest > 1.5 * ideal


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_command_in_each_file_does_what_the_file_says(cli, path):
    text = path.read_text(encoding="utf-8")
    (command,) = re.findall(r"(?m)^# +mmc-mpc (.*)", text)
    words = [ROOT / word if word.startswith("examples/") else word for word in shlex.split(command)]
    outcome = cli(*words, *(["--engine", "float"] if words[0] == "simulate" else []))
    assert outcome.status == ("ends in a trip" in text)
    assert ("fault_pin" in outcome.out) == ("ends in a trip" in text)


def test_a_users_law_reverses_a_transformers_power(capsys):
    assert printed_by("own_transformer_law.py", capsys).startswith(("-49", "-50"))
