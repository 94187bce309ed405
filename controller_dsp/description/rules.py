"""Conflicts between the keys of a converter file."""

import math
from collections.abc import Iterator

from ..quantities import format_ceiling, format_floor, format_quantity
from .converter import MAX_NODE_SHARE, MIN_HALF_SLOT_CLOCKS, Converter
from .switch import switch_is_whole

INRUSH_SHARE = 0.8  # of the trip level, which leaves room for a high source
LINK_CLOCK = 100e6
LONGEST_PRECHARGE = 20.0  # seconds, as a time constant


def _carrier_fits_clock(converter: Converter) -> Iterator[str]:
    m = converter.modulator
    fastest = m.f_clk / (2 * MIN_HALF_SLOT_CLOCKS * converter.circuit.cells_per_arm)
    if m.f_sw > fastest:
        yield (
            "modulator.f_sw: too fast for this clock and cell count; "
            f"use at most {format_ceiling(fastest, 'Hz')}"
        )


def _carrier_fits_square_wave(converter: Converter) -> Iterator[str]:
    m = converter.modulator
    if m.f_sw < 2 * m.f_ac:
        yield f"modulator.f_sw: must be at least twice f_ac, {format_floor(2 * m.f_ac, 'Hz')}"


def _pulses_fit_carrier(converter: Converter) -> Iterator[str]:
    room = 0.1 / converter.modulator.f_sw
    for name in ("dead_time", "min_pulse"):
        if (value := getattr(converter.modulator, name, 0) or 0) > room * (1 + 1e-12):
            yield (
                f"modulator.{name}: {format_quantity(value, 's')} does not fit the carrier period; "
                f"use at most a tenth of it, {format_ceiling(room, 's')}"
            )


def _delay_fits_carrier(converter: Converter) -> Iterator[str]:
    room = 0.1 / converter.modulator.f_sw
    if converter.gates.delay > room * (1 + 1e-12):
        yield f"gates.delay: must be at most a tenth of the carrier period, {format_ceiling(room, 's')}"


def _clock_suits_link(converter: Converter) -> Iterator[str]:
    if converter.linked and converter.modulator.f_clk != LINK_CLOCK:
        yield f'modulator.f_clk: gates.signals = "link" needs {format_quantity(LINK_CLOCK, "Hz")}'


def _node_is_plausible(converter: Converter) -> Iterator[str]:
    if converter.circuit.c_node > MAX_NODE_SHARE * converter.circuit.c_cell:
        yield f"circuit.c_node: over {MAX_NODE_SHARE:.0%} of c_cell; check its prefix"


def _samples_follow_square_wave(converter: Converter) -> Iterator[str]:
    sensors, f_ac = converter.sensors, converter.modulator.f_ac
    if sensors.f_sample < 32 * f_ac:
        yield f"sensors.f_sample: must be at least 32 times f_ac, {format_floor(32 * f_ac, 'Hz')}"


def _conversion_follows_square_wave(converter: Converter) -> Iterator[str]:
    sensors, f_ac = converter.sensors, converter.modulator.f_ac
    if sensors.delay > 0.1 / f_ac:
        yield f"sensors.delay: must be under a tenth of the AC period, {format_ceiling(0.1 / f_ac, 's')}"


def _filter_follows_square_wave(converter: Converter) -> Iterator[str]:
    sensors, f_ac = converter.sensors, converter.modulator.f_ac
    if sensors.bandwidth < f_ac:
        yield f"sensors.bandwidth: must be at least f_ac, {format_floor(f_ac, 'Hz')}"


def _power_can_be_delivered(converter: Converter) -> Iterator[str]:
    c = converter.circuit
    if c.power > c.max_power:
        v_dc = c.v_dc * math.sqrt(c.power / c.max_power)
        yield (
            f"circuit.power: {format_quantity(c.v_dc, 'V')} delivers at most "
            f"{format_ceiling(c.max_power, 'W')} into this load; lower power to that, "
            f"or raise v_dc to {format_floor(v_dc, 'V')}"
        )


def _limits_surround_ratings(converter: Converter) -> Iterator[str]:
    rated = converter.ratings
    for name, limit in converter.limits.items():
        channel, _, side = name.rpartition("_")
        unit = "V" if name.startswith("v") else "A"
        if (limit <= rated[channel]) if side == "max" else (limit >= rated[channel]):
            where = "above" if side == "max" else "below"
            yield f"protection.{name}: must be {where} the rated {format_quantity(rated[channel], unit)}"
        if side == "max" and limit > 0.99 * converter.ranges[channel]:
            yield (
                f"sensors.{channel}_range: the sensor cannot see the trip level of "
                f"{format_quantity(limit, unit)}; raise the range to {format_floor(limit / 0.99, unit)}, "
                f"or lower protection.{name} to {format_ceiling(0.99 * converter.ranges[channel], unit)}"
            )


def _values_suit_ratings(converter: Converter) -> Iterator[str]:
    """Catches a slipped prefix. The bounds are orders of magnitude beyond any working converter."""
    c, period = converter.circuit, 1 / converter.modulator.f_ac
    if c.power < 1e-4 * c.max_power:
        yield "circuit.power: under 0.01% of what v_dc can put into r_ac; check the prefixes of all three"
    elif c.power <= c.max_power:
        if c.c_eq * c.z_base < period / 100:
            yield "circuit.c_cell: the rated current would empty a cell almost at once; check its prefix"
        for name in ("l_ac", "l_dc", "l_arm"):
            if getattr(c, name) > 100 * period * c.z_base:
                yield f"circuit.{name}: the current would take over 100 periods to rise; check its prefix"
        for name, full_scale in converter.ranges.items():
            if full_scale > 1000 * converter.ratings[name]:
                most = format_ceiling(1000 * converter.ratings[name], "V" if name.startswith("v") else "A")
                yield (
                    f"sensors.{name}_range: over 1000 times rated; lower it to {most} or less, "
                    f"and protection.{name}_max with it"
                )


def _resistor_suits_precharge(converter: Converter) -> Iterator[str]:
    if not converter.contactors:
        return
    c, ohms = converter.circuit, converter.contactors.r_precharge
    least, most = c.v_dc / (INRUSH_SHARE * converter.limits["i_dc_max"]), LONGEST_PRECHARGE * 4 / c.c_eq
    if ohms < least * (1 - 1e-12):
        yield f"contactors.r_precharge: the inrush would trip; use at least {format_floor(least, 'ohm')}"
    elif ohms > most:
        yield f"contactors.r_precharge: would take minutes; use at most {format_ceiling(most, 'ohm')}"


MODULATOR_RULES = (_carrier_fits_clock, _carrier_fits_square_wave, _pulses_fit_carrier)
# These read nothing of the load, so they hold for a transformer's side before its rating is known.
LOADLESS_RULES = (
    *MODULATOR_RULES,
    _delay_fits_carrier,
    _clock_suits_link,
    _node_is_plausible,
    switch_is_whole,
    _samples_follow_square_wave,
    _conversion_follows_square_wave,
    _filter_follows_square_wave,
)
LOAD_RULES = (
    _power_can_be_delivered,
    _limits_surround_ratings,
    _values_suit_ratings,
    _resistor_suits_precharge,
)
RULES = (*LOADLESS_RULES, *LOAD_RULES)
