import json
import re
from pathlib import Path

import numpy as np
import pytest

import mmc_mpc

SHORT = {"duration": "4 ms"}


@pytest.fixture
def short():
    Path("short run.toml").write_text('duration = "4 ms"')
    return ("--scenario", "short run.toml")


def test_the_files_hold_the_run_and_agree_with_each_other(cli, short):
    name = "<script>alert(1)</script> $x^$"
    options = ("--engine", "float", "--law", "paper", "--set", f"name={name}", "--netlist")
    assert cli("simulate", "lab", *short, *options, "--out", "my results").status == 0
    folder = Path("my results")
    assert {path.name for path in folder.iterdir()} == {
        "report.html",
        "metrics.json",
        "waveforms.npz",
        "circuit.cir",
    }

    metrics, waves = json.loads((folder / "metrics.json").read_text()), np.load(folder / "waveforms.npz")
    assert metrics["format"] == waves["format"] == 1
    assert metrics["tripped"] is None
    assert all(waves[key].shape == (4000,) for key in ("t", "i_dc", "i_ac", "v_sigma", "v_delta"))
    assert waves["gate_insert"].shape == waves["gate_bypass"].shape == (len(waves["gate_cycle"]), 4, 4)
    assert waves["v_cell0"].shape == waves["c_cell"].shape == (4, 4)
    window = waves["i_dc"][-800:]  # four periods of 200 µs
    second = 2 * abs(np.mean(window * np.exp(2j * np.pi * 10e3 * waves["t"][-800:])))
    assert metrics["i_dc_h2_pct"] == pytest.approx(100 * second / window.mean())

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("alert(1)") == page.count("&lt;script&gt;alert(1)") > 0
    assert f"{metrics['i_dc_h2_pct']:.3g}%" in page
    assert all(text in page for text in ("Operating point", "Gains of the paper law", "Processor"))
    assert page.count('class="chart"') == 5
    assert (folder / "circuit.cir").read_text().endswith(".end\n")

    # The file records enough to repeat the run.
    origin = metrics["run"]
    converter = mmc_mpc.Converter.model_validate(origin["converter"])
    again = mmc_mpc.simulate(converter, scenario=origin["scenario"], engine=origin["engine"])
    assert np.array_equal(again.waveforms["i_dc"], waves["i_dc"])


def test_the_ripple_leads_and_real_parts_are_reported_in_their_units(cli):
    Path("real.toml").write_text(
        'duration = "1 ms"\n[plant]\nnode_capacitance = 1e-9\n'
        "v_cell = { ap1 = 60 }\nleakage = { ap2 = 5e3 }\n"
        '[[event]]\nat = 5e-4\nfault = "glitch"\nchannel = "i_ac"\nreading = -3\n'
    )
    outcome = cli("simulate", "lab", "--engine", "float", "--law", "paper", "--scenario", "real.toml")
    metrics = json.loads(Path("out/simulate/metrics.json").read_text())
    page = Path("out/simulate/report.html").read_text(encoding="utf-8")
    ripples = [f"{metrics[key]:.3g}%" for key in ("i_dc_ripple_pct", "i_dc_total_ripple_pct")]
    assert re.findall(r"[\d.]+%", outcome.out)[:2] == re.findall(r"<dd>(.*?)</dd>", page)[:2] == ripples
    given = ("node_capacitance = 1 nF", "v_cell.ap1 = 60 V", "leakage.ap2 = 5 kohm", "reading = -3 A")
    assert [text for text in (*given, "N·f_sw / 2, 80 kHz") if text not in page] == []


def test_a_trip_exits_with_1_and_still_writes_the_results(cli):
    outcome = cli("simulate", "lab", "--engine", "float", "--scenario", "fault-pin")
    assert outcome.status == 1
    assert "TRIPPED at 3.05" in outcome.out
    assert json.loads(Path("out/simulate/metrics.json").read_text())["tripped"] == "fault_pin"
    assert "Around the trip" in Path("out/simulate/report.html").read_text(encoding="utf-8")


