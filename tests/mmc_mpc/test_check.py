import os
import re
import subprocess
import sys

import pytest

import mmc_mpc
from controller_dsp.stability import LoadCase, Stability
from mmc_mpc.checking import analysis, playing
from mmc_mpc.checking.causes import causes
from mmc_mpc.checking.findings import LIMITED, Finding
from mmc_mpc.checking.trials import SHORTEST, plan
from mmc_mpc.designs import load_design

NO_TRIALS = ("--trial-time", 0)


@pytest.fixture
def no_margins(monkeypatch):
    """They take most of the time, and decide no warning."""
    analyse = analysis.analyse
    monkeypatch.setattr(analysis, "analyse", lambda design: analyse(design, margins=False))


def trips(settings):
    """The first cause, or that the limiter has to keep one off, from the simulator that users run."""
    converter = mmc_mpc.load_converter("lab", settings)
    for trial in plan(converter):
        run = mmc_mpc.simulate(converter, scenario=trial.scenario, engine="fixed", gate_log=False)
        if run.metrics["tripped"]:
            return run.metrics["tripped"]
        if run.metrics["limited_time"] > 0.01 * run.scenario.duration:
            return "limited"
    return None


def test_the_operating_point_follows_from_the_ratings(cli):
    outcome = cli("check", "lab", "--full", "--law", "paper", *NO_TRIALS)
    assert outcome.status == 0
    assert re.search(r"i_ac +12.5 A", outcome.out)  # √(2.5 kW / 16 Ω)
    assert re.search(r"d_ac +0.8010", outcome.out)  # 16.02 Ω · 12.5 A / 250 V
    assert re.search(r"dead time +100 ns \(10 clocks\)", outcome.out)
    assert re.search(r"s\d+\.29 +i_dc_code", outcome.out)
    assert re.match(r"Stable.* NOT TRIED for trips", outcome.out.splitlines()[-1])


def test_the_switches_are_shown_as_given(cli):
    outcome = cli(
        "check",
        "lab",
        "--full",
        "--law",
        "paper",
        "--set",
        "circuit.c_node=1nF",
        "--set",
        "gates.delay=0.12us",
        *NO_TRIALS,
    )
    assert re.search(r"c_node +1 nF", outcome.out) and re.search(r"gate delay +120 ns", outcome.out)


def test_an_unstable_design_is_said_to_be_so(cli):
    outcome = cli("check", "lab", "--law", "paper", "--set", "sensors.delay=10us")
    assert outcome.status == 1
    assert outcome.out.splitlines()[-1].startswith("UNSTABLE")
    assert re.search(r'Set .*(sensors.delay = "800 ns"|control.law)', outcome.out.splitlines()[-1])


def test_a_law_with_no_gateware_is_still_checked(cli):
    outcome = cli("check", "lab", "--law", "indirect", "--full")
    assert "no gateware" in outcome.out
    assert "largest pole" in outcome.out
    assert "Trials, on the float engine" in outcome.out


@pytest.mark.parametrize("setting", ["control.paper.f_sample=1 kHz", "circuit.v_dc=6,000"])
def test_bad_input_names_the_converter_and_the_key(cli, setting):
    outcome = cli("check", "lab", "--law", "paper", "--set", setting)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"error: lab: {setting.partition('=')[0]}: ")


def test_a_sound_converter_is_called_fine_after_every_trial(cli, no_margins):
    outcome = cli("check", "lab", "--full")
    assert outcome.status == 0
    assert outcome.out.count("no trip") == len(plan(mmc_mpc.load_converter("lab")))
    assert re.search(r"learning, which converges: .* 0.9\d\d", outcome.out)
    assert outcome.out.splitlines()[-1] == "Stable at 5% and 100% of rated power. No trial comes near a trip."


def test_the_carriers_are_shown_at_their_real_frequency(cli, no_margins):
    outcome = cli("check", "lab", "--set", "modulator.f_sw=41kHz", *NO_TRIALS)
    assert re.search(r"carriers +4 at 40 kHz", outcome.out)  # 32 slots in an AC period, not 32.8


