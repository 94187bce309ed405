"""How a study's ranges may be typed, and what a study that fails leaves in its folder."""

import errno
from pathlib import Path

import pytest

import mmc_mpc
from controller_dsp.errors import InputError, InputWarning
from mmc_mpc.sweeping.tolerances import read_tolerances


@pytest.mark.parametrize(
    ("name", "span", "ends"),
    [
        ("l_dc", "+20%", (1.2, 1.2)),
        ("L_dc", "-20%:+30%", (0.8, 1.3)),
        ("l_leakage", "±20%", (0.8, 1.2)),
        ("l_dc", "20%:50%", (0.2, 0.5)),
        ("c_cell_spread", "±5%", (0.05, 0.05)),
        ("dead_time", "+/-25%", (150e-9, 250e-9)),
        ("power", "-100%:+100%", (-500e3, 500e3)),
    ],
)
def test_a_range_is_read_as_meant(name, span, ends):
    (tolerance,) = read_tolerances({name: span}, mmc_mpc.load_converter("sst"))
    assert (tolerance.name, tolerance.low, tolerance.high) == (name.lower(), *ends)


def test_an_unknown_name_gets_no_far_fetched_guess():
    with pytest.raises(InputError, match=r"temperature: unknown\. The names are"):
        read_tolerances({"temperature": 1}, mmc_mpc.load_converter("lab"))


def test_no_old_report_stays_beside_a_new_table(tmp_path, monkeypatch):
    study = {"scenario": {"duration": "1 ms"}, "vary": {"l_dc": "±20%"}, "jobs": 1, "out": tmp_path}
    mmc_mpc.sweep("lab", draws=1, **study)
    write = Path.write_text

    def failing(path, *arguments, **options):
        if path.suffix == ".html":
            raise OSError(errno.ENOSPC, "No space")
        return write(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", failing)
    with pytest.raises(InputError, match="No space"), pytest.warns(InputWarning, match="renamed"):
        mmc_mpc.sweep("lab", draws=2, **study)
    assert sorted(path.name for path in tmp_path.glob("report*")) == ["report.html.stale"]
