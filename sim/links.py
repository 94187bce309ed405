"""The fibres and the cells' gateware of a run, as `native/links.hpp` needs them."""

import ctypes
from functools import partial
from typing import Any

import numpy as np

from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign
from controller_dsp.timing import LINK_LATENCY
from gateware.cell.cell import CellBuild
from gateware.cell.reporter import DEGREES_AT_FULL_SCALE, DEGREES_AT_ZERO, LEADING_ZEROS
from gateware.link import protocol

from .compiler import NATIVE, Progress, cached_verilog, no_progress, verilated_library
from .scenario import Plant

USUAL_DEGREES, HOT_DEGREES = 40, 150
_STREAM = 5  # of the seed; `hardware.py` has those before it
_PIPELINE = 4  # clocks of synchronisers and registers, at either end
# In clocks. The model takes a range's middle.
_TIMES = {
    "latency": LINK_LATENCY,
    "word": protocol.WORD,
    "block": protocol.BLOCKING_LIGHT + _PIPELINE,
    "timeout": protocol.RUNNING_TIMEOUT + _PIPELINE - protocol.WORD // 2,
    "frame": protocol.FRAME,
    "to_sample": LEADING_ZEROS * protocol.BIT,
    "to_report": (protocol.FRAME_BITS - LEADING_ZEROS) * protocol.BIT + protocol.FRAME_GAP,
    "lost": (protocol.LOST_AGE - 0.5) * protocol.AGE_TICK,
    "dwell": protocol.CALL_DWELL,
    "bit_clocks": protocol.SHORT_PULSE,
}
# From power-up until the core has every cell's report that it hears.
WAKING_CLOCKS = (protocol.TRUSTED_PULSES + 2) * (protocol.REST_PULSE + protocol.REST_GAP) + 3 * protocol.FRAME


def link_parameters(design: SideDesign, plant: Plant) -> dict[str, Any]:
    if not design.converter.linked:
        return {"linked": False}
    rng, cells, f_clk = np.random.default_rng([plant.seed, _STREAM]), 4 * design.cells, design.timing.f_clk
    delay = design.converter.link.delay if plant.link_delay is None else plant.link_delay
    build = CellBuild.of(design)
    return {
        "linked": True,
        "link_delays": np.maximum(delay + plant.link_spread * rng.uniform(-1, 1, (cells, 2)), 0) * f_clk,
        "link_distortions": plant.pulse_distortion * rng.uniform(-1, 1, (cells, 2)) * f_clk,
        "cell_periods": 1 / (1 + plant.clock_error * rng.uniform(-1, 1, cells)),
        "cell_phases": -rng.uniform(0, protocol.FRAME, cells),
        "bit_error_rate": plant.bit_error_rate,
        "t_cell": USUAL_DEGREES,
        "cell_dead_time": build.dead_time,
        "cell_highest_code": build.highest_code,
        "cells_active_low": build.active_low,
        "link_code_shift": protocol.CODE_SHIFT,
        "link_degrees": (DEGREES_AT_ZERO, DEGREES_AT_FULL_SCALE),
        **{f"link_{name}": clocks for name, clocks in _TIMES.items()},
    }


def cell_factories(design: Design, progress: Progress = no_progress) -> ctypes.Array[ctypes.c_void_p] | None:
    """For each side, the C function that makes one of its cells from the Verilog."""
    if not design.converter.linked:
        return None
    from gateware.verilog.convert import cell_verilog

    factories = []
    for build in map(CellBuild.of, design.sides):
        verilog = cached_verilog(build, partial(cell_verilog, build), progress)
        library = verilated_library(verilog, NATIVE / "cell.cpp", {}, small=True, progress=progress)
        factories.append(ctypes.cast(library.cell_new, ctypes.c_void_p))
    return (ctypes.c_void_p * len(factories))(*factories)
