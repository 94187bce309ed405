"""Every block's registers in one map, for the hardware, the C header, the host and the docs."""

from collections.abc import Iterator
from dataclasses import replace

from controller_dsp.design import GATEWARE_FORMAT, Design
from controller_dsp.errors import InputError

from ..control.registers import AVERAGED, GAINS_ADDRESS, MAX_GAINS, control_registers
from ..measurement.registers import measurement_registers
from ..protection.registers import protection_registers
from ..supervision.registers import supervision_registers
from ..switching.registers import core_dead_time, switching_registers, timer_bits
from .axi_lite import SECONDARY_BASE
from .register import IN_FORCE, Action, Address, Command, Register, command_named, count

__all__ = [
    "AVERAGED", "GAINS_ADDRESS", "IDENTITY", "IN_FORCE", "MAX_GAINS", "Action", "Address", "Command",
    "Register", "command_named", "core_dead_time", "register_map", "side_registers", "timer_bits",
]  # fmt: skip

IDENTITY = int.from_bytes(b"MMC1", "big")


def register_map(design: Design, *, fixed: bool = True) -> dict[str, Register]:
    """Addresses are the same for every converter; formats, defaults and gains are the design's.

    With ``fixed=False`` it describes the float engine, which can also run laws that have no gateware.
    """
    registers = [*supervision_registers(design), *_identity(design, fixed)]
    for side in design.sides:
        registers += _of_side(side, fixed, {register.name for register in registers})
    by_name = {
        register.name: register for register in sorted(registers, key=lambda register: register.address)
    }
    if len(by_name) != len(registers) or len(design.law.gains) > MAX_GAINS:
        raise InputError(
            f"A law may have {MAX_GAINS} gains, whose names must differ from the core's registers"
        )
    return by_name


def side_registers(side: Design, *, fixed: bool = True) -> Iterator[Register]:
    """By the names and addresses that a single converter has for them."""
    yield from measurement_registers(side)
    yield from control_registers(side, fixed=fixed)
    yield from switching_registers(side)
    yield from protection_registers(side)


def _of_side(side: Design, fixed: bool, present: set[str]) -> Iterator[Register]:
    """A secondary's registers move up, but for those that serve the whole transformer."""
    for register in side_registers(side, fixed=fixed):
        if (name := side.register_name(register.name)) != register.name:
            yield replace(register, name=name, address=register.address + SECONDARY_BASE)
        elif not side.prefix or name not in present:
            yield register


def _identity(design: Design, fixed: bool) -> Iterator[Register]:
    for address, bits, doc, value in (
        (Address.IDENTITY, 32, 'The letters "MMC1"', IDENTITY),
        (Address.BUILD_HASH, 32, "Hash of the converter, law and release", design.build_hash if fixed else 0),
        (Address.CELLS, 7, "Cells per arm", design.cells),
    ):
        yield Register(address.name.lower(), address.value, "read", count(bits), doc, default=value)
    if design.secondary_cells:
        doc, place = "The secondary's cells per arm", Address.CELLS + SECONDARY_BASE
        yield Register("secondary_cells", place, "read", count(7), doc, default=design.secondary_cells)
    doc = "Of this release; 0 means 1"
    yield Register(
        "gateware_format", Address.GATEWARE_FORMAT.value, "read", count(8), doc, default=GATEWARE_FORMAT
    )
