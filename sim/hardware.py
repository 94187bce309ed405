"""The real circuit and sensors of a run, as the parameters of `native/plant.hpp` and `native/sensors.hpp`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.rating import Rating
from controller_dsp.design import Design
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.side_design import SideDesign
from gateware.switching.registers import core_dead_time

from .links import link_parameters
from .scenario import Plant, Scenario, cell_names
from .transformer_scenario import TransformerScenario

# Real switches change between clock edges, so the plant then resolves a part of a clock.
TICKS_PER_CLOCK = 16
LOADS = ("source", "resistive", "constant_power")  # as in `native/source.hpp`
LOAD_KNEE = 0.7  # of the rated voltage; below it, a load of constant power is a resistor
OPEN_CIRCUIT = 1e9  # per unit
SATURATED_SHARE = 1 / 50  # of the magnetising inductance, which is left beyond the knee
# Each kind of error has a stream of its own, so that switching one on leaves the others as they were.
_SKEW, _SENSOR_GAIN, _SENSOR_OFFSET, _V_CELL = range(1, 5)


def hardware_parameters(design: Design, scenario: Scenario) -> dict[str, Any]:
    """A secondary's own are behind its prefix."""
    if design.rating:
        assert isinstance(scenario, TransformerScenario)
        return _transformer(design, design.rating, scenario)
    c, plant = design.circuit, scenario.plant
    ticks = _ticks_per_clock(design.sides[0], plant)
    return _side(design.sides[0], plant, scenario.v_dc or c.v_dc * plant.v_dc, scenario.start, ticks) | {
        "l_ac": c.l_ac * plant.l_ac,
        "r_ac": c.r_ac * plant.r_ac if scenario.r_ac is None else scenario.r_ac,
    }


def _transformer(design: Design, rating: Rating, scenario: TransformerScenario) -> dict[str, Any]:
    """A T: half of the leakage and of the resistance on either side of the magnetising inductance."""
    given, scales = rating.sst.transformer, scenario.plant
    l_magnetising, plants = given.l_magnetising * scales.l_magnetising, scenario.plants
    ticks = max(map(_ticks_per_clock, design.sides, plants))
    parameters: dict[str, Any] = {"l_mutual": l_magnetising / rating.turns[1], "turns": rating.turns[1]}
    parameters |= {"i_saturation": scales.i_saturation or 0, "saturated_share": SATURATED_SHARE}
    sources = (scenario.v_dc, scenario.secondary_v_dc)
    for side, plant, turns, source in zip(design.sides, plants, rating.turns, sources, strict=True):
        empty = side.prefix and scenario.start in ("black", "dead") and scenario.load_kind != "source"
        own = _side(
            side, plant, 0 if empty else source or side.circuit.v_dc * plant.v_dc, scenario.start, ticks
        )
        own["l_ac"] = (given.l_leakage * scales.l_leakage / 2 + l_magnetising) / turns**2
        own["r_ac"] = given.r_winding * scales.r_winding / 2 / turns**2
        if side.prefix:
            own |= {"load": LOADS.index(scenario.load_kind), "v_rated": side.circuit.v_dc}
            own["c_bus"] = plant.c_bus or rating.c_bus
        parameters |= {side.prefix + name: value for name, value in own.items()}
    return parameters


def _side(design: SideDesign, plant: Plant, v_dc: float, start: str, ticks: int) -> dict[str, Any]:
    c = design.circuit
    source = ("source_ripple", "source_ripple_frequency", "r_source", "l_source", "c_bus")
    if design.prefix:  # so that the two sides' errors differ
        plant = plant.model_copy(update={"seed": plant.seed + 2**32})
    return {
        **{name: getattr(c, name) * getattr(plant, name) for name in ("r_dc", "l_dc", "r_arm", "l_arm")},
        **{name: getattr(plant, name) for name in source},
        "cells": design.cells,
        "f_clk": design.timing.f_clk,
        "i_base": c.i_base,
        "v_dc": v_dc,
        "v_bus": v_dc if plant.v_bus is None else plant.v_bus,
        "v_rated": 0,
        "load": 0,
        "load_knee": LOAD_KNEE,
        "driver_dead_time": design.timing.dead_time - core_dead_time(design),
        **_contactors(design, plant),
        # With every gate off, the diodes charge a leg's 2N cells in series.
        **_cells(
            design, plant, v_dc / design.cells / (2 if start == "precharged" else 1) * (start != "dead")
        ),
        **_switches(design, plant, ticks),
        **_sensors(design, plant),
        **link_parameters(design, plant),
    }


