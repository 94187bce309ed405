import dataclasses
import json

import numpy as np
import pytest

from controller_dsp.errors import InputError
from mmc_mpc import reproduce, simulate
from mmc_mpc.reproduction.claims import judge
from mmc_mpc.reproduction.experiments import EXPERIMENTS
from mmc_mpc.reproduction.measures import without_switching_ripple

DIFFERING = {
    "2ω / 4ω with the predictive controller alone",
    "The baseline is much worse at 50 kHz",
    "The baseline is still worse at 300 kHz",
    "The equations work as printed",
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("the paper")


@pytest.fixture(scope="module")
def result(out):
    return reproduce(engine="fixed", out=out)


def differing(claims):
    return {claim.subject for claim in claims if not claim.holds}


def test_table_2_has_each_laws_metrics_and_the_published_values(result, out):
    table = json.loads((out / "table2.json").read_text())

    assert list(table) == ["paper", "indirect_50k", "indirect_300k", "enhanced"]
    assert [row["engine"] for row in table.values()] == ["fixed", "float", "float", "fixed"]
    assert table["indirect_50k"]["published"]["i_dc_h2_pct"] == 11.9
    for name, row in table.items():
        assert row["tripped"] is None and row["i_dc_h2_pct"] == result.runs[name].metrics["i_dc_h2_pct"]


def test_the_report_has_every_figure(result, out):
    page = (out / "report.html").read_text()

    for figure in ("1(c)", "3", "6", "8", "9(a) to (c)", "9(d)", "9(e)", "10"):
        assert f"Fig. {figure}: " in page or f"Fig. {figure}<" in page
    assert page.count("data:image/png") == 11
    assert (out / "i_dc.png").read_bytes().startswith(b"\x89PNG")


def test_only_the_documented_claims_differ_and_each_has_a_cause(result):
    assert differing(result.claims) == DIFFERING and not result.tripped
    assert all(claim.cause for claim in result.claims if not claim.holds)


def test_a_late_polarity_brings_the_baseline_near_its_published_harmonics(result):
    metrics = result.runs["late_indirect_50k"].metrics

    assert (metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"]) == pytest.approx((11.9, 12.3), rel=0.3)


def test_a_tripped_run_fails_its_claims_rather_than_the_report(result):
    tripped = simulate(
        law="paper",
        scenario={"event": [{"at": 2e-4, "r_ac": 0}], "plant": {"v_cell_spread": 0.02}},
        engine="fixed",
    )
    runs = dict(result.runs) | {"paper": tripped, "closed_loop": tripped}

    assert {"Open-loop swapping balances the cells", "2ω / 4ω with the compensator"} < differing(judge(runs))
    assert dataclasses.replace(result, runs=runs).tripped == ["paper", "closed_loop"]


def test_the_ripple_filter_removes_a_ripple_that_is_no_whole_number_of_rows(result):
    run = result.runs["duty_step"]
    t = run.waveforms["t"]
    filtered = without_switching_ripple(run, 1e3 * t + np.sin(2 * np.pi * 8 * 17.5e3 * t))

    assert filtered[10:-10] == pytest.approx(1e3 * t[10:-10], abs=0.01)


def test_an_unknown_engine_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="engine: use rtl, fixed, float"):
        reproduce(engine="spice", out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_the_limiter_rests_in_every_experiment_of_the_paper(result):
    sound = (name for name, experiment in EXPERIMENTS.items() if not experiment.may_trip)
    assert [name for name in sound if result.runs[name].metrics["limited_time"]] == []
