"""The registers that the emulated top adds to the board's, and its three windows."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from controller_dsp.design import Design
from controller_dsp.number_format import FLAG

from ..board.register_map import COMMANDS
from ..board.scope import SAMPLE
from ..bus.register import Register, count
from ..emulator.formats import Formats
from .logger import ROWS, SAMPLES
from .signals import EXTREMES

ANSWERS_BASE, PAGED_BASE, VALUES_BASE = 0x2800, 0x3000, 0x6000
PAGE_WORDS = 1024
_FIRST_REGISTER = 0x100


def emulator_registers(design: Design) -> dict[str, Register]:
    """With the board's commands, which commit them. Addresses count from ``BOARD_BASE``."""
    pages = count((SAMPLES // 2 // PAGE_WORDS - 1).bit_length())
    rows: list[tuple[Any, ...]] = [
        ("shoot_through", "read", FLAG, "Both switches of a cell have been on"),
        ("overflow", "read", FLAG, "A current has left the emulator's range"),
        ("play", "staged", FLAG, "The list plays once after this rises"),
        ("played", "read", FLAG, "The list has ended"),
        ("page", "staged", pages, "Of the log that is read at 0x3000, and of the list that is written there"),
    ]
    rows += [
        (f"log_{name}", "staged", count(len(value)), "See `gateware/rehearsal/logger.py`")
        for (name,), _, value in ROWS.flatten(ROWS.create())
    ]
    rows += [
        (side.prefix + name, "read", count(SAMPLE.width - 1), "While the list played, in counts")
        for side in design.sides
        for name in EXTREMES
    ]
    registers = [Register(name, _FIRST_REGISTER + 4 * n, *rest) for n, (name, *rest) in enumerate(rows)]
    for index, side in enumerate(design.sides):
        for name, bits in asdict(Formats.of(design, index)).items():
            address, doc = _FIRST_REGISTER + 4 * len(registers), "A width or a binary point of the emulator"
            registers.append(
                Register(side.prefix + name, address, "read", count(6), doc, default=bits, constant=True)
            )
    return {register.name: register for register in (*COMMANDS, *registers)}


def formats_in(registers: Mapping[str, float], design: Design) -> list[Formats]:
    """Those of the build, which a loaded design does not change."""
    names = [field.name for field in fields(Formats)]
    return [Formats(*(int(registers[side.prefix + name]) for name in names)) for side in design.sides]
