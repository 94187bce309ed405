"""The real circuit and sensors of a run, as the parameters of `native/plant.hpp` and `native/sensors.hpp`."""

from typing import Any

import numpy as np

from controller_dsp.design import Design
from controller_dsp.sequencer import FAST_CHANNELS

from .scenario import Scenario, cell_names


def hardware_parameters(design: Design, scenario: Scenario) -> dict[str, Any]:
    c, plant, converter = design.circuit, scenario.plant, design.converter
    shape = (4, design.cells)
    spread = np.random.default_rng(plant.seed).uniform(-1, 1, shape) * plant.c_cell_spread
    c_cell = c.c_cell * plant.c_cell * (1 + spread)
    everywhere = plant.leakage.get("all", np.inf)
    r_leak = np.reshape([plant.leakage.get(name, everywhere) for name in cell_names(design.cells)], shape)
    v_dc = (scenario.v_dc or c.v_dc) * plant.v_dc
    return {
        name: getattr(c, name) * getattr(plant, name) for name in ("l_ac", "r_dc", "l_dc", "r_arm", "l_arm")
    } | {
        "cells": design.cells,
        "f_clk": design.timing.f_clk,
        "i_base": c.i_base,
        "v_dc": v_dc,
        "r_ac": (c.r_ac if scenario.r_ac is None else scenario.r_ac) * plant.r_ac,
        "c_cell": c_cell,
        "leak_rate": 1 / (r_leak * c_cell),
        # With every gate off, the diodes charge a leg's 2N cells in series.
        "v_cell": np.full(shape, v_dc / design.cells / (2 if scenario.start == "precharged" else 1)),
        "filter_time": design.timing.filter_time,
        "bits": converter.sensors.bits,
        "noise": converter.sensors.noise,
        "ranges": [converter.ranges[name] for name in (*FAST_CHANNELS, *["v_cell"] * c_cell.size)],
        "seed": plant.seed,
    }
