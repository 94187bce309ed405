import json
import math

import numpy as np
import pytest

from controller_dsp.errors import InputError
from mmc_mpc.output import prepare_directory, replacing, write_json, write_text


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
