"""Conflicts between the keys of a transformer's file."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from ..errors import InputError
from ..quantities import format_ceiling, format_floor, format_quantity
from .converter import Converter
from .rating import Rating
from .remedies import remedies
from .rules import LOAD_RULES, LOADLESS_RULES
from .sst import Sst
from .validation import problems_in, validate

LARGEST_MISMATCH = 1.3
LARGEST_MAGNETISING = 0.5  # of the rated current
LEAST_LEAKAGE = 2  # clocks, in which the rated current reverses
OVERLOADS = (0.25, 1.5)  # of the rated DC current
RESISTOR_LAWS = ("paper", "indirect")
NEEDS_A_RESISTOR = (
    "has no meaning for a transformer: it assumes a resistor, whose current follows from one side's duty. "
    'Here the current follows from both sides, so use "enhanced", which then controls it'
)


def validate_sst(data: Mapping[str, Any], source: str) -> Sst:
    """Like :func:`validate`."""
    circuit = data.get("circuit")
    loads = [name for name in ("r_ac", "l_ac") if isinstance(circuit, dict) and name in circuit]
    try:
        return validate(Sst, data, source, [_law_fits, _sides_fit_their_timing, _is_possible])
    except InputError as error:
        if not loads:
            raise
        others = [line for line in str(error).splitlines() if not re.search(r"circuit\.[rl]_ac: ", line)]
        problems = (f"circuit.{name}: the transformer takes the load's place; remove it" for name in loads)
        raise InputError("\n".join([str(problems_in(source, problems)), *others])) from None


def _law_fits(sst: Sst) -> Iterator[str]:
    if sst.control.law in RESISTOR_LAWS:
        yield f'control.law: "{sst.control.law}" {NEEDS_A_RESISTOR}'


def _sides_fit_their_timing(sst: Sst) -> Iterator[str]:
    def problems(stage: str, rule: Callable[[Converter], Iterable[str]]) -> list[str]:
        with suppress(AttributeError):  # a key that it reads is bad itself
            own = {"circuit": getattr(sst, stage), **sst.switching(stage == "secondary")}
            return list(rule(sst.model_copy(update=own)))
        return []

    for rule in LOADLESS_RULES:
        yield from _of_both_sides(sst, problems("circuit", rule), problems("secondary", rule))


def _is_possible(sst: Sst) -> Iterator[str]:
    """Each stage needs the rating that those before it have made sure of."""
    for stage in (_voltages_match, _duties_have_room, _power_can_be_carried):
        if problems := list(stage(Rating(sst))):
            yield from problems
            return
    rating = Rating(sst)
    if not OVERLOADS[0] * (1 - 1e-12) <= rating.overload <= OVERLOADS[1] * (1 + 1e-12):
        least, most = (share * sst.circuit.power / sst.secondary.v_dc for share in OVERLOADS)
        yield f"protection.i_overload: must be from {format_floor(least, 'A')} to {format_ceiling(most, 'A')}"
        return
    yield from _currents_are_plausible(rating)
    if not _works(rating):
        keys = ("circuit.r_dc", "secondary.r_dc", "circuit.r_arm", "secondary.r_arm", "transformer.r_winding")
        yield remedies(sst, "the drops leave a side too little voltage for the rated power", keys, _works)
        return
    yield from _of_both_sides(sst, *([p for rule in LOAD_RULES for p in rule(side)] for side in rating.sides))
    if sst.secondary.contactors.r_precharge and not sst.contactors:
        yield "secondary.contactors: needs the table [contactors] too, which turns the sequence on"


def _voltages_match(rating: Rating) -> Iterator[str]:
    sst = rating.sst
    if not 1 / LARGEST_MISMATCH <= rating.mismatch <= LARGEST_MISMATCH:
        volts = [format_quantity(stage.v_dc, "V") for stage in rating.stages]
        yield (
            f"transformer.turns_ratio: {sst.transformer.turns_ratio:g} cannot match {volts[0]} to {volts[1]}"
            f"; use {sst.circuit.v_dc / sst.secondary.v_dc:.4g}, give or take a factor of {LARGEST_MISMATCH}"
        )


def _duties_have_room(rating: Rating) -> Iterator[str]:
    if not _losses_are_bearable(rating):
        keys = ("transformer.r_winding", "circuit.r_arm", "secondary.r_arm")
        problem = "the winding's and the arms' resistance would take over a fifth of the power"
        yield remedies(rating.sst, problem, keys, _works, _losses_are_bearable)
        return
    for side, section in enumerate(("circuit", "secondary")):
        if not _has_duty(side, rating):
            keys = (f"{section}.c_cell", f"{section}.r_dc", f"{section}.r_arm")
            own = rating.sst.secondary.modulator
            pulses = (f"{'secondary.' * bool(side and given)}modulator.{name}" for name, given in own)
            others = ("transformer.r_winding", *pulses)
            problem = (
                "at rated power the cells' swing, the drops and the dead time leave the "
                f"{('primary', 'secondary')[side]} winding under half of v_dc"
            )
            yield remedies(rating.sst, problem, keys + others, _works, partial(_has_duty, side))


def _losses_are_bearable(rating: Rating) -> bool:
    return rating.r_loop * rating.sst.circuit.power <= 0.2 * rating.sst.circuit.v_dc**2


def _has_duty(side: int, rating: Rating) -> bool:
    return rating.highest_duties[side] > 0


def _carries_power(rating: Rating) -> bool:
    return rating.sst.circuit.power <= rating.most_power


def _works(rating: Rating) -> bool:
    """Advice aims here, as a value that only just ends one problem often leads to the next."""
    return (
        _losses_are_bearable(rating)
        and _carries_power(rating)
        and all(side.circuit.power <= side.circuit.max_power for side in rating.sides)
    )


def _power_can_be_carried(rating: Rating) -> Iterator[str]:
    if not _carries_power(rating):
        problem = f"carries at most {format_ceiling(rating.most_power, 'W')} with a flat-topped current"
        keys = ("transformer.l_leakage", "circuit.l_arm", "secondary.l_arm")
        yield remedies(rating.sst, problem, keys, _works, _carries_power)


def _currents_are_plausible(rating: Rating) -> Iterator[str]:
    clock = 1 / rating.sst.modulator.f_clk
    if rating.reversal * rating.t_half_period < LEAST_LEAKAGE * clock:
        least = rating.v_winding * LEAST_LEAKAGE * clock / rating.i_ac
        yield (
            "transformer.l_leakage: one clock would move the current by its rated value; "
            f"add an inductor, for {format_floor(least, 'H')} or more"
        )
    if rating.i_magnetising > LARGEST_MAGNETISING * rating.i_ac:
        yield "transformer.l_magnetising: would draw over half of the rated current; check its prefix"
    elif not rating.i_magnetising < rating.i_magnetising_max <= 2 * rating.i_ac:
        low, high = format_quantity(rating.i_magnetising, "A"), format_ceiling(2 * rating.i_ac, "A")
        yield f"transformer.i_magnetising_max: must lie between the rated peak, {low}, and {high}"


def _of_both_sides(sst: Sst, primary: list[str], secondary: list[str]) -> Iterator[str]:
    """Problems of two single converters, under the keys that the transformer's file has for them."""
    yield from primary
    for problem in secondary:
        own = re.sub(r"\b(protection\.|sensors\.(?=\w+_range))", r"secondary.\1", problem)
        own = re.sub(r"\bcircuit\.(?!power)", "secondary.", own)
        table, _, name = problem.partition(":")[0].partition(".")
        given = getattr(sst.secondary, table, None)
        if given and (table == "switch" or getattr(given, name, None) is not None) and own == problem:
            own = f"secondary.{problem}"
        if own != problem:
            yield own
        elif problem not in primary:
            yield f"{problem} (for the secondary, whose carriers run at N·f_sw over its own cell count)"
