"""The real circuit and sensors of a run, as the parameters of `native/plant.hpp` and `native/sensors.hpp`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.design import Design
from controller_dsp.sequencer import FAST_CHANNELS

from .scenario import Plant, Scenario, cell_names

# Real switches change between clock edges, so the plant then resolves a part of a clock.
TICKS_PER_CLOCK = 16
# Each kind of error has a stream of its own, so that switching one on leaves the others as they were.
_SKEW, _SENSOR_GAIN, _SENSOR_OFFSET, _V_CELL = range(1, 5)


def hardware_parameters(design: Design, scenario: Scenario) -> dict[str, Any]:
    c, plant = design.circuit, scenario.plant
    v_dc = scenario.v_dc or c.v_dc * plant.v_dc
    scaled = ("l_ac", "r_dc", "l_dc", "r_arm", "l_arm")
    source = ("source_ripple", "source_ripple_frequency", "r_source", "l_source", "c_bus")
    return {
        **{name: getattr(c, name) * getattr(plant, name) for name in scaled},
        **{name: getattr(plant, name) for name in source},
        "cells": design.cells,
        "f_clk": design.timing.f_clk,
        "i_base": c.i_base,
        "v_dc": v_dc,
        "r_ac": c.r_ac * plant.r_ac if scenario.r_ac is None else scenario.r_ac,
        **_cells(design, scenario, v_dc),
        **_switches(design, plant),
        **_sensors(design, plant),
    }


def _cells(design: Design, scenario: Scenario, v_dc: float) -> dict[str, Any]:
    plant, shape = scenario.plant, (4, design.cells)
    spread = np.random.default_rng(plant.seed).uniform(-1, 1, shape) * plant.c_cell_spread
    c_cell = design.circuit.c_cell * plant.c_cell * (1 + spread)
    # With every gate off, the diodes charge a leg's 2N cells in series.
    usual = v_dc / design.cells / (2 if scenario.start == "precharged" else 1)
    return {
        "c_cell": c_cell,
        "leak_rate": 1 / (_by_cell(plant.leakage, np.full(shape, np.inf)) * c_cell),
        "v_cell": _by_cell(plant.v_cell, usual * (1 + plant.v_cell_spread * _errors(plant, _V_CELL, shape))),
    }


def _switches(design: Design, plant: Plant) -> dict[str, Any]:
    """``switch_delays`` is [turn-off, turn-on][insert, bypass][arm][cell], in seconds."""
    c_node = design.circuit.c_node if plant.node_capacitance is None else plant.node_capacitance
    delay = design.converter.gates.delay if plant.driver_delay is None else plant.driver_delay
    ticks, clock = TICKS_PER_CLOCK if c_node or delay else 1, 1 / design.timing.f_clk
    if c_node:
        # A step must stay under a radian of the ringing between the arms and all of their nodes.
        ringing = np.sqrt(design.cells / (design.circuit.l_arm * plant.l_arm * c_node))
        ticks = max(ticks, int(np.ceil(clock * ringing)))
    delays = delay + plant.driver_skew * _errors(plant, _SKEW, (2, 2, 4, design.cells))
    return {
        "c_node": c_node,
        "switch_delays": np.round(delays / clock * ticks) * clock / ticks,
        "conduction_drop": plant.conduction_drop,
        "ticks_per_clock": ticks,
    }


def _sensors(design: Design, plant: Plant) -> dict[str, Any]:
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
