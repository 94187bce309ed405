import errno
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

import mmc_mpc
from controller_dsp.errors import InputError
from mmc_mpc.output import prepare_directory, replacing, staged, write_json, write_text


def test_an_interrupted_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    path = write_text(tmp_path / "result.txt", "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half of the n")
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_json_holds_null_for_what_is_not_finite(tmp_path):
    path = write_json(tmp_path / "m.json", {"a": math.nan, "b": np.array([1.0, np.inf]), "c": np.int64(3)})
    assert json.loads(path.read_text()) == {"a": None, "b": [1.0, None], "c": 3}


@pytest.mark.parametrize("out", ["file", "file/below", "x" * 300], ids=["a file", "below a file", "too long"])
def test_an_unusable_folder_is_refused(tmp_path, out):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(InputError, match="--out"):
        prepare_directory(tmp_path / out)
    assert (tmp_path / "file").read_text() == "kept"


def test_a_folder_in_the_place_of_a_result_is_refused(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        prepare_directory(tmp_path, ["report.html"])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fill_disk(monkeypatch, suffix):
    """From now on no text file with this suffix can be written."""
    write = Path.write_text

    def failing(path, *arguments, **options):
        if path.suffix == suffix:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", failing)


def test_staged_files_replace_their_own_and_no_others(tmp_path):
    for name in ("a", "notes"):
        write_text(tmp_path / name, "old")
    with staged(tmp_path) as stage:
        write_text(stage / "a", "new")
        write_text(stage / "b", "new")
    assert contents(tmp_path) == {"a": b"new", "b": b"new", "notes": b"old"}


def test_a_file_that_cannot_be_replaced_keeps_all_the_old_ones(tmp_path, monkeypatch):
    for name in "abc":
        write_text(tmp_path / name, "old")
    before, replace = contents(tmp_path), Path.replace

    def held_open(source, target):
        if tmp_path / "b" in (source, target):
            raise PermissionError(errno.EACCES, "in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held_open)
    with pytest.raises(InputError, match="b: cannot replace the file: in use"), staged(tmp_path) as stage:
        for name in "abc":
            write_text(stage / name, "new")
    assert contents(tmp_path) == before


def test_a_full_disk_keeps_the_earlier_export_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("mmc_mpc.exporting.project.core_verilog", lambda design: str(design.build_hash))
    mmc_mpc.export("lab", law="open", out=tmp_path)
    before = contents(tmp_path)
    fill_disk(monkeypatch, ".xdc")
    with pytest.raises(InputError) as caught:
        mmc_mpc.export("mvdc", law="open", out=tmp_path)
    assert str(caught.value).startswith(f"{tmp_path / 'mmc_core.xdc'}: cannot write the file: No space")
    assert contents(tmp_path) == before


def test_a_full_disk_keeps_the_earlier_run_whole(tmp_path, monkeypatch):
    options = {"engine": "float", "out": tmp_path}
    mmc_mpc.simulate("lab", scenario={"duration": 2e-3}, **options)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    fill_disk(monkeypatch, ".html")
    with pytest.raises(InputError, match=r"report\.html: .*No space"):
        mmc_mpc.simulate("lab", scenario={"duration": 3e-3}, **options)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_disk_leaves_no_empty_converter_file(tmp_path, monkeypatch):
    fill_disk(monkeypatch, ".toml")
    with pytest.raises(InputError, match="No space"):
        mmc_mpc.new(tmp_path / "mine.toml")
    assert contents(tmp_path) == {}
