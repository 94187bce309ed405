import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mmc_mpc
from controller_dsp.laws import PaperLaw
from mmc_mpc.sweeping import study
from mmc_mpc.sweeping.cases import run_case
from mmc_mpc.sweeping.result import Sweep, csv_text
from mmc_mpc.sweeping.tolerances import Tolerance, grid_points, random_points

STEP = 'duration = "3 ms"\n[[event]]\nat = "1.5 ms"\npower = "2 kW"\n'
SMALL = {"converter": "lab", "laws": ["paper"], "scenario": {"duration": "2 ms"}, "draws": 4, "jobs": 1}


@pytest.fixture
def runs(monkeypatch):
    """The draws that were really simulated. Reports, which take most of the time, are left out."""
    indices = []

    def counted(keyed):
        indices.append(keyed[1].index)
        return run_case(keyed)

    monkeypatch.setattr(study, "run_case", counted)
    monkeypatch.setattr("mmc_mpc.sweeping.sweep_report.write_sweep_report", lambda *arguments: None)
    return indices


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_draws_are_uniform_independent_and_stable_when_the_study_grows():
    tolerances = [Tolerance("l_dc", 0.7, 1.3), Tolerance("c_cell", 0.8, 1.2)]
    points = random_points(tolerances, 2000, seed=1)
    l_dc, c_cell = np.array([list(point.values()) for point in points]).T
    assert stats.kstest(l_dc, stats.uniform(0.7, 0.6).cdf).pvalue > 0.01
    assert abs(np.corrcoef(l_dc, c_cell)[0, 1]) < 0.1
    assert [point["c_cell"] for point in random_points(tolerances[1:], 5, seed=1)] == list(c_cell[:5])
    assert random_points(tolerances, 5, seed=2) != points[:5]


def test_a_grid_has_every_combination_once():
    tolerances = [Tolerance("l_dc", 1, 2), Tolerance("l_ac", 1.1, 1.1), Tolerance("c_cell", 0.8, 1.2)]
    points = [tuple(point.values()) for point in grid_points(tolerances, 3)]
    assert points == [(l_dc, 1.1, c_cell) for l_dc in (1, 1.5, 2) for c_cell in (0.8, 1, 1.2)]


def test_power_dead_time_and_plant_values_reach_the_plant():
    vary = {"power": "40%:2 kW", "r_ac": (1, 1.25), "dead_time": (0, "300 ns")}
    result = mmc_mpc.sweep(**SMALL | {"laws": ["open"], "vary": vary, "grid": 2})
    ideal = result.column("dead_time") == 0
    assert sorted(set(result.column("power_ref"))) == [1000, 2000]
    # Open loop fixes the voltage, so the power falls as the load's resistance rises.
    expected = result.column("power_ref") / result.column("r_ac")
    assert result.column("power")[ideal] == pytest.approx(expected[ideal], rel=0.08)
    assert all(result.column("power")[~ideal] < 0.98 * result.column("power")[ideal])


REAL_SPANS = {
    "node_capacitance": "1nF:3nF",
    "driver_delay": "50ns:200ns",
    "driver_skew": "0:20ns",
    "conduction_drop": "0:500mV",
    "sensor_gain_error": "0:1%",
    "sensor_offset": "0:1%",
    "source_ripple": "0:2%",
    "source_ripple_frequency": "100Hz:1kHz",
    "r_source": "0:200mohm",
    "l_source": "0:2uH",
    "c_bus": "1mF:2mF",
    "v_cell": "60V:65V",
    "v_cell_spread": "0:3%",
}


@pytest.mark.parametrize("name", REAL_SPANS)
def test_each_real_part_can_be_varied_and_changes_the_run(name):
    plant = {"driver_delay": 1e-7, "source_ripple": 0.01, "r_source": 0.1, "c_bus": 1e-3}
    # With no noise and nothing else drawn, only the varied value tells the two runs apart.
    study = SMALL | {"scenario": {"duration": "1 ms", "plant": plant}, "settings": {"sensors.noise": 0}}
    low, high = mmc_mpc.sweep(**study, vary={name: REAL_SPANS[name]}, grid=2).rows
    _, same = mmc_mpc.sweep(**study | {"draws": 2}, vary={name: low[name]}).rows
    assert low[name] < high[name]
    assert same["i_dc_ripple_pct"] == low["i_dc_ripple_pct"] != high["i_dc_ripple_pct"]


