"""The two figures of ripple, on waveforms whose answer is known and against a record of every clock."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.built_in_scenarios import real_parts
from sim.ripple import Probe, probe_points, ripple_metrics

KEYS = ("i_dc_ripple_pct", "i_dc_total_ripple_pct")
PAPER = {"control.law": "paper"}
RATED = 500e3 / 6e3
WINDOW, EDGE = 8 / 2500, 8 * 40e3 / 2


def figures(metrics):
    return [metrics[key] for key in KEYS]


def of_sines(mean, amplitudes, seconds=WINDOW):
    """For mvdc's i_dc with these amplitudes, by their number of cycles in the window."""
    design = Design(load_converter("mvdc"))
    count = probe_points(design, round(seconds * 100e6))
    edges = np.arange(count + 1) / count
    charge = mean * edges + sum(
        a * np.sin(2 * np.pi * k * edges + k) / (2 * np.pi * k) for k, a in amplitudes.items()
    )
    square = mean**2 + sum(a**2 for a in amplitudes.values()) / 2
    return figures(ripple_metrics(design, Probe(np.diff(charge) * count, square, seconds)))


@pytest.mark.parametrize("mean", [RATED, 0.1 * RATED, 0])
def test_ripple_is_the_rms_up_to_half_the_switching_ripple_over_the_rated_current(mean):
    edge = round(EDGE * WINDOW)
    amplitudes = {1: 1.0, 16: 2.0, edge: 3.0, edge + 1: 4.0, 2 * edge: 5.0}
    expected = 100 * np.sqrt([(1 + 4 + 9) / 2, (1 + 4 + 9 + 16 + 25) / 2]) / RATED
    assert of_sines(mean, amplitudes) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("error", [-5e-6, 5e-6])
def test_a_rounded_window_keeps_the_same_bins(error):
    assert of_sines(0, {512: 3.0, 513: 4.0}, WINDOW + error)[0] == pytest.approx(300 / np.sqrt(2) / RATED)


def test_a_flat_current_has_no_ripple_and_a_lost_one_has_no_figure():
    assert of_sines(RATED, {}) == pytest.approx([0, 0], abs=1e-4)
    assert of_sines(np.nan, {}) == [None, None]


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("real", [False, True], ids=["ideal", "real parts"])
@pytest.mark.parametrize("load", [1, 0.3])
def test_the_figures_are_those_of_a_record_of_every_clock(play, name, real, load):
    converter = load_converter(name)
    c, seconds = converter.circuit, converter.circuit.cells_per_arm / converter.modulator.f_ac
    scenario = {
        "duration": 1.5 * seconds,
        "power": load * c.power,
        "plant": real_parts(converter) if real else {},
    }
    run = play(name, scenario, PAPER, step=1e-8, gate_log=False)
    percent = 100 * run.waveforms["i_dc"][-round(seconds / 1e-8) :] / (c.power / c.v_dc)
    hertz = np.fft.fftfreq(len(percent), 1e-8)
    in_band = (hertz != 0) & (abs(hertz) < c.cells_per_arm * 40e3 / 2 + 1)
    ripple = np.linalg.norm(np.fft.fft(percent)[in_band]) / len(percent)
    assert figures(run.metrics) == pytest.approx([ripple, percent.std()], rel=5e-4)


@pytest.mark.parametrize("real", [False, True], ids=["ideal", "real parts"])
def test_the_saved_step_does_not_change_the_figures_at_all(play, real):
    scenario = {"duration": 2e-3, "plant": real_parts(load_converter("lab")) if real else {}}
    first, *others = (figures(play("lab", scenario, PAPER, step=step).metrics) for step in (1e-6, 2e-8, 5e-6))
    assert others == [first, first]
