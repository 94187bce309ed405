"""``power``, which a host may read and write although no register has that name."""

from collections.abc import Mapping

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_ceiling, format_quantity, is_percentage, parse_of_rated

from .registers import Registers, read_quantity


def power_in_force(design: Design, registers: Registers) -> float:
    if design.secondary_cells:
        return registers.in_force("power_ref")
    return registers.in_force("i_ac_ref") ** 2 * design.circuit.r_ac


def as_reference(
    design: Design, registers: Registers, values: Mapping[str, float | str]
) -> dict[str, float | str]:
    """``values``, with the register that stands for ``power`` in its place."""
    result, name = dict(values), "power_ref" if design.secondary_cells else "i_ac_ref"
    if "power" in result:
        if name in result:
            raise InputError(f"power: it is another way to write {name}; give only one of them")
        power = result.pop("power")
        if is_percentage(power):
            power = _of_rated(design, power)
        result[name] = power if design.secondary_cells else _current_for(design, registers, power)
    return result


def _of_rated(design: Design, percentage: float | str) -> float:
    try:
        return parse_of_rated(percentage, "W", design.circuit.power)
    except ValueError as error:
        raise InputError(f"power: {error}") from None


def _current_for(design: Design, registers: Registers, power: float | str) -> float:
    watts, register = read_quantity("power", power, "W"), registers.described["i_ac_ref"]
    most = (register.format.raw_max * register.step) ** 2 * design.circuit.r_ac
    if not 0 <= watts <= most:
        low, high = format_quantity(watts, "W", 6), format_ceiling(most, "W")
        raise InputError(f"power: {low} does not fit; use 0 W to {high}")
    return design.circuit.i_ac_for(watts)