def test_draws_on_real_parts_keep_them_and_each_has_its_own_errors(tmp_path, runs):
    study = SMALL | {"scenario": "real-parts", "draws": 2, "vary": {"v_cell": "61 V"}}
    result = mmc_mpc.sweep(**study, out=tmp_path)
    worst = result.worst("paper")
    replayed = mmc_mpc.simulate("lab", law="paper", scenario=tmp_path / "worst-paper.toml", engine="float")
    plant = replayed.scenario.plant
    assert len(set(result.column("seed"))) == len(set(result.column("cell_spread_pct"))) == 2
    assert (plant.seed, plant.conduction_drop, plant.v_cell) == (worst["seed"], 0.3, {"ap1": 61})
    assert replayed.metrics["i_dc_ripple_pct"] == worst["i_dc_ripple_pct"]


def test_the_worst_run_has_the_most_ripple_whatever_its_harmonics():
    rows = [
        {"law": "paper", "tripped": None, "i_dc_ripple_pct": ripple, "i_dc_h2_pct": h2, "i_dc_h4_pct": h2}
        for ripple, h2 in [(1.0, 9.0), (3.0, 0.1), (None, None)]
    ]
    assert Sweep(mmc_mpc.load_converter("lab"), ["paper"], [], rows).worst("paper") is rows[1]


def test_laws_share_their_draws_and_the_printed_command_replays_the_worst(cli):
    Path("a step.toml").write_text(STEP)
    arguments = ("--law", "paper", "--law", "open", "--draws", 3, "--jobs", 1, "--set", "name==1+1 <b>")
    outcome = cli("sweep", "lab", *arguments, "--scenario", "a step.toml", "--out", "my study")
    assert outcome.status == 0
    rows = read_rows("my study/sweep.csv")
    paper, open_loop = ([row for row in rows if row["law"] == law] for law in ("paper", "open"))
    assert [row["l_dc"] for row in paper] == [row["l_dc"] for row in open_loop]
    assert len({row["l_dc"] for row in paper}) == 3
    assert rows[0]["converter"] == "'=1+1 <b>"

    command = next(line for line in outcome.out.splitlines() if "simulate" in line and "--law paper" in line)
    assert cli(*shlex.split(command)[1:]).status == 0
    replayed = json.loads(Path("out/simulate/metrics.json").read_text())
    assert replayed["i_dc_ripple_pct"] == max(float(row["i_dc_ripple_pct"]) for row in paper)
    assert re.search(r"(?s)Ripple of i_dc.*Total ripple.*2ω", outcome.out)
    page = Path("my study/report.html").read_text(encoding="utf-8")
    assert "worst-paper.toml" in page
    assert "<b>" not in page


def test_a_converter_with_no_file_is_written_out_for_the_replay(tmp_path, runs):
    converter = mmc_mpc.load_converter("lab", {"circuit.l_dc": "3 uH"})
    result = mmc_mpc.sweep(**SMALL | {"converter": converter, "draws": 1}, out=tmp_path)
    written = mmc_mpc.load_converter(shlex.split(result.replays["paper"])[2])
    assert written.circuit == converter.circuit


def test_a_trip_is_the_worst_case_and_exits_with_1(cli):
    Path("step.toml").write_text(STEP)
    outcome = cli("sweep", "lab", "--scenario", "step.toml", "--vary", "v_dc=1:1.3", "--grid", 2, "--jobs", 1)
    assert outcome.status == 1
    assert "1 of 2" in outcome.out
    (worst,) = Path("out/sweep").glob("worst-*.toml")
    assert "v_dc = 1.3" in worst.read_text()


