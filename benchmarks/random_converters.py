"""Converters drawn at random, and the scenarios that the benchmarks and tests play on them.

The laws were tuned on seeds below `PUBLISHED`. Every published figure uses seeds from there on.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.description.sst import Sst
from sim.built_in_scenarios import real_parts

PUBLISHED = 4000
PAPER_L_LOOP, PAPER_C_CELL = 0.055, 9  # `mvdc`'s L'_dc N f_sw and C_eq f_ac, per unit
Data = dict[str, Any]


class Spans(NamedTuple):
    """The lower ends of the draws. By default per-unit values go from `lab`'s to well past `mvdc`'s."""

    cells: int = 3
    v_dc: float = 200
    i_dc: float = 10
    l_loop: float = 0.0125
    c_cell: float = 2.5


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def draw_settings(rng: np.random.Generator, least: Spans) -> Data:
    """A circuit and its modulator, as settings of `mvdc`."""
    between = partial(log_uniform, rng)
    cells = int(rng.integers(least.cells, 21))
    v_dc, i_dc = between(least.v_dc, 20_000), between(least.i_dc, 300)
    f_ac = round(between(1000, 5000), -2)
    f_sw = round(min(f_ac * between(6, 20), 50e3), -3)
    z_base = v_dc / i_dc
    r_ac = rng.uniform(0.55, 0.95) ** 2 * z_base
    l_loop, r_loop = between(least.l_loop, 0.3) * z_base / (cells * f_sw), between(0.003, 0.01) * z_base
    return {
        "circuit.v_dc": v_dc,
        "circuit.power": v_dc * i_dc,
        "circuit.cells_per_arm": cells,
        "circuit.c_cell": between(least.c_cell, 15) / z_base / f_ac * cells / 4,
        "circuit.r_ac": r_ac,
        "circuit.l_ac": between(0.003, 0.02) / f_ac * r_ac,
        **strays("circuit", r_loop, l_loop),
        "modulator.f_ac": f_ac,
        "modulator.f_sw": f_sw,
        "modulator.dead_time": between(100e-9, 400e-9),
    }


def strays(section: str, r_loop: float, l_loop: float) -> Data:
    """The DC loop, shared between the cable and the arms as in `mvdc`."""
    shares = {"r_dc": 0.83 * r_loop, "r_arm": 0.17 * r_loop, "l_dc": 0.67 * l_loop, "l_arm": 0.33 * l_loop}
    return {f"{section}.{name}": value for name, value in shares.items()}


def draw(seed: int) -> tuple[Converter, float]:
    """A converter that knows its real parts, and a part of its rated power."""
    rng = np.random.default_rng(seed)
    settings = draw_settings(rng, Spans()) | {"name": f"random-{seed}", "gates.delay": 120e-9}
    settings["circuit.c_node"] = log_uniform(rng, 1e-9, 2e-9)
    return load_converter("mvdc", settings), rng.uniform(0.1, 1)


def widened(converter: Converter, seed: int) -> Data:
    """Settings that take a random converter or transformer far from the paper's values.

    Its cells get up to 100 times, and its DC loop up to 300 times, the paper's value per unit. Its square
    wave is between 50 Hz and 20 kHz.
    """
    between, m = partial(log_uniform, np.random.default_rng([seed, 5])), converter.modulator
    f_ac, cells = float(f"{between(50, 20e3):.2g}"), [side.circuit.cells_per_arm for side in converter.sides]
    fastest = min(1.5e6, 160e3 * min(cells)) / cells[0]
    f_sw = float(
        f"{max(min(max(f_ac * between(6, 20), 2e3), fastest), 2.1 * f_ac * max(cells) / cells[0]):.2g}"
    )
    f_slot, slower = cells[0] * f_sw, m.f_ac / f_ac
    settings = {"modulator.f_ac": f_ac, "modulator.f_sw": f_sw}
    settings["modulator.dead_time"] = min(m.dead_time, 0.02 * min(cells) / f_slot)
    for section, side in zip(("circuit", "secondary"), converter.sides, strict=False):
        c = side.circuit
        l_loop = between(0.0125, 300 * PAPER_L_LOOP) * c.z_base / f_slot
        l_arm = min(l_loop / 3, c.l_arm * converter.f_slot / f_slot, c.l_arm * slower)
        c_cell = between(2.5, 100 * PAPER_C_CELL) / c.z_base / f_ac * c.cells_per_arm / 4
        settings |= {
            f"{section}.l_dc": l_loop - l_arm,
            f"{section}.l_arm": l_arm,
            f"{section}.c_cell": c_cell,
        }
    if isinstance(converter, Sst):
        given = converter.transformer
        settings |= {
            f"transformer.{name}": getattr(given, name) * slower for name in ("l_leakage", "l_magnetising")
        }
        return settings
    return settings | {"circuit.l_ac": converter.circuit.l_ac * slower}


def duration(converter: Converter) -> float:
    """25 AC periods to settle, and then the metrics' window."""
    return max(0.03, (converter.circuit.cells_per_arm + 25) / converter.modulator.f_ac)


def steady(converter: Converter, load: float, seed: int) -> Data:
    """At ``load`` times rated power, on real parts."""
    plant = real_parts(converter) | {"seed": seed}
    return {"duration": duration(converter), "power": load * converter.circuit.power, "plant": plant}


def full_steps(converter: Converter, instant: float, plant: Data) -> Data:
    """From no power to rated, down and up again, each time at this part of an AC period."""
    period, rated = 1 / converter.modulator.f_ac, converter.circuit.power
    events = [{"at": (at + instant) * period, "power": to} for at, to in ((4, rated), (16, 0), (20, rated))]
    return {"duration": 28 * period, "power": 0, "plant": plant, "event": events}


def wrong_samples(converter: Converter, instant: float, plant: Data) -> Data:
    """At rated power, one sample just inside each trip limit of each kind of channel, one after another."""
    period, limits, inside = 1 / converter.modulator.f_ac, converter.limits, 0.995
    readings = [
        (name, sign * inside * limits[f"{name}_max"]) for name in ("i_dc", "i_ac") for sign in (1, -1)
    ]
    for channel, kind in (("v_dc", "v_dc"), ("ap1", "v_cell"), ("an2", "v_cell")):
        readings += [(channel, inside * limits[f"{kind}_max"]), (channel, limits[f"{kind}_min"] / inside)]
    events = [
        {"at": (8 + 2 * turn + instant) * period, "fault": "glitch", "channel": channel, "reading": reading}
        for turn, (channel, reading) in enumerate(readings)
    ]
    return {"duration": (10 + 2 * len(events)) * period, "plant": plant, "event": events}