def test_without_out_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = mmc_mpc.simulate("lab", scenario=SHORT, engine="float", step="2 us", gate_log=False)
    assert run.waveforms["t"].shape == (2000,)
    assert "gate_cycle" not in run.waveforms
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--engine", "spice"], "rtl, fixed, float"),
        (["--law", "mpc"], "control.law"),
        (["--law", "indirect"], "--engine float"),
        (["--set", "dead_time"], "section.key=value"),
        (["--scenario", "defualt"], "default, steady"),
        (["--step", "1 V"], "--step"),
        (["--step", "0"], "step"),
        (["--vcd", "--engine", "float"], "--engine rtl"),
        (["--vcd-span", "14ms"], "START:STOP"),
        (["--vcd-span", "29ms:31ms"], "between 0 and 30 ms"),
        (["--vcd-span", "0:30ms"], "at most 20 ms"),
        (["--netlist", "--no-gate-log"], "--no-gate-log"),
        (["--out", "short run.toml"], "--out"),
    ],
)
def test_bad_input_exits_with_2_before_the_run(cli, short, arguments, message):
    outcome = cli("simulate", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert "Simulating" not in outcome.err
    assert not [path for path in Path().rglob("out/**/*") if path.is_file()]


@pytest.mark.long
def test_the_trace_covers_the_chosen_span(cli, short):
    options = ("--law", "open", "--vcd-span", "3ms:3010us", "--out", "a b")
    assert cli("simulate", "lab", *short, *options).status == 0
    trace = Path("a b/trace.vcd").read_text()
    assert re.search(r"\$timescale\s+1\s*ps", trace)
    picoseconds = [int(stamp) for stamp in re.findall(r"(?m)^#(\d+)$", trace)]
    assert (picoseconds[0], picoseconds[-1]) == pytest.approx((3.0e9, 3.01e9), abs=20e3)
    assert picoseconds == sorted(set(picoseconds)) and len(trace) < 3e5
    assert "gate_insert" in trace and "datapath" not in trace

    code = re.search(r"\$var real 64 (\S+) i_dc ", trace)[1]
    i_dc = [float(value) for value in re.findall(rf"(?m)^r(\S+) {code}$", trace)]
    assert np.mean(i_dc) == pytest.approx(np.load("a b/waveforms.npz")["i_dc"][3000:3010].mean(), rel=5e-3)

    assert cli("simulate", "lab", *short, *options, "--vcd-all").status == 0
    assert "datapath" in Path("a b/trace.vcd").read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    "scenario",
    [
        "ac-short",
        {"duration": "200 us"},
        {"duration": "2 ms", "power": 0},
        {"duration": "2 ms", "v_dc": "100 V"},
        {"duration": "2 ms", "event": [{"at": 0, "fault": True}]},
    ],
    ids=str,
)
def test_every_kind_of_run_gets_a_report(tmp_path, scenario):
    run = mmc_mpc.simulate("lab", scenario=scenario, engine="float", out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"(?s)<script.*?</script>", "", page)
    assert (run.metrics["tripped"] or "no trip") in page
    assert not re.search(r">[^<]*\b(nan|None)\b", page)


@pytest.mark.parametrize(("r_ac", "flagged"), [(1, False), (2, True)])
def test_a_reference_out_of_reach_is_explained_wherever_results_are_shown(cli, r_ac, flagged):
    Path("load.toml").write_text(f'duration = "4 ms"\n[plant]\nr_ac = {r_ac}')
    outcome = cli("simulate", "lab", "--scenario", "load.toml", "--engine", "fixed", "--out", "run")
    assert outcome.status == 0
    assert json.loads(Path("run/metrics.json").read_text())["out_of_reach"] is flagged
    assert np.load("run/waveforms.npz")["out_of_reach"][-1] == flagged
    for text in (outcome.out, Path("run/report.html").read_text(encoding="utf-8")):
        assert ("OUT OF REACH" in text and "no room for the reference" in text) == flagged
