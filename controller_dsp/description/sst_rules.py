"""Conflicts between the keys of a transformer's file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..quantities import format_ceiling, format_quantity
from .rating import Rating
from .rules import RULES
from .sst import Sst
from .validation import problems_in, validate

LARGEST_MISMATCH = 1.3
LARGEST_MAGNETISING = 0.5  # of the rated current
LEAST_LEAKAGE = 2  # clocks, in which the rated current reverses
WHY_ONLY_ENHANCED = (
    "has no meaning for a transformer: it assumes a resistor, whose current follows from one side's duty. "
    'Here the current follows from both sides, so use "enhanced", which then controls it'
)


def validate_sst(data: Mapping[str, Any], source: str) -> Sst:
    """Like :func:`validate`."""
    circuit = data.get("circuit")
    loads = [name for name in ("r_ac", "l_ac") if isinstance(circuit, dict) and name in circuit]
    try:
        return validate(Sst, data, source, [_law_fits, _is_possible])
    except InputError as error:
        if not loads:
            raise
        others = [line for line in str(error).splitlines() if not re.search(r"circuit\.[rl]_ac: ", line)]
        problems = (f"circuit.{name}: the transformer takes the load's place; remove it" for name in loads)
        raise InputError("\n".join([str(problems_in(source, problems)), *others])) from None


def _law_fits(sst: Sst) -> Iterator[str]:
    if sst.control.law != "enhanced":
        yield f'control.law: "{sst.control.law}" {WHY_ONLY_ENHANCED}'


def _is_possible(sst: Sst) -> Iterator[str]:
    """Each stage needs the rating that those before it have made sure of."""
    for stage in (_voltages_match, _power_can_be_carried, _each_side_is_sound):
        if problems := list(stage(Rating(sst))):
            yield from problems
            return


def _voltages_match(rating: Rating) -> Iterator[str]:
    sst = rating.sst
    if not 1 / LARGEST_MISMATCH <= rating.mismatch <= LARGEST_MISMATCH:
        volts = [format_quantity(stage.v_dc, "V") for stage in rating.stages]
        yield (
            f"transformer.turns_ratio: {sst.transformer.turns_ratio:g} cannot match {volts[0]} to {volts[1]}"
            f"; use {sst.circuit.v_dc / sst.secondary.v_dc:.4g}, give or take a factor of {LARGEST_MISMATCH}"
        )
    elif rating.r_loop * sst.circuit.power > 0.2 * sst.circuit.v_dc**2:
        yield "transformer.r_winding: with the arms' resistance, it would take over a fifth of the power"
    else:
        for section, duty in zip(("circuit", "secondary"), rating.highest_duties, strict=True):
            if not duty:
                yield (
                    f"{section}.c_cell: at rated power the cells' swing, the drops and the dead time leave "
                    "the winding under half of v_dc; raise it, or lower circuit.power"
                )


def _power_can_be_carried(rating: Rating) -> Iterator[str]:
    sst = rating.sst
    if sst.circuit.power > rating.most_power:
        yield (
            f"transformer.l_leakage: carries at most {format_ceiling(rating.most_power, 'W')} with a "
            "flat-topped current; lower it, circuit.power or modulator.f_ac"
        )
        return
    if rating.reversal * rating.t_half_period * sst.modulator.f_clk < LEAST_LEAKAGE:
        yield "transformer.l_leakage: one clock would move the current by its rated value; add an inductor"
    if rating.i_magnetising > LARGEST_MAGNETISING * rating.i_ac:
        yield "transformer.l_magnetising: would draw over half of the rated current; check its prefix"
    elif not rating.i_magnetising < rating.i_magnetising_max <= 2 * rating.i_ac:
        low, high = format_quantity(rating.i_magnetising, "A"), format_ceiling(2 * rating.i_ac, "A")
        yield f"transformer.i_magnetising_max: must lie between the rated peak, {low}, and {high}"


def _each_side_is_sound(rating: Rating) -> Iterator[str]:
    primary, secondary = ([problem for rule in RULES for problem in rule(side)] for side in rating.sides)
    yield from primary
    for problem in secondary:
        own = re.sub(r"\b(protection\.|sensors\.(?=\w+_range))", r"secondary.\1", problem)
        own = re.sub(r"\bcircuit\.(?!power)", "secondary.", own)
        if own != problem:
            yield own
        elif problem not in primary:
            yield f"{problem} (for the secondary, whose carriers run at N·f_sw over its own cell count)"