def test_the_plain_output_leads_with_the_verdict_and_the_warning_and_is_short(cli, no_margins):
    lines = cli("check", "lab", "--set", "circuit.c_cell=8uF").out.splitlines()
    assert lines[0].startswith("WARNING") and lines[2] == "Warning" and len(lines) < 30
    assert any(re.match(r" i_dc +10 A; trips at 44.41 A", line) for line in lines)


def test_a_stable_converter_that_trips_ends_with_a_warning(cli, no_margins):
    outcome = cli("check", "lab", "--set", "circuit.c_cell=8uF")
    assert outcome.status == 0
    assert re.fullmatch(
        r'WARNING: .* trips on cell_.*\. Set circuit.c_cell = ".*uF"\.', outcome.out.splitlines()[-1]
    )


@pytest.mark.parametrize(
    ("settings", "cause", "key"),
    [
        (
            {"modulator.f_sw": "10 kHz", "circuit.l_dc": "2 uH"},
            "each switching period moves a cell",
            "modulator.f_sw",
        ),
        ({"circuit.c_cell": "8 uF"}, "a cell swings", "circuit.c_cell"),
        (
            {"modulator.dead_time": "1 us", "circuit.l_dc": 0, "circuit.power": 2000},
            "dead time kicks",
            "circuit.l_dc",
        ),
        ({"protection.v_cell_max": "66 V"}, "the limit is only 3.5 V", "protection.v_cell_max"),
        ({"control.enhanced.r_virtual": 3}, "overrides", "control.enhanced.r_virtual"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value else "",
)
@pytest.mark.long
def test_following_the_advice_removes_the_warning_and_the_trip(no_margins, settings, cause, key):
    result = mmc_mpc.check("lab", settings=settings)
    assert not result.fine and trips(settings)
    assert cause in result.warning.causes[0] and key in result.warning.settings
    assert result.warning.confirmed

    mended = settings | result.warning.settings
    assert mmc_mpc.check("lab", settings=mended).fine
    assert trips(mended) is None


def test_a_peak_near_a_limit_warns_before_anything_trips(no_margins):
    design = load_design("lab")
    peak = max(
        playing.play(design, trial.scenario, "fixed").extremes["i_ac_peak"]
        for trial in plan(design.converter)
    )
    settings = {"protection.i_ac_max": 1.08 * peak, "sensors.i_ac_range": design.converter.ranges["i_ac"]}
    assert "nearly trips" in mmc_mpc.check("lab", settings=settings).verdict


def test_rated_power_out_of_reach_is_a_warning_with_a_power_that_is_not(no_margins):
    def flagged(settings):
        return mmc_mpc.simulate("mvdc", settings=settings, scenario="steady", engine="fixed").metrics[
            "out_of_reach"
        ]

    settings = {"circuit.r_ac": 71}
    warning = mmc_mpc.check("mvdc", settings=settings).warning
    assert "out of reach" in warning.problem and list(warning.settings) == ["circuit.power"]
    assert flagged(settings) and not flagged(settings | warning.settings)


def test_a_limiter_that_acts_at_rated_power_may_mean_too_little_duty():
    finding = Finding(LIMITED, "", "rated power, real parts")
    changes = [change for cause in causes(load_design("lab"), finding)[:4] for change in cause.changes]
    assert {"circuit.power": 2400} in changes


def test_a_users_law_is_tried_too(no_margins):
    class Gullible(mmc_mpc.Law):
        """Sound until one sample of V_dc is wrong."""

        def datapath(self, g, s):
            fooled = g.state("fooled", 2)
            fooled.update(g.select(s.v_dc_sample > 1.1, 1, fooled))
            return mmc_mpc.Duties(1 - fooled, g.clip(s.i_ac_ref * 0.8, 0, 1))

    verdict = mmc_mpc.check("mvdc", law=Gullible).verdict
    assert re.search('"wrong samples at rated power, real parts" (trips|needs the limiter)', verdict)


def test_a_trial_ends_as_the_same_scenario_does_in_simulate():
    scenario = {
        "duration": "2 ms",
        "power": 500,
        "event": [{"at": "0.5 ms", "power": 2000}, {"at": "1.5 ms", "r_ac": 0}],
    }
    metrics = mmc_mpc.simulate("lab", scenario=scenario, engine="fixed").metrics
    outcome = playing.play(load_design("lab"), scenario, "fixed")
    assert (outcome.tripped, outcome.seconds) == ("ac_overcurrent", metrics["trip_time"])
    assert outcome.extremes["i_ac_peak"] == pytest.approx(metrics["i_ac_peak"], rel=1e-3)


def test_trials_are_shortened_to_fit_the_time_and_skipped_only_when_asked(no_margins):
    shortened = mmc_mpc.check("lab", trial_time=0.001)
    assert "shortened; --trial-time" in shortened.verdict and shortened.fine
    skipped = mmc_mpc.check("lab", trial_time=0)
    assert "NOT TRIED" in skipped.verdict and not skipped.fine


def test_a_run_that_is_steady_overrules_the_analysis(monkeypatch):
    doubted = LoadCase(1.0, pole=2.0, time_constant=-1, settles=True, gain_margin_db=0, delay_margin=0)
    monkeypatch.setattr(analysis, "analyse", lambda design: Stability((doubted,)))
    result = mmc_mpc.check("lab", trial_time=0.001)
    assert result.verdict.startswith("Stable") and result.stability.stable and not result.unstable


def test_no_advice_is_given_that_was_not_tried():
    result = mmc_mpc.check("lab", settings={"control.enhanced.r_virtual": 3}, trial_time=0)
    assert result.unstable and result.warning.settings == {} and "overrides" in result.warning.causes[0]


@pytest.mark.parametrize(
    ("settings", "source"),
    [({"sensors.noise": "0.4%"}, "the sensors' noise"), ({"sensors.noise": 0, "modulator.dead_time": 0}, "")],
)
def test_the_ripple_is_that_of_a_run_and_its_source_is_named(no_margins, settings, source):
    result = mmc_mpc.check("lab", settings=settings, trial_time=0.001)
    converter = result.design.converter
    run = mmc_mpc.simulate(converter, scenario=plan(converter, SHORTEST)[0].scenario, engine="fixed")
    assert result.ripple_pct == pytest.approx((run.metrics["i_dc_ripple_pct"],), rel=0.2)
    assert result.ripple_source == source or not (source or re.search("noise|dead", result.ripple_source))


FAR_FROM_THE_PAPER = {
    "50 Hz": (
        "lab",
        {
            "modulator.f_ac": 50,
            "modulator.f_sw": "5 kHz",
            "circuit.c_cell": "3 mF",
            "circuit.l_dc": "200 uH",
            "circuit.l_ac": "1 mH",
            "circuit.l_arm": "20 uH",
        },
    ),
    "a long cable": ("sst", {"circuit.l_dc": "2 mH", "secondary.l_dc": "2 mH"}),
}


@pytest.mark.long
@pytest.mark.parametrize(("name", "settings"), FAR_FROM_THE_PAPER.values(), ids=list(FAR_FROM_THE_PAPER))
def test_a_sound_design_far_from_the_paper_gets_a_verdict(no_margins, name, settings):
    result = mmc_mpc.check(name, settings=settings, trial_time=0.001)
    assert result.verdict.startswith(("Stable", "Steady")) and result.fine


def test_without_a_compiler_it_promises_nothing(tmp_path):
    command = [sys.executable, "-m", "mmc_mpc", "check", "lab", "--law", "open"]
    environment = os.environ | {"CXX": "no-such-compiler", "MMC_MPC_CACHE": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert re.search(r"NOT TRIED for trips: .* pip install ziglang", done.stdout.splitlines()[-1])


@pytest.mark.parametrize("seconds", ["-1", "nan"])
def test_a_time_that_is_none_is_refused(cli, seconds):
    outcome = cli("check", "lab", "--trial-time", seconds)
    assert outcome.status == 2 and "--trial-time" in outcome.err
