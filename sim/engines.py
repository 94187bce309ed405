"""The three controllers that can drive the plant: the compiled Verilog, and the model with either tape."""

import ctypes
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from controller_dsp.balancing import (
    BAND_GAIN_SHIFT,
    FILTER_FRAC,
    HOLD_SHIFT,
    LARGE_TRIM_SHIFT,
    SLOW_GAIN_SHIFT,
    STRAY_SHIFT,
    rank_shift,
)
from controller_dsp.description.converter import ARMS
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.number_format import FLAG
from controller_dsp.port_formats import FAST_CHANNELS, LEG_OFFSET
from controller_dsp.program.program import DUTIES
from controller_dsp.side_design import SideDesign
from controller_dsp.skeleton.limiter.ac import JUMP_FRAC, AcBounds
from controller_dsp.skeleton.side_graph import gain_port
from controller_dsp.tape import INDEXED, OPERATIONS, Tape
from controller_dsp.timing import DUTY_FRAC, GATE_LATENCY, LEVEL_FRAC
from gateware.bus.axi_lite import address_bits
from gateware.bus.register import Action, Address, Command, Register
from gateware.bus.register_file import WRITE_LATENCY
from gateware.bus.register_map import register_map, side_registers
from gateware.interfaces import MONITORED
from gateware.link.ports import wired_cells, wired_channels
from gateware.loading.build import build_key
from gateware.loading.image import writes
from gateware.measurement.block import Measurement, arms_per_scanner
from gateware.modulator import DRIVER_STAGE, LEVEL_LATENCY, first_remainders, jump_sizes
from gateware.protection.block import PIN_LATENCY, Protection
from gateware.protection.causes import channel_names
from gateware.supervision import contactors
from gateware.supervision.block import Supervision
from gateware.supervision.state_machine import STOP_PERIODS
from gateware.switching.arm import CARRY_LATENCY, REMAINDER_LATENCY
from gateware.switching.gate_outputs import inverts_its_pins
from gateware.switching.substitution import SUBSTITUTION_LATENCY
from gateware.switching.trim_selector import LONGEST_TRIM, LOOKUP_LATENCY
from gateware.timebase.reversal_shift import shift_lead

from .compiler import NATIVE, Progress, cached_verilog, parameter_text, verilated_library

ENGINES = ("rtl", "fixed", "float")
_OF_THE_GRAPH = ("d_dc", "d_ac", "i_ac_ramped", "v_sigma_ref", "out_of_reach", "limiting")
COILS = ("contactor_precharge", "contactor_main")
MONITOR = (*_OF_THE_GRAPH, "running", *COILS)  # as in Controller::Monitor
FLAGS = tuple(name for name in MONITOR if name not in MONITORED)
# The registers that only the rtl engine lets change.
NOT_MODELLED = ("dead_time", "min_pulse", "cell_offset", "cell_gain")
MONITOR_SCALES = {name: 2 ** MONITORED.get(name, FLAG).frac for name in MONITOR}
# As ModelSide reads them.
_OF_A_TRANSFORMER = ("heavy", "receiving", "shift", "asleep", "bus_low", "saturating", "overdue")
# In clocks, each from the block that has it.
LATENCIES = {
    "write_latency": WRITE_LATENCY,
    "sample_latency": Protection.latency,
    "pin_latency": PIN_LATENCY,
    "supervisor_latency": Supervision.latency,
    "trim_latency": Measurement.latency,
    "pair_latency": Measurement.pair_latency,
    "pair_lead": SUBSTITUTION_LATENCY - DRIVER_STAGE,
    "level_latency": LEVEL_LATENCY,
    "lookup_latency": LOOKUP_LATENCY,
    "carry_latency": CARRY_LATENCY,
    "remainder_latency": REMAINDER_LATENCY,
    "driver_stage": DRIVER_STAGE,
    "output_stage": GATE_LATENCY,
}


@dataclass(frozen=True)
class Trace:
    """A VCD from ``start`` to ``stop`` in seconds. Unless ``whole``, it has only the ports of the core."""

    path: Path
    start: float
    stop: float
    whole: bool = False


