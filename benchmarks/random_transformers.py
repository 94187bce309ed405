"""Transformers drawn at random. The control was tuned on seeds below `PUBLISHED`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.random_converters import draw as draw_converter
from benchmarks.random_converters import log_uniform, strays, widened
from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.built_in_scenarios import charging_time, real_parts

Data = dict[str, Any]
STAGE = {"v_dc", "cells_per_arm", "c_cell", "r_dc", "l_dc", "r_arm", "l_arm", "c_node"}


def draw(seed: int) -> tuple[Converter, Data]:
    """A random converter as the primary, with a secondary of its own voltage, cells and per-unit values.

    The scenario is at a random power either way, on real parts, with each inductance 30% high or low.
    """
    single, load = draw_converter(seed)
    c, m, rng = single.circuit, single.modulator, np.random.default_rng([seed, 1])
    between = partial(log_uniform, rng)

    # Within half and twice the primary's count, and with carriers no faster than 60 kHz.
    fewest = max(3, -(-c.cells_per_arm // 2), int(np.ceil(single.f_slot / 60e3)))
    cells = int(rng.integers(fewest, min(2 * c.cells_per_arm, 20) + 1))
    v_dc = float(np.clip(c.v_dc * between(1 / 8, 2), 200, 20_000))
    z_base = v_dc**2 / c.power
    l_loop, r_loop = between(0.0125, 0.3) * z_base / single.f_slot, between(0.003, 0.01) * z_base
    settings = {
        "name": f"random-sst-{seed}",
        **{f"circuit.{name}": value for name, value in c.model_dump(include={"power", *STAGE}).items()},
        "transformer.turns_ratio": c.v_dc / v_dc * rng.uniform(0.9, 1.1),
        "transformer.l_leakage": between(0.003, 0.02) / m.f_ac * c.z_base,
        "transformer.r_winding": between(0.001, 0.005) * c.z_base,
        "transformer.l_magnetising": between(1, 10) / m.f_ac * c.z_base,
        "secondary.v_dc": v_dc,
        "secondary.cells_per_arm": cells,
        "secondary.c_cell": between(2.5, 15) / z_base / m.f_ac * cells / 4,
        **strays("secondary", r_loop, l_loop),
        "secondary.c_node": between(1e-9, 2e-9),
        **{f"modulator.{name}": getattr(m, name) for name in ("f_ac", "f_sw", "dead_time")},
        "gates.delay": single.gates.delay,
    }
    converter = load_converter("sst", settings)
    off = [float(factor) for factor in rng.choice([0.7, 1.3], 3)]
    plants = [
        real_parts(side) | {"l_dc": x, "l_arm": x} for side, x in zip(converter.sides, off, strict=False)
    ]
    return converter, {
        "duration": max(0.03, (max(c.cells_per_arm, cells) + 25) / m.f_ac),
        "power": float(rng.choice([-1, 1])) * load * c.power,
        "plant": plants[0] | {"l_leakage": off[2], "seed": seed},
        "secondary_plant": plants[1],
    }


def wide(seed: int) -> Converter:
    """Far from the paper's values: a transformer for every fourth seed, and else a single converter."""
    converter = (draw_converter if seed % 4 else draw)(seed)[0]
    return load_converter(converter, widened(converter, seed))


def light_load(seed: int) -> tuple[Converter, Data]:
    """:func:`draw` at a third of its power, for long enough to show cells that drift apart."""
    converter, scenario = draw(seed)
    return converter, scenario | {"power": scenario["power"] / 3, "duration": 300 / converter.modulator.f_ac}


def black_start(seed: int) -> tuple[Converter, Data]:
    """:func:`draw` from an empty secondary, which has a quarter of the rated load for an odd seed."""
    converter, scenario = draw(seed)
    del scenario["power"]
    load, duration = seed % 2 * converter.circuit.power / 4, 160 / converter.modulator.f_ac
    return converter, scenario | {"start": "black", "load_power": load, "duration": duration}


def loaded_starts(converter: Converter, plants: Data) -> Iterator[Data]:
    """Into a rated resistor and 75% of constant power: from black, with full cells, and as restarts."""
    period, secondary = 1 / converter.modulator.f_ac, converter.sides[1].circuit
    rising = 2.5 * charging_time(Design(converter), "black") + 30 * period
    full = plants["secondary_plant"] | {"v_cell": {"all": secondary.v_cell}}
    for load, share in (("resistive", 1), ("constant_power", 0.75)):
        loaded = plants | {"load": load, "load_power": share * converter.circuit.power}
        yield loaded | {"start": "black", "duration": rising}
        yield loaded | {"start": "black", "duration": rising, "secondary_plant": full}
        for end, pause in (("stop", 25), ("block", 2)):
            commands = {20.3: end, 20.2 + pause: "clear", 20.3 + pause: "start"}
            events = [{"at": at * period, "command": command} for at, command in commands.items()]
            yield loaded | {"duration": rising + (21 + pause) * period, "event": events}