def _contactors(design: SideDesign, plant: Plant) -> dict[str, float]:
    given = design.converter.contactors
    return {
        "r_precharge": given.r_precharge * plant.r_precharge if given else 0,
        "r_open": OPEN_CIRCUIT * design.circuit.z_base,
        "contactor_delay": round(given.delay * design.timing.f_clk) if given else 0,
    }


def _cells(design: SideDesign, plant: Plant, usual: float) -> dict[str, Any]:
    shape = (4, design.cells)
    spread = np.random.default_rng(plant.seed).uniform(-1, 1, shape) * plant.c_cell_spread
    c_cell = design.circuit.c_cell * plant.c_cell * (1 + spread)
    return {
        "c_cell": c_cell,
        "leak_rate": 1 / (_by_cell(plant.leakage, np.full(shape, np.inf)) * c_cell),
        "v_cell": _by_cell(plant.v_cell, usual * (1 + plant.v_cell_spread * _errors(plant, _V_CELL, shape))),
    }


def _node_and_delay(design: SideDesign, plant: Plant) -> tuple[float, float]:
    c_node = design.circuit.c_node if plant.node_capacitance is None else plant.node_capacitance
    return c_node, design.converter.gates.delay if plant.driver_delay is None else plant.driver_delay


def _ticks_per_clock(design: SideDesign, plant: Plant) -> int:
    c_node, delay = _node_and_delay(design, plant)
    if not c_node:
        return TICKS_PER_CLOCK if delay or design.converter.linked else 1
    # A step must stay under a radian of the ringing between the arms and all of their nodes.
    ringing = np.sqrt(design.cells / (design.circuit.l_arm * plant.l_arm * c_node))
    return max(TICKS_PER_CLOCK, int(np.ceil(ringing / design.timing.f_clk)))


def _switches(design: SideDesign, plant: Plant, ticks: int) -> dict[str, Any]:
    """``switch_delays`` is [turn-off, turn-on][insert, bypass][arm][cell], in seconds."""
    (c_node, delay), clock = _node_and_delay(design, plant), 1 / design.timing.f_clk
    delays = delay + plant.driver_skew * _errors(plant, _SKEW, (2, 2, 4, design.cells))
    return {
        "c_node": c_node,
        "switch_delays": np.round(delays / clock * ticks) * clock / ticks,
        "conduction_drop": plant.conduction_drop,
        "ticks_per_clock": ticks,
    }


def _sensors(design: SideDesign, plant: Plant) -> dict[str, Any]:
    converter, kinds = design.converter, (*FAST_CHANNELS, *["v_cell"] * 4 * design.cells)
    return {
        "filter_time": design.timing.filter_time,
        "bits": converter.sensors.bits,
        "noise": converter.sensors.noise,
        "ranges": [converter.ranges[kind] for kind in kinds],
        "sensor_gains": 1 + plant.sensor_gain_error * _errors(plant, _SENSOR_GAIN, (len(kinds),)),
        "sensor_offsets": plant.sensor_offset * _errors(plant, _SENSOR_OFFSET, (len(kinds),)),
        "seed": plant.seed,
    }


def _errors(plant: Plant, stream: int, shape: tuple[int, ...]) -> Array:
    return np.random.default_rng([plant.seed, stream]).uniform(-1, 1, shape)


def _by_cell(given: Mapping[str, float], otherwise: Array) -> Array:
    """A value for each cell: its own, else the one for "all", else the one in ``otherwise``."""
    pairs = zip(cell_names(otherwise.shape[1]), otherwise.ravel(), strict=True)
    return np.reshape([given.get(name, given.get("all", usual)) for name, usual in pairs], otherwise.shape)
