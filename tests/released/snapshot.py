"""Writes what `format_1/` holds besides its input files, from the release. It is not for a later tree.

From the root of the checkout, with the virtualenv active:

    release=$(mktemp -d)
    git archive 6d5abd4 | tar -x -C "$release"
    cp -r tests/released "$release/tests/"
    (cd "$release" && python -m tests.released.snapshot)
    cp -r "$release/tests/released/format_1" tests/released/

Run it only to pin more of the release. A failing test is mended in the source.
"""

import json
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import mmc_mpc

from . import interface
from .interface import STORED, STUDY


def write(name, facts):
    """One fact a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(fact, ensure_ascii=False)}" for key, fact in facts.items()]
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def keep(source, folder, *names):
    (STORED / folder).mkdir(exist_ok=True)
    for name in names:
        shutil.copy(source / name, STORED / folder)


def interrupt(stage, done):
    if done == 0.5:
        raise KeyboardInterrupt


def main(scratch):
    mmc_mpc.new(scratch / "new.toml", "mvdc")
    keep(scratch, "converters", "new.toml")

    # In closed loop, a last bit flips an ADC code and moves the peaks. The spread gives an i_circ.
    plant = {"l_dc": 1.2, "c_cell_spread": 0.1}
    scenario = {"duration": "1 ms", "plant": plant, "event": [{"at": "0.5 ms", "power": "2 kW"}]}
    mmc_mpc.simulate("lab", law="open", scenario=scenario, engine="fixed", step="5 us", out=scratch)
    keep(scratch, "run", "metrics.json", "waveforms.npz")
    write(
        "run/metrics_at_1us.json",
        mmc_mpc.simulate("lab", law="open", scenario=scenario, engine="fixed").metrics,
    )

    with suppress(KeyboardInterrupt):
        mmc_mpc.sweep(**STUDY, out=scratch, progress=interrupt)
    keep(scratch, "sweep", "journal.jsonl", "sweep.csv")
    mmc_mpc.sweep(**STUDY, out=scratch)
    keep(scratch, "scenarios", "worst-paper.toml")

    write("python.json", {name: interface.python_fact(name) for name in interface.python_names()})
    write("ports.json", interface.ports(scratch))
    for describe in (interface.commands, interface.registers, interface.header, interface.built_ins):
        write(f"{describe.__name__}.json", describe())
    for file in interface.input_files():
        write(Path(file).with_suffix(".json"), interface.meaning(file))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