def harness_macros(design: Design) -> dict[str, int]:
    """What the C++ and the SystemVerilog around a Verilated top must know of its ports."""
    return {
        "CELLS": design.cells,
        "SECONDARY_CELLS": design.secondary_cells,
        "CHANNELS": len(wired_channels(design)),
        "PRIMARY_CHANNELS": len(channel_names(wired_cells(design.sides[0]))),
        "LINKED": int(design.converter.linked),
        "ADDRESS_BITS": address_bits(design.secondary_cells),
        "SINGLE_SIGNAL": int(design.converter.gates.signals == "single"),
        "CONTACTORS": int(bool(design.converter.contactors)),
    }


def new_rtl(design: Design, origin: int, trace: Trace | None, progress: Progress) -> int:
    """A pointer to a new ``Controller``. If an earlier design's build fits, this one is loaded into it."""

    def elaborate() -> str:
        from gateware.verilog.convert import core_verilog

        # Without the comment that names the converter, so that renaming it needs no new build.
        return re.sub(r"\A(//.*\n)+", "", core_verilog(design))

    verilog = cached_verilog(("mmc_core", build_key(design)), elaborate, progress)
    defines = harness_macros(design)
    library = verilated_library(
        verilog, NATIVE / "rtl_core.cpp", defines, trace=bool(trace), progress=progress
    )
    library.rtl_new.restype = ctypes.c_void_p
    return int(library.rtl_new(rtl_text(design, origin, trace), os.fsencode(trace.path) if trace else None))


def rtl_text(design: Design, origin: int = 0, trace: Trace | None = None) -> bytes:
    f_clk = design.timing.f_clk
    parameters: dict[str, Any] = {
        "active_low": inverts_its_pins(design),
        "f_clk": f_clk,
        "origin": origin,
        "trace": [round(trace.start * f_clk), round(trace.stop * f_clk), trace.whole] if trace else [],
        "build_hash": (Address.BUILD_HASH.value, design.build_hash),
        "load": writes(design),
    }
    return parameter_text(parameters)


@lru_cache(maxsize=8)
def model_text(design: Design, *, fixed: bool) -> bytes:
    """:func:`model_parameters`, ready to be passed on."""
    return parameter_text(model_parameters(design, register_map(design, fixed=fixed), fixed=fixed))


def model_parameters(design: Design, registers: Mapping[str, Register], *, fixed: bool) -> dict[str, Any]:
    """What `native/model_core.hpp` needs to know."""
    tapes = [flatten(side.fixed_graph if fixed else side.float_graph) for side in design.sides]
    parameters: dict[str, Any] = {}
    reset = {r.address: float(r.reset) for r in registers.values() if r.access == "staged"}
    for side, tape, other in zip(design.sides, tapes, reversed(tapes), strict=True):
        # The hardware has spare gains, which a host does not see.
        names = {r.name: side.register_name(r.name) for r in side_registers(side, fixed=fixed)}
        own = {name: registers[known] for name, known in names.items() if known in registers}
        own |= {gain_port(index): registers[side.prefix + name] for index, name in enumerate(side.law.gains)}
        values = _side_parameters(side, own, tape) | {"slot.links": _links(side, tape, other)}
        parameters |= {side.prefix + name: value for name, value in values.items()}
        if not fixed:
            reset |= {r.address: r.default / r.step for name, r in own.items() if name in tape.inputs}
    addresses = {f"address.{name}": register.address for name, register in registers.items()}
    return addresses | parameters | {"reset": list(reset.items())}


def _links(side: SideDesign, tape: Tape, other: Tape) -> list[tuple[int, int]]:
    """Each input that the other side gives, with its output there."""
    return [(tape.inputs[name], other.outputs[name]) for name in side.terminal.receives]


