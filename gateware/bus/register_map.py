"""Every block's registers in one map, for the hardware, the C header, the host and the docs."""

from collections.abc import Iterator
from dataclasses import replace

from controller_dsp.design import GATEWARE_FORMAT, Design
from controller_dsp.errors import InputError
from controller_dsp.side_design import SideDesign
from controller_dsp.skeleton.side_graph import gain_port

from ..control.registers import MAX_GAINS, control_registers
from ..link.registers import link_registers
from ..loading.registers import fact_registers, loading_registers
from ..measurement.registers import measurement_registers
from ..protection.registers import protection_registers
from ..supervision.contactors import contactor_registers
from ..supervision.registers import supervision_registers
from ..switching.registers import switching_registers
from .axi_lite import SECONDARY_BASE
from .register import Address, Register, count

IDENTITY = int.from_bytes(b"MMC1", "big")


def register_map(design: Design, *, fixed: bool = True) -> dict[str, Register]:
    """For a host. Addresses are the same for every converter; formats, defaults and gains are the design's.

    With ``fixed=False`` it describes the float engine, which can also run laws that have no gateware.
    """
    registers = _common(design, fixed)
    for side in design.sides:
        if len(side.law.gains) > MAX_GAINS:
            raise InputError(f"A law may have {MAX_GAINS} gains")
        names = {side.prefix + gain_port(index): "" for index in range(side.gain_count)}
        names |= {
            side.prefix + gain_port(index): side.prefix + name for index, name in enumerate(side.law.gains)
        }
        for register in _of_side(side, fixed, registers):
            if name := names.get(register.name, register.name):
                registers.append(replace(register, name=name))
    by_name = _by_name(registers)
    if len(by_name) != len(registers):
        raise InputError("The names of a law's gains must differ from the core's registers")
    return by_name


def core_registers(design: Design) -> dict[str, Register]:
    """For the hardware, which numbers its gains, and has spare ones."""
    registers = [*_common(design, True), *fact_registers(design)]
    for side in design.sides:
        registers += _of_side(side, True, registers)
    return _by_name(registers)


def _common(design: Design, fixed: bool) -> list[Register]:
    return [
        *supervision_registers(design),
        *_identity(design, fixed),
        *(loading_registers(design) if fixed else ()),
    ]


def _by_name(registers: list[Register]) -> dict[str, Register]:
    return {register.name: register for register in sorted(registers, key=lambda register: register.address)}


def side_registers(side: SideDesign, *, fixed: bool = True) -> Iterator[Register]:
    """By the names and addresses that a single converter's hardware has for them."""
    yield from measurement_registers(side)
    yield from control_registers(side, fixed=fixed)
    yield from switching_registers(side)
    yield from protection_registers(side)
    yield from contactor_registers(side)
    yield from link_registers(side)


def _of_side(side: SideDesign, fixed: bool, present: list[Register]) -> list[Register]:
    """A secondary's registers move up, but for those that serve the whole transformer."""
    own, names = [], {register.name for register in present}
    for register in side_registers(side, fixed=fixed):
        if (name := side.register_name(register.name)) != register.name:
            own.append(replace(register, name=name, address=register.address + SECONDARY_BASE))
        elif not side.prefix or name not in names:
            own.append(register)
    return own


def _identity(design: Design, fixed: bool) -> Iterator[Register]:
    doc, value = (
        "Hash of the converter, law and release; 0 without a whole program",
        design.build_hash if fixed else 0,
    )
    yield Register("build_hash", Address.BUILD_HASH.value, "read", count(32), doc, default=value)
    constants: list[tuple[str, int, int, str, int]] = [
        ("identity", Address.IDENTITY, 32, 'The letters "MMC1"', IDENTITY),
        ("cells", Address.CELLS, 7, "Cells per arm", design.cells),
        ("gateware_format", Address.GATEWARE_FORMAT, 8, "Of this release; 0 means 1", GATEWARE_FORMAT),
    ]
    for side in design.sides[1:]:
        constants.append(
            (
                "secondary_cells",
                Address.CELLS + SECONDARY_BASE,
                7,
                "The secondary's cells per arm",
                side.cells,
            )
        )
    for name, address, bits, doc, value in constants:
        yield Register(name, int(address), "read", count(bits), doc, default=value, constant=True)
