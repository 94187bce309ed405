"""Files that a release read or wrote open whole."""

import json
import shutil

import numpy as np
import pytest

import mmc_mpc
from mmc_mpc.sweeping.journal import Journal
from sim import engines
from tests.released import interface
from tests.released.interface import RELEASES, STUDY, broken, flat, stored

RELEASED_LATENCY = {"format_1": 10, "format_2": 20}  # of the law `open`
INPUT_FILES = [path for release in RELEASES for path in interface.input_files(release)]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def entries(release):
    return [json.loads(line) for line in (release / "sweep/journal.jsonl").read_bytes().splitlines() if line]


@pytest.mark.parametrize("path", INPUT_FILES, ids=lambda path: "/".join(path.parts[-3:]))
def test_an_input_file_keeps_its_meaning(path):
    assert broken(stored(path.parent, f"{path.stem}.json"), interface.meaning(path)) == []


@pytest.fixture(scope="module")
def rerun(release, tmp_path_factory):
    """The result and the folder of the stored run, done again from its own record, at its step."""
    folder, origin = tmp_path_factory.mktemp("rerun"), stored(release, "run/metrics.json")["run"]
    converter = mmc_mpc.Converter.model_validate(origin["converter"])
    options = {name: origin[name] for name in ("law", "scenario", "engine")}
    # One clock more from a sample to its duty moves this ringing run by 5%, and a latency is no promise.
    model_parameters, latency = engines.model_parameters, {"duty_latency": RELEASED_LATENCY[release.name]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engines, "model_parameters", lambda *a, **k: model_parameters(*a, **k) | latency)
        return mmc_mpc.simulate(converter, **options, step="5 us", out=folder), folder


def test_a_stored_run_gives_its_metrics_and_its_record_again(release, rerun):
    run, folder = rerun
    old, new = (
        stored(release, "run/metrics.json"),
        json.loads((folder / "metrics.json").read_text(encoding="utf-8")),
    )
    origin = old.pop("run")
    # Format 1 took these from the saved step, which was a fault. Its own figures at 1 µs stand in.
    old |= stored(release, "run/metrics_at_1us.json")
    near = {key: value and pytest.approx(value, rel=0.01) for key, value in old.items()}
    assert {key: new[key] for key in old} == near
    assert old.keys() - run.metrics.keys() == {"format"}
    assert broken(flat(origin | {"version": new["run"]["version"]}), flat(new["run"])) == []


def test_a_stored_run_gives_its_waveforms_again(release, rerun):
    run, folder = rerun
    released = interface.arrays(release / "run")
    assert broken(released, interface.arrays(folder)) == []
    assert released.keys() - run.waveforms.keys() == {"format"}
    with np.load(release / "run/waveforms.npz") as old, np.load(folder / "waveforms.npz") as new:
        # Loosely: this holds units, signs and the order of the arms. One more gate edge is no break.
        for name in (name for name in released if not name.startswith("gate_")):
            np.testing.assert_allclose(new[name], old[name], atol=0.01 * abs(old[name]).max(), err_msg=name)


@pytest.mark.parametrize("old", [path for release in RELEASES for path in release.glob("transformer_run")])
def test_a_transformers_stored_run_gives_its_keys_and_arrays_again(old, tmp_path):
    """It has no open loop, and a law may improve. So of the values, only the operating point must stay."""
    metrics = stored(old, "metrics.json")
    origin = metrics.pop("run")
    converter = type(mmc_mpc.load_converter("sst")).model_validate(origin["converter"])
    options = {name: origin[name] for name in ("scenario", "engine")}
    mmc_mpc.simulate(converter, **options, step="5 us", out=tmp_path)
    new = stored(tmp_path, "metrics.json")
    assert metrics.keys() - new.keys() == set()
    assert broken(flat(origin | {"version": new["run"]["version"]}), flat(new["run"])) == []
    assert broken(interface.arrays(old), interface.arrays(tmp_path)) == []
    with np.load(old / "waveforms.npz") as before, np.load(tmp_path / "waveforms.npz") as after:
        for name in ("i_dc", "v_sigma", "secondary_i_dc", "secondary_v_sigma"):
            assert after[name][-200:].mean() == pytest.approx(before[name][-200:].mean(), rel=0.1), name


def test_a_stored_journal_opens_whole(release):
    finished = Journal(release / "sweep/journal.jsonl").finished
    assert len(finished) == 2
    assert broken(flat({entry["key"]: entry["metrics"] for entry in entries(release)}), flat(finished)) == []


@pytest.fixture(scope="module")
def resumed(release, tmp_path_factory):
    folder = shutil.copytree(release / "sweep", tmp_path_factory.mktemp("resumed"), dirs_exist_ok=True)
    return mmc_mpc.sweep(**STUDY, out=folder), folder


def test_an_interrupted_study_finishes_and_reports(release, resumed):
    result, folder = resumed
    # No row may lack a newer metric, or come from an older law or simulator.
    assert result.rows == mmc_mpc.sweep(**STUDY).rows
    assert len(interface.table(folder)) == 4
    assert "worst-enhanced.toml" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "journal.jsonl").read_bytes().startswith((release / "sweep/journal.jsonl").read_bytes())


def test_what_is_added_to_a_stored_journal_is_not_run_again(resumed, monkeypatch):
    result, folder = resumed
    monkeypatch.setattr("mmc_mpc.sweeping.sweep_report.write_sweep_report", lambda *arguments: None)
    stages = []
    assert (
        mmc_mpc.sweep(**STUDY, out=folder, progress=lambda *stage: stages.append(stage)).rows == result.rows
    )
    assert stages == []


def test_a_study_keeps_its_columns_and_its_draws(release, resumed):
    old, new = interface.table(release / "sweep"), interface.table(resumed[1])
    assert [column for column in new[0] if column in old[0]] == list(old[0])
    inputs = [column for column in old[0] if column not in entries(release)[0]["metrics"]]
    assert [[row[c] for c in inputs] for row in new[:2]] == [[row[c] for c in inputs] for row in old]