def _side_parameters(design: SideDesign, registers: Mapping[str, Register], tape: Tape) -> dict[str, Any]:
    """``registers`` has this side's, by the names that its blocks use."""
    timing, balancing = design.timing, design.balancing
    duty_latency, duration = design.clocks
    rates = {name: getattr(timing, name) for name in ("half_slot_rate", "half_period_rate", "sample_rate")}
    counts = (
        "cells",
        "carry_shift",
        "swap_stride",
        "sample_offset",
        "phase_lead",
        "phase_lag",
        "longest_reversal_delay",
    )
    return {
        **{name: rate.as_integer_ratio() for name, rate in rates.items()},
        **{name: getattr(timing, name) for name in counts},
        **{
            name: getattr(balancing, name)
            for name in ("filter_shift", "slow_shift", "gain_shift", "error_bits", "band", "levels_arms")
        },
        "large_trim_shift": LARGE_TRIM_SHIFT,
        "rank_shift": rank_shift(timing.cells),
        **{f"address.{name}": register.address for name, register in registers.items()},
        **{f"slot.{name}": slot for name, slot in tape.inputs.items()},
        "slot.codes": [tape.inputs[f"{name}_code"] for name in FAST_CHANNELS],
        "slot.sums": [tape.inputs[f"{arm}_sum"] for arm in ARMS],
        "slot.monitor": [tape.outputs[name] for name in _OF_THE_GRAPH],
        "slot.edges": [tape.outputs[name] for name in DUTIES[2:5] if timing.synchronous],
        "slot.transformer": [
            tape.outputs.get(name, -1) for name in _OF_A_TRANSFORMER if timing.longest_shift
        ],
        "shift_lead": shift_lead(timing),
        **{
            f"slot.{name}": tape.outputs[name]
            for name in (
                "charged",
                "carrying",
                "suspect",
                "v_sigma",
                "v_dc",
                "circulating",
                "discharging",
                "leg_offset",
            )
        },
        "monitor_scales": list(MONITOR_SCALES.values()),
        "tape_memory": tape.initial,
        "tape_code": _batched(tape),
        "register_inputs": [
            (r.address, tape.inputs[name], 2.0**-r.format.frac)
            for name, r in registers.items()
            if name in tape.inputs
        ],
        **{name.lower(): bit for name, bit in (Command.__members__ | Action.__members__).items()},
        "stop_periods": STOP_PERIODS,
        "has_contactors": bool(design.converter.contactors),
        "voltage_frac": contactors.VOLTAGE_FRAC,
        "least_rise": contactors.LEAST_RISE,
        "sensor_margin": contactors.SENSOR_MARGIN,
        "most_windows": contactors.MOST_WINDOWS,
        "common_enable": design.converter.gates.signals != "pair",
        "dead_time": registers["dead_time"].reset,
        "min_pulse": registers["min_pulse"].reset,
        "duty_frac": DUTY_FRAC,
        "filter_frac": FILTER_FRAC,
        "slow_gain_shift": SLOW_GAIN_SHIFT,
        "duty_latency": duty_latency,
        "duration": duration,
        "stray_shift": STRAY_SHIFT,
        "hold_shift": HOLD_SHIFT,
        "leg_offset_frac": LEG_OFFSET.frac,
        "band_gain_shift": BAND_GAIN_SHIFT,
        "arms_per_scanner": arms_per_scanner(design),
        **LATENCIES,
        "jump_sizes": jump_sizes(timing, AcBounds(design.converter, timing).smallest_jump),
        "jump_frac": JUMP_FRAC,
        "longest_trim": LONGEST_TRIM,
        "first_remainders": first_remainders(timing),
        "remainder_limit": 2 ** min(timing.remainder_bits, LEVEL_FRAC) // 2,
    }


def _batched(tape: Tape) -> list[tuple[int, ...]]:
    """The tape's code, with independent instructions of one kind side by side, which runs faster."""
    numbers = {name: number for number, name in enumerate([*OPERATIONS, *INDEXED])}
    depth: dict[int, int] = {}
    computing, storing = [], []
    for operation, target, *operands in tape.code:
        instruction = (numbers[operation], target, *operands)
        if target in tape.states or operation == "store":
            storing.append(instruction)
        else:
            depth[target] = 1 + max(depth.get(operand, 0) for operand in operands)
            computing.append(instruction)
    return sorted(computing, key=lambda instruction: (depth[instruction[1]], instruction[0])) + storing
