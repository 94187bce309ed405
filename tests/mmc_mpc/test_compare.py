"""Files in the layouts of several makers, which we write from a run at a known shift."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import mmc_mpc
from mmc_mpc.comparing import scope_file

SHIFT, STEP, ROWS = 1.2345e-3, 1e-7, 6000
SCENARIO = {"duration": "3 ms", "power": "40%", "event": [{"at": "1.3 ms", "power": "100%"}]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    mmc_mpc.simulate("lab", scenario=SCENARIO, engine="fixed", out=folder, save=["csv", "mat"])
    return folder


@pytest.fixture(scope="module")
def record():
    """The same run at ten times the rate, from 0.1 ms before a trigger at SHIFT: t, i_dc and i_ac."""
    w = mmc_mpc.simulate("lab", scenario=SCENARIO, engine="fixed", step=STEP).waveforms
    rows = slice(first := round((SHIFT - 1e-4) / STEP), first + ROWS)
    return np.column_stack([w["t"][rows] - SHIFT, w["i_dc"][rows], w["i_ac"][rows]])


def lines(record, form):
    return "".join(
        form.format(*row, n=n, ms=1e3 * row[0], ma=1e3 * row[1]) + "\n" for n, row in enumerate(record)
    )


def at_the_side(record):
    settings = [
        "Record Length,6000",
        "Sample Interval,1e-7",
        "Trigger Point,1000",
        ",",
        "Source,CH1",
        "Note,TBS - 10:15",
    ]
    rows = lines(record, "{0:.9f},  {1:.5f},").splitlines()
    return "".join(f"{settings[n] if n < len(settings) else ','},,{row}\n" for n, row in enumerate(rows))


PLAIN = "{0:.9e},{1:.6e},{2:.6e}"
LECROY = "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,6000\n"
LECROY += "Segment,TrigTime,TimeSinceSegment1\n#1,1-May-2026 9:00:00,0\nTime,Ampl\n"
LAYOUTS = {
    "Tektronix": lambda r: (
        "Model,MSO\n\nSample Interval,1e-7\nRecord Length,6000\nLabel,,\nTIME,CH1,CH2\n" + lines(r, PLAIN)
    ),
    "older Tektronix": at_the_side,
    "Keysight": lambda r: (
        "x-axis,1,2\nsecond,Volt,Volt\n-1.001E-04,,\n" + lines(r, "{0:+.8E},{1:+.6E},{2:+.6E}")
    ),
    "Infiniium": lambda r: (
        ",Channel 1\nPoints:,6000\nTime Tags (Channel 1),Channel 1\n" + lines(r, "{0:.9e},{1:.6e}")
    ),
    "Rigol": lambda r: (
        f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,{r[0, 0]:e},1e-07\n" + lines(r, "{n},{1:e},{2:e},")
    ),
    "newer Rigol": lambda r: f"CH1(V),CH2(V),t0 = {r[0, 0]:e}s, tInc = 1e-07s,\n" + lines(r, "{1:e},{2:e},"),
    "LeCroy": lambda r: LECROY + lines(r, "{0:.9e},{1:.6e}"),
    "LeCroy, with spaces": lambda r: (LECROY + lines(r, "{0:.9e},{1:.6e}")).replace(",", " "),
    "decimal commas": lambda r: ("Time,CH1,CH2\n" + lines(r, PLAIN)).replace(",", ";").replace(".", ","),
    "quoted ones": lambda r: (
        '"Time","CH1"\n' + lines(r, '"{0:.9e}"|"{1:.5f}"').replace(".", ",").replace("|", ",")
    ),
    "tabs and prefixes": lambda r: "Time\tCH1\n(ms)\t(mA)\n\n" + lines(r, "{ms:.6f}\t{ma:.2f}") + "\n",
    "no heading": lambda r: lines(r, PLAIN),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n")])
def test_each_layout_is_read_and_its_shift_found(run, record, tmp_path, layout, encoding, newline):
    (path := tmp_path / "scope.csv").write_text(LAYOUTS[layout](record), encoding=encoding, newline=newline)
    result = mmc_mpc.compare(run, path, {"Ampl" if "LeCroy" in layout else "ch1": "i_dc"})
    assert result.shift == pytest.approx(SHIFT, abs=STEP) and result.rms_error["i_dc"] < 0.02


def test_the_errors_are_those_that_were_added(cli, run, record):
    noise = np.random.default_rng(0).normal(0, 0.5, ROWS)
    Path("scope.csv").write_text(
        LAYOUTS["Tektronix"](record * [1, 0.1, 1] + np.outer(noise, [0, 0, 1]) + [0, 0.03, 0])
    )
    outcome = cli(
        "compare", run, "scope.csv", "--channel", "CH1=i_dc", "--channel", "2=i_ac", "--scale", "CH1=10"
    )
    figures = json.loads(Path("out/compare/compare.json").read_text())

    assert outcome.status == 0 and Path("out/compare/report.html").exists()
    assert figures["shift"] == pytest.approx(SHIFT, abs=STEP)
    assert figures["rms_error"] == pytest.approx({"i_dc": 0.3, "i_ac": 0.5 / 10**0.5}, rel=0.1)


def test_a_capture_needs_no_channels_and_may_be_coarse_and_begin_before_the_run(run, tmp_path):
    w = np.load(run / "waveforms.npz")
    t = np.arange(-0.3e-3, 2e-3, 3.12e-6)
    signals = {"adc_i_dc": np.interp(t, w["t"], w["i_dc"]), "i_ac": abs(np.interp(t, w["t"], w["i_ac"]))}
    signals["adc_an2"] = np.interp(t, w["t_cell"], w["v_cell"][:, 1, 1])
    mmc_mpc.Capture(t - 1e-3, signals, dict.fromkeys(signals, ""), False).save(tmp_path)
    result = mmc_mpc.compare(run, tmp_path / "capture.csv")

    assert result.shift == pytest.approx(1e-3, abs=1e-8) and result.rms_error.keys() == {"i_dc", "v_cell_an2"}
    assert max(result.rms_error.values()) < 0.01


@pytest.mark.parametrize(
    ("text", "options", "problem"),
    [
        ("", {}, "no rows of numbers"),
        ("\0\1\2", {}, "not a text file"),
        ("1\n2\n3\n", {}, "only one column"),
        ("t,CH1\n0,1\n2,1\n1,1\n", {}, "times do not rise"),
        ("t,CH1\n" + "0,1\n" * 500 + "1,x\n", {}, "line 502: cannot read '1,x'"),
        ("t,CH1\n0,1\nx,1\n" + "1,1\n" * 9, {}, "line 3: cannot read 'x,1'"),
        ("t,CH1\n0,1\n,1\n" + "1,1\n" * 9, {}, "row 2 of numbers has no time"),
        ("t,CH2\n0,1\n1,2\n", {}, "no column CH1; it has CH2"),
        ("t,CH1\n0,1\n1e-9,2\n", {}, "differ too much in length"),
        ("t,CH1\n0,1\n1e-3,2\n", {"shift": "1 s"}, "outside the run"),
        ("t,CH1\n0,1\n1e-3,2\n", {"channels": {"CH1": "idc"}}, "did you mean i_dc"),
        ("t,CH1\n0,1\n1e-3,2\n", {"channels": {}}, "say what its columns are"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) and value.isprintable() else "",
)
def test_bad_input_is_named(run, tmp_path, text, options, problem):
    (tmp_path / "scope.csv").write_text(text)
    with pytest.raises(mmc_mpc.InputError, match=problem):
        mmc_mpc.compare(run, tmp_path / "scope.csv", **{"channels": {"CH1": "i_dc"}} | options)


def test_too_many_rows_are_refused(run, monkeypatch):
    monkeypatch.setattr(scope_file, "MAX_ROWS", 1500)
    with pytest.raises(mmc_mpc.InputError, match="over 1,500 rows"):
        mmc_mpc.compare(run, run / "waveforms.csv")


def test_the_runs_own_report_is_not_replaced(run):
    with pytest.raises(mmc_mpc.InputError, match="would be lost"):
        mmc_mpc.compare(run, run / "waveforms.csv", out=run)


def test_the_csv_has_the_arrays_with_their_units(run):
    w = np.load(run / "waveforms.npz")
    with (run / "waveforms.csv").open(newline="") as file:
        columns = {name: np.array(values, float) for name, *values in zip(*csv.reader(file), strict=True)}
    for heading in (
        "t (s)",
        "i_dc (A)",
        "v_sigma (V)",
        "load_power (W)",
        "i_ac_squared (A^2)",
        "d_dc",
        "running",
    ):
        np.testing.assert_allclose(columns[heading], w[heading.split()[0]], rtol=1e-6)
    np.testing.assert_allclose(columns["v_cell_bp3 (V)"], w["v_cell"][:, 2, 2], rtol=1e-6)


def test_the_mat_file_has_every_array(run):
    w, saved = np.load(run / "waveforms.npz"), loadmat(run / "waveforms.mat", simplify_cells=True)
    for name in set(w) - {"format"}:
        np.testing.assert_array_equal(saved[name], w[name])
    assert [saved["units"][name] for name in ("t_cell", "c_cell", "switch_i_rms")] == ["s", "F", "A"]


def test_saved_files_of_an_earlier_run_are_set_aside(run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="earlier run"):
        mmc_mpc.simulate("lab", scenario=SCENARIO, engine="float", out=tmp_path)
    assert {path.name for path in tmp_path.glob("*.stale")} == {"waveforms.csv.stale", "waveforms.mat.stale"}
