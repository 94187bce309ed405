"""What to buy, from runs at rated power."""

import math
from collections.abc import Iterator, Sequence

from controller_dsp.design import Design
from controller_dsp.quantities import format_quantity
from controller_dsp.side_design import SideDesign
from sim.built_in_scenarios import real_plants
from sim.run import Run, run
from sim.scenario_reader import load_scenario

from ..checking.trials import settled_periods
from ..tables import Table


def rated_runs(design: Design) -> list[Run]:
    """On real parts. A transformer has one for each direction."""
    converter = design.converter
    steady = real_plants(converter) | {"duration": settled_periods(converter) / converter.modulator.f_ac}
    powers = [sign * design.circuit.power for sign in (1, -1)[: len(design.sides)]]
    return [
        run(design, load_scenario(steady | {"power": p}, converter), "fixed", gate_log=False) for p in powers
    ]


def parts_table(runs: Sequence[Run], switch_voltage: float) -> Table:
    design = runs[0].design
    rows = [row for side in design.sides for row in _of_a_side(side, runs, switch_voltage)]
    if rating := design.rating:
        given, flux = rating.sst.transformer, rating.v_winding * rating.t_half_period / 2
        leakage, magnetising = _si(given.l_leakage, "H"), _si(given.l_magnetising, "H")
        size = f"{given.turns_ratio:g}:1, {magnetising}, leakage {leakage}"
        amperes = " | ".join(_si(_worst(runs, f"{side.prefix}i_ac_rms"), "A") for side in design.sides)
        rows.append(
            (
                "transformer",
                1,
                size,
                amperes,
                f"{_si(flux, 'Vs')} peak, at {_si(rating.sst.modulator.f_ac, 'Hz')}",
            )
        )
        bus = design.sides[1].converter
        stored = _si(rating.c_bus * bus.circuit.v_dc**2 / 2, "J")
        rows.append(
            (
                "bus capacitor",
                1,
                f"{_si(rating.c_bus, 'F')}, {_si(bus.limits['v_dc_max'], 'V')}",
                "",
                f"{stored}; for voltage mode",
            )
        )
    note = "Currents are the worst device's, at rated power. Ratings are trip levels, so add your own margin."
    return Table("Parts", ("part", "count", "rating", "RMS current", "also"), rows, note)


def _of_a_side(side: SideDesign, runs: Sequence[Run], switch_voltage: float) -> Iterator[tuple[object, ...]]:
    c, limits, ranges, cells = side.circuit, side.converter.limits, side.converter.ranges, 4 * side.cells
    of = side.prefix.replace("_", "'s ") or "primary's " * (len(runs) > 1)
    assert side.converter.contactors

    def amperes(key: str) -> str:
        return _si(_worst(runs, side.prefix + key), "A")

    at_trip, stored = (limits["i_dc_max"] + limits["i_ac_max"]) / 2, cells * c.c_cell * c.v_cell**2 / 2
    switching = f"{amperes('i_arm_peak')} peak, at {_si(side.timing.f_carrier, 'Hz')}"
    yield (
        f"{of}switches",
        2 * cells,
        f"{_si(switch_voltage, 'V')}, {_si(at_trip, 'A')}",
        amperes("i_switch_rms"),
        switching,
    )
    size = f"{_si(c.c_cell, 'F')}, {_si(limits['v_cell_max'], 'V')}"
    yield f"{of}cell capacitors", cells, size, amperes("i_capacitor_rms"), f"{_si(stored, 'J')} in all"
    yield (
        f"{of}arm inductance",
        4,
        f"{_si(c.l_arm, 'H')}, {_si(at_trip, 'A')}",
        amperes("i_arm_rms"),
        "with the strays",
    )
    i_dc = math.hypot(
        _worst(runs, f"{side.prefix}i_dc_mean"),
        _worst(runs, f"{side.prefix}i_dc_total_ripple_pct") / 100 * c.i_base,
    )
    yield (
        f"{of}DC inductance",
        1,
        f"{_si(c.l_dc, 'H')}, {_si(limits['i_dc_max'], 'A')}",
        _si(i_dc, "A"),
        "with the cable",
    )
    yield f"{of}contactors", 2, _si(limits["v_dc_max"], "V"), _si(i_dc, "A"), "main and precharge"
    # It takes as much as the cells store at half of their voltage.
    yield (
        f"{of}precharge resistor",
        1,
        _si(side.converter.contactors.r_precharge, "ohm"),
        "",
        f"{_si(stored / 4, 'J')} in a start",
    )
    sensors = ", ".join(
        f"{name} {_si(ranges[name], 'V' if name[0] == 'v' else 'A')}" for name in ("v_dc", "i_dc", "i_ac")
    )
    yield f"{of}sensors", cells + 3, f"cells {_si(ranges['v_cell'], 'V')}", "", sensors


def _worst(runs: Sequence[Run], key: str) -> float:
    return float(max(abs(result.metrics[key]) for result in runs))


def _si(value: float, unit: str) -> str:
    return format_quantity(value, unit, 3)
