"""Real processes, stopped or raced as a user would."""

import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

PATIENCE_S = 600  # only so that a broken build fails instead of hanging
FLOAT_RUN = ("simulate", "lab", "--engine", "float", "--scenario", "short.toml")


@pytest.fixture
def start(tmp_path):
    """Starts `mmc-mpc` in a process group of its own, as a shell does."""
    (tmp_path / "short.toml").write_text('duration = "2 ms"')
    processes = []

    def launch(*arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", "mmc_mpc", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {name: str(value) for name, value in environment.items()},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            # A test runner that was started in the background passes on that Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        processes.append(process)
        return process

    yield launch
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def finish(process):
    errors = process.communicate(timeout=PATIENCE_S)[1]
    assert "Traceback" not in errors
    return process.returncode, errors


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def compiler_script(folder, body):
    script = folder / "my compiler.sh"
    script.write_text(body)
    return shlex.join(["sh", str(script)])


@pytest.mark.parametrize(
    "environment", [{"CXX": "no-such-compiler"}, {"CXX": "", "PATH": ""}], ids=["CXX", "PATH"]
)
def test_a_missing_compiler_is_named_with_what_to_install(cli, monkeypatch, environment):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    for name, value in {"MMC_MPC_CACHE": "empty cache", **environment}.items():
        monkeypatch.setenv(name, value)
    outcome = cli("simulate")
    assert outcome.status == 1
    assert "apt install g++" in outcome.err


@pytest.mark.long
def test_ctrl_c_stops_a_compiled_run_and_keeps_the_old_results(start, tmp_path):
    # Ten simulated seconds would take far longer than this test waits.
    (tmp_path / "long.toml").write_text('duration = "10 s"')
    old = tmp_path / "out" / "metrics.json"
    old.parent.mkdir()
    old.write_text("old")
    process = start("simulate", "--scenario", "long.toml", "--no-gate-log", "--step", "10us", "--out", "out")
    assert "Simulating\n" in process.stderr
    os.killpg(process.pid, signal.SIGINT)
    process.wait(timeout=30)
    assert finish(process)[0] == 130
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


@pytest.mark.long
def test_a_killed_build_and_then_two_runs_at_once_leave_one_sound_entry(start, tmp_path):
    cache, calls = tmp_path / "my cache", tmp_path / "calls"
    stalling = compiler_script(tmp_path, f"echo half > library.so; exec sleep {PATIENCE_S}")
    killed = start(*FLOAT_RUN, MMC_MPC_CACHE=cache, CXX=stalling)
    wait_until(lambda: any(cache.glob("*/library.so")), killed)
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()

    counting = compiler_script(tmp_path, f'echo >> {shlex.quote(str(calls))}; exec c++ "$@"')
    racers = [start(*FLOAT_RUN, "--out", "same folder", MMC_MPC_CACHE=cache, CXX=counting) for _ in range(2)]
    assert [finish(process)[0] for process in racers] == [0, 0]
    libraries = [path for path in cache.iterdir() if path.suffix not in (".lock", ".crc")]
    assert {path.suffix for path in libraries} == {".so"}
    assert calls.read_text() == "\n\n" * len(libraries)  # each built once: a compilation and a link
    assert json.loads((tmp_path / "same folder" / "metrics.json").read_text())["power"] > 0


@pytest.mark.long
def test_ctrl_c_stops_a_sweep_quietly_with_its_rows_kept(start, tmp_path):
    process = start("sweep", "lab", "--draws", 5000, "--jobs", 2, "--out", "study")
    journal = tmp_path / "study" / "journal.jsonl"
    wait_until(lambda: journal.exists() and journal.read_text().count("\n") >= 3, process)
    os.killpg(process.pid, signal.SIGINT)
    status, errors = finish(process)  # returns only when every worker has let go of the pipe
    assert status == 130
    assert "goes on from there" in errors
    assert "Warning" not in errors
    with (tmp_path / "study" / "sweep.csv").open(newline="") as file:
        assert 2 <= len(list(csv.DictReader(file))) < 5000