def test_an_interrupted_study_keeps_its_rows_and_goes_on_from_there(tmp_path, runs):
    def interrupt(stage, done):
        if done == 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mmc_mpc.sweep(**SMALL, out=tmp_path, progress=interrupt)
    assert [row["draw"] for row in read_rows(tmp_path / "sweep.csv")] == ["0", "1"]
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('\n{"key": "cut off by a ki')

    runs.clear()
    resumed = mmc_mpc.sweep(**SMALL, out=tmp_path)
    assert runs == [2, 3]
    assert mmc_mpc.sweep(**SMALL | {"draws": 5}, out=tmp_path).rows[:4] == resumed.rows
    assert runs == [2, 3, 4]
    assert resumed.rows == mmc_mpc.sweep(**SMALL).rows


def test_rows_of_a_different_study_are_neither_reused_nor_lost(tmp_path, runs):
    class Edited(PaperLaw):
        def reference(self, g, s):
            d_dc, d_ac = super().reference(g, s)
            return mmc_mpc.Duties(d_dc, 0.99 * d_ac)

    one = SMALL | {"draws": 1, "out": tmp_path}
    changes = [
        {},
        {"seed": 1},
        {"engine": "fixed"},
        {"settings": {"sensors.noise": 0}},
        {"scenario": {"duration": "2.2 ms"}},
        {"laws": [Edited]},
    ]
    first = [mmc_mpc.sweep(**one | change).rows for change in changes]
    assert len(runs) == len(changes)
    assert mmc_mpc.sweep(**one).rows == first[0]
    assert len(runs) == len(changes)


def test_processes_give_the_rows_of_a_serial_study_even_with_a_users_law():
    class Mine(PaperLaw):
        name = "mine"

    both = SMALL | {"laws": ["open", Mine]}
    assert mmc_mpc.sweep(**both | {"jobs": 2}).rows == mmc_mpc.sweep(**both).rows


@pytest.mark.long
def test_a_dask_cluster_gives_the_rows_of_a_serial_study():
    import distributed

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        rows = mmc_mpc.sweep(**SMALL, scheduler=cluster.scheduler_address).rows
        assert cluster.scheduler.n_tasks == 4
    assert rows == mmc_mpc.sweep(**SMALL).rows


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("lab, 2 kW", "lab, 2 kW"),
        ("=SUM(A1)", "'=SUM(A1)"),
        ("\t@x", "' @x"),
        ("a;-2+3", "a;'-2+3"),
        ('two\r\n"lines"', 'two  "lines"'),
    ],
)
def test_a_name_is_plain_text_in_the_csv(name, cell):
    lines = csv_text([{"converter": name, "error": -1.5}]).splitlines()
    assert list(csv.reader(lines)) == [["converter", "error"], [cell, "-1.5"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "l_dc"], "NAME=LOW:HIGH"),
        (["--vary", "ldc=1:2"], "did you mean l_dc?"),
        (["--vary", "l_dc=2:1"], "lower first"),
        (["--vary", "l_dc=0:1"], "plant.l_dc"),
        (["--vary", "power=50%:200%"], "delivers at most"),
        (["--vary", "dead_time=0:1ms"], "does not fit"),
        (["--vary", "c_node=1nF:2nF"], "did you mean node_capacitance?"),
        (["--vary", "driver_delay=0:100ns", "--vary", "driver_skew=0:10ns"], "raise driver_delay"),
        (["--vary", "r_source=0:1", "--vary", "c_bus=0:1mF"], "needs a bus capacitor"),
        (["--draws", "0"], "--draws"),
        (["--grid", "100"], "--grid"),
        (["--jobs", "0"], "--jobs"),
        (["--law", "indirect", "--engine", "fixed"], "--engine float"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, arguments, message):
    outcome = cli("sweep", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(Path().iterdir())


def test_runs_that_are_out_of_reach_are_counted(cli):
    Path("short.toml").write_text('duration = "4 ms"')
    outcome = cli("sweep", "lab", "--scenario", "short.toml", "--vary", "r_ac=1:2", "--grid", 2, "--jobs", 1)
    assert outcome.status == 0
    assert [row["out_of_reach"] for row in read_rows("out/sweep/sweep.csv")] == ["False", "True"]
    for text in (outcome.out, Path("out/sweep/report.html").read_text(encoding="utf-8")):
        assert "Out of reach: 1 of 2 with enhanced. The duties had no room" in text
