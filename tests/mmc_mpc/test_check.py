import re

import pytest


def test_the_operating_point_follows_from_the_ratings(cli):
    outcome = cli("check", "lab", "--law", "paper")
    assert outcome.status == 0
    assert re.search(r"i_ac +12.5 A", outcome.out)  # √(2.5 kW / 16 Ω)
    assert re.search(r"d_ac +0.8010", outcome.out)  # 16.02 Ω · 12.5 A / 250 V
    assert re.search(r"dead time +100 ns \(10 clocks\)", outcome.out)
    assert re.search(r"s16.15 .* i_dc_code", outcome.out)
    assert outcome.out.splitlines()[-1].startswith("Stable")


def test_the_switches_are_shown_as_given(cli):
    outcome = cli(
        "check", "lab", "--law", "paper", "--set", "circuit.c_node=1nF", "--set", "gates.delay=0.12us"
    )
    assert re.search(r"c_node +1 nF", outcome.out) and re.search(r"gate delay +120 ns", outcome.out)


def test_an_unstable_design_is_said_to_be_so(cli):
    outcome = cli("check", "lab", "--law", "paper", "--set", "sensors.delay=10us")
    assert outcome.status == 1
    assert outcome.out.splitlines()[-1].startswith(("UNSTABLE", "NO STEADY STATE"))


def test_a_law_with_no_gateware_is_still_checked(cli):
    outcome = cli("check", "lab", "--law", "indirect")
    assert "no gateware" in outcome.out
    assert "largest pole" in outcome.out


@pytest.mark.parametrize("setting", ["control.paper.f_sample=1 kHz", "circuit.v_dc=6,000"])
def test_bad_input_names_the_converter_and_the_key(cli, setting):
    outcome = cli("check", "lab", "--law", "paper", "--set", setting)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"error: lab: {setting.partition('=')[0]}: ")
