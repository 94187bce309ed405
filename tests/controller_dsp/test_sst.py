"""The transformer's file, and what is derived from it."""

import math

import pytest
from pytest import approx

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.laws import PaperLaw
from controller_dsp.stability import analyse
from tests.transformers import UNEQUAL


def test_the_rating_carries_the_power_of_a_dual_active_bridge():
    rating = Design(load_converter("sst")).rating
    shift, inductance = rating.reversal * math.pi, 124e-6 + 2 * 4.14e-6
    # De Doncker's formula, for two square waves of one height.
    power = rating.v_winding**2 * shift * (1 - shift / math.pi) / (2 * math.pi * 2500 * inductance)
    assert power == approx(500e3)
    assert 2 * rating.i_ac * inductance == approx(2 * rating.v_winding * rating.reversal * 200e-6)
    assert rating.i_magnetising == approx(rating.v_winding * 100e-6 / 50e-3)


def test_the_secondary_is_in_its_own_units_and_shares_the_ripples_frequency():
    design = Design(load_converter("sst-lab", UNEQUAL))
    primary, secondary = design.sides
    assert secondary.timing.f_carrier == approx(80e3 * 2 / 3)
    assert secondary.timing.sample_rate == primary.timing.sample_rate
    assert secondary.converter.ratings["i_ac"] == approx(0.52 * primary.converter.ratings["i_ac"])
    assert secondary.converter.limits["v_cell_max"] == approx(1.3 * 500 / 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"control.law": "paper"},
            'control.law: "paper" has no meaning for a transformer: it assumes a resistor',
        ),
        ({"control.law": "indirect"}, "has no meaning"),
        ({"protection.i_overload": "200 A"}, "protection.i_overload: must be from 20.84 A to 125 A"),
        ({"secondary.modulator.dead_time": "5 us"}, "secondary.modulator.dead_time: 5 us does not fit"),
        ({"transformer.turns_ratio": 2}, "turns_ratio: 2 cannot match 6 kV to 6 kV; use 1,"),
        ({"secondary.v_dc": "750 V"}, "cannot match 6 kV to 750 V; use 8,"),
        ({"transformer.l_leakage": "5 mH"}, r"l_leakage: carries at most \d+"),
        ({"transformer.l_magnetising": "50 uH"}, "l_magnetising: would draw"),
        ({"transformer.r_winding": "200 ohm"}, "r_winding"),
        ({"transformer.i_magnetising_max": "5 A"}, "i_magnetising_max: must lie between the rated peak"),
        ({"secondary.c_cell": "1 uF"}, "secondary.c_cell: at rated power"),
        ({"circuit.r_ac": 65}, "circuit.r_ac: the transformer takes the load's place"),
        ({"secondary.protection.v_dc_max": "5 kV"}, "secondary.protection.v_dc_max: must be above"),
        ({"secondary.sensors.i_dc_range": "100 A"}, "secondary.sensors.i_dc_range: the sensor cannot see"),
        ({"secondary.cells_per_arm": 2, "gates.delay": "1 us"}, "gates.delay.*for the secondary"),
        ({"secondary.cells": 4}, "did you mean secondary.c"),
    ],
)
def test_a_file_that_cannot_work_is_refused_with_its_key(settings, message):
    with pytest.raises(InputError, match=message):
        load_converter("sst", settings)


def test_half_of_a_transformer_is_refused():
    with pytest.raises(InputError, match="secondary: missing"):
        load_converter("mvdc", {"transformer.turns_ratio": 1})


def test_a_law_given_as_a_class_is_refused_too():
    with pytest.raises(InputError, match="has no meaning"):
        Design(load_converter("sst"), PaperLaw)


@pytest.mark.parametrize(
    "change",
    [{"secondary.l_dc": "9 uH"}, {"secondary.c_bus": "1 mF"}, {"transformer.l_magnetising": "60 mH"}],
)
def test_the_build_hash_follows_the_secondary_and_the_transformer(change):
    assert Design(load_converter("sst", change)).build_hash != Design(load_converter("sst")).build_hash


@pytest.mark.long
def test_the_analysis_finds_a_loop_unstable_where_its_resistance_passes_what_the_delay_allows():
    assert analyse(Design(load_converter("sst-lab")), (1.0,), margins=False).stable
    design = Design(load_converter("sst-lab"))  # another, since a design keeps its graphs
    # An integrator behind the delay T_d is unstable from a gain of π L / 2 T_d.
    delay = design.timing.measuring_delay + design.timing.acting_delay
    gains = design.law.gains
    gain = gains["r_ac_virtual"]
    gains["r_ac_virtual"] = type(gain)(1.5 * math.pi * 30e-6 / (2 * delay), gain.unit, gain.base, gain.doc)
    assert analyse(design, (1.0,), margins=False).stable is False
