"""Writes what a `format_N/` holds besides its input files, from its release. It is not for a later tree.

Format 1 is commit 6d5abd4, and format 2 is 36fe0e9. From the root of the checkout, in the virtualenv:

    release=$(mktemp -d)
    git archive 36fe0e9 | tar -x -C "$release"
    rm -rf "$release/tests/released" && cp -r tests/released "$release/tests/"
    (cd "$release" && python -m tests.released.snapshot 2)
    cp -r "$release/tests/released/format_2" tests/released/

Names of parts, such as `python`, may follow the number. Run it only to pin more of a release. A failing test
is mended in the source.
"""

import json
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import mmc_mpc

from . import interface
from .interface import STUDY


def write(path, facts):
    """One fact a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(fact, ensure_ascii=False)}" for key, fact in facts.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def keep(source, folder, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        shutil.copy(source / name, folder)


def interrupt(stage, done):
    if done == 0.5:
        raise KeyboardInterrupt


def python(release, scratch):
    facts = {name: interface.python_fact(name) for name in interface.python_names()}
    assert None not in facts.values(), [name for name, fact in facts.items() if fact is None]
    write(release / "python.json", facts)


def results(release, scratch):
    # In closed loop, a last bit flips an ADC code and moves the peaks. The spread gives an i_circ.
    plant = {"l_dc": 1.2, "c_cell_spread": 0.1}
    scenario = {"duration": "1 ms", "plant": plant, "event": [{"at": "0.5 ms", "power": "2 kW"}]}
    options = {"law": "open", "scenario": scenario, "engine": "fixed"}
    mmc_mpc.simulate("lab", **options, step="5 us", out=scratch)
    keep(scratch, release / "run", "metrics.json", "waveforms.npz")
    write(release / "run/metrics_at_1us.json", mmc_mpc.simulate("lab", **options).metrics)

    if "sst-lab" in interface.converters():
        scenario = {"duration": "4 ms", "power": "-1.5 kW"}
        mmc_mpc.simulate("sst-lab", scenario=scenario, engine="fixed", step="5 us", out=scratch)
        keep(scratch, release / "transformer_run", "metrics.json", "waveforms.npz")

    with suppress(KeyboardInterrupt):
        mmc_mpc.sweep(**STUDY, out=scratch, progress=interrupt)
    keep(scratch, release / "sweep", "journal.jsonl", "sweep.csv")
    mmc_mpc.sweep(**STUDY, out=scratch)
    keep(scratch, release / "scenarios", "worst-paper.toml")


def files(release, scratch):
    mmc_mpc.new(scratch / "new.toml", "mvdc")
    keep(scratch, release / "converters", "new.toml")
    if "sst" in interface.converters():
        mmc_mpc.new(scratch / "transformer-new.toml", "sst")
        keep(scratch, release / "converters", "transformer-new.toml")
    for path in interface.input_files(release):
        write(path.with_suffix(".json"), interface.meaning(path))


def tables(release, scratch):
    for name in interface.TABLES:
        write(release / f"{name}.json", getattr(interface, name)())


def ports(release, scratch):
    write(release / "ports.json", interface.ports(scratch))


if __name__ == "__main__":
    number, *chosen = sys.argv[1:]
    for part in (python, results, files, tables, ports):
        if part.__name__ in chosen or not chosen:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(__file__).with_name(f"format_{number}"), Path(folder))
