"""Cells that leak unequally, at loads too light to balance them with."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.random_converters import draw, full_steps, steady
from benchmarks.service import fitted, leak_scenario
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from mmc_mpc.checking import playing
from sim.built_in_scenarios import real_parts, real_plants


@pytest.mark.parametrize("name", ["lab", *(pytest.param(n, marks=pytest.mark.long) for n in ("mvdc", "sst"))])
def test_a_leaking_cell_is_held_at_no_load(play, name):
    converter = load_converter(name)
    scenario = leak_scenario(converter, 0, 400 / converter.modulator.f_ac) | real_plants(converter)
    metrics = play(name, scenario, gate_log=False).metrics
    assert metrics["tripped"] is None and metrics["cell_spread_pct"] < 5 and metrics["i_dc_ripple_pct"] < 4


def test_a_current_circulates_only_once_a_cell_has_strayed_and_shows_at_neither_terminal(play):
    events = [{"at": 8e-3, "leakage": {"bn3": 750**2 / 500}}]
    w = play("mvdc", {"power": 0, "duration": 0.024, "event": events}).waveforms
    i_base, square = 500e3 / 6e3, np.sign(np.cos(2 * np.pi * 2500 * w["t"][-4000:]))
    assert abs(w["i_circ"][:8000]).max() < 0.05 * i_base
    # Two arms' worth, a quarter of a period from the square wave, and for 7/8 of the time.
    assert np.mean(w["i_circ"][-4000:] * square) == approx(2 * 0.015 * 8 * i_base * 7 / 8, rel=0.25)
    assert abs(w["i_circ"][-4000::200]).max() < 0.05 * i_base  # at the reversals
    assert all(abs(np.mean(w[name][-4000:] * square)) < 0.01 * i_base for name in ("i_dc", "i_ac"))


@pytest.mark.parametrize("seed", [4400, 4409], ids=["fifteen cells", "stiff legs"])
def test_a_transformer_holds_a_leak_that_trims_alone_cannot(seed):
    converter, plants = fitted(seed)
    scenario = plants | leak_scenario(converter, 0.2, 60 / converter.modulator.f_ac)
    outcome = playing.play(Design(converter), scenario, "fixed")
    assert outcome.tripped is None and 1 < outcome.cell_spread < 5 and max(outcome.ripples) < 4


def test_pairs_leave_small_sound_cells_alone_under_a_load():
    converter, load = draw(5061)
    assert playing.play(Design(converter), steady(converter, load, 5061), "fixed").ripples[0] < 3


@pytest.mark.parametrize(("seed", "instant"), [(4165, 0.4707), (5135, 0.4)])
def test_a_full_step_while_the_current_circulates_does_not_trip(seed, instant):
    converter, _ = draw(seed)
    scenario = full_steps(converter, instant, real_parts(converter) | {"seed": seed})
    assert playing.play(Design(converter), scenario, "fixed").tripped is None
