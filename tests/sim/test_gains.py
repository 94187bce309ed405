"""Larger parts must not make the control worse. Their gains would amplify the sensors' errors."""

import pytest

from benchmarks.closed_loop import larger_cells
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from mmc_mpc.checking.playing import play as trial
from mmc_mpc.checking.trials import SHORTEST, plan


def ripple(run):
    assert run.metrics["tripped"] is None
    return max(value for key, value in run.metrics.items() if key.endswith("i_dc_ripple_pct"))


@pytest.mark.parametrize(
    "name", ["mvdc", *(pytest.param(n, marks=pytest.mark.long) for n in ("lab", "sst", "sst-lab"))]
)
def test_larger_cells_leave_the_ripple_about_as_it_is(play, name):
    usual, *others = (ripple(play(name, "real-parts", larger_cells(name, times))) for times in (1, 10, 100))
    assert max(others) < 1.5 * usual


def test_a_large_magnetising_inductance_does_too(play):
    usual, large = (ripple(play("sst", "real-parts", {"transformer.l_magnetising": h})) for h in (1, 10))
    assert large < 1.2 * usual


@pytest.mark.parametrize("name", ["lab", "sst-lab"])
def test_large_cells_whose_codes_rest_are_not_taken_for_stuck(play, name):
    settings = larger_cells(name, 200) | {"sensors.noise": 0}
    assert play(name, {"duration": "3 ms"}, settings).metrics["tripped"] is None


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("sst-lab", larger_cells("sst-lab", 100)),
        ("lab", {"modulator.f_ac": "20 kHz", "modulator.f_sw": "160 kHz", "circuit.l_ac": "10 uH"}),
        ("lab", {"circuit.l_dc": "200 uH"}),
    ],
    ids=["large cells", "few samples in a period", "a long cable"],
)
def test_one_wrong_sample_neither_trips_nor_keeps_the_limiter_busy(name, settings):
    design = Design(load_converter(name, settings))
    wrong = next(each for each in plan(design.converter, SHORTEST) if each.name.startswith("wrong"))
    outcome = trial(design, wrong.scenario, "fixed")
    assert outcome.tripped is None and outcome.limited_time < 0.02 * outcome.seconds


def test_noisier_sensors_get_lower_gains():
    quiet, noisy = (
        Design(load_converter("sst", {"sensors.noise": noise, "circuit.l_dc": "1 mH"}))
        for noise in (2.5e-4, 1e-2)
    )
    for side, name in ((0, "r_virtual"), (0, "kp"), (0, "r_ac_virtual"), (1, "kp_bus")):
        assert noisy.sides[side].law.gains[name].value < quiet.sides[side].law.gains[name].value / 2
