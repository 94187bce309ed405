"""The words that load a design: each side's rows and then its header, and at the end a CRC-32 of all that."""

import zlib
from dataclasses import replace

from amaranth.lib import data

from controller_dsp.design import Design
from controller_dsp.port_formats import SETTING_BITS
from controller_dsp.program.instruction_set import Size
from controller_dsp.program.program import Program
from controller_dsp.side_design import SideDesign

from ..bus.register import Address, Register
from ..bus.register_map import side_registers
from ..tuning import tuning_layout, tuning_of
from .build import build_key, sizes_of


def loaded_registers(side: SideDesign) -> list[Register]:
    """Those whose defaults are in the header. The gains come last."""
    return sorted((r for r in side_registers(side) if r.on_load == "loaded"), key=lambda r: r.address)


def header_layout(side: SideDesign) -> data.StructLayout:
    """All that a design sets outside its program."""
    registers = loaded_registers(side)
    return data.StructLayout(
        {
            "build_hash": 32,
            "tuning": tuning_layout(side.timing),
            "ceilings": data.StructLayout({r.name: SETTING_BITS for r in registers if r.has_ceiling}),
            "defaults": data.StructLayout({r.name: r.format.width for r in registers}),
        }
    )


def header(design: Design, side: SideDesign, program: Program) -> int:
    registers = loaded_registers(side)
    values = {
        "build_hash": design.build_hash,
        "tuning": tuning_of(side, program),
        "ceilings": {r.name: r.format.raw_max for r in registers if r.has_ceiling},
        "defaults": {r.name: r.reset for r in registers},
    }
    return int(header_layout(side).const(values).as_bits())


def row_words(side: SideDesign, size: Size, gains: int) -> int:
    """Of a row, and of the header."""
    spare = (gains - side.gain_count) * SETTING_BITS
    return -(-max(size.row_bits, header_layout(side).size + spare) // 32)


def image(design: Design, sizes: list[dict[str, int]] | None = None) -> list[int]:
    """For the design's own build, or for one with each side's ``sizes``, which must hold it."""
    words = []
    for side, given in zip(design.sides, sizes or map(sizes_of, design.sides), strict=True):
        program = program_for(side, given)
        count = row_words(side, program.size, given["gains"])
        for row in (*program.rows, header(design, side, program)):
            words += [row >> 32 * place & 0xFFFF_FFFF for place in range(count)]
    return [*words, zlib.crc32(b"".join(word.to_bytes(4, "little") for word in words))]


def program_for(side: SideDesign, sizes: dict[str, int]) -> Program:
    size = replace(Size(), **{name: count for name, count in sizes.items() if name != "gains"})
    return side.program if size == side.program.size else side.program_for(size)


def writes(design: Design, sizes: list[dict[str, int]] | None = None) -> list[tuple[int, int]]:
    """Each address and word of a load, in order."""
    words = enumerate(image(design, sizes))
    body = [((Address.LOAD_EVEN, Address.LOAD_ODD)[number % 2].value, word) for number, word in words]
    return [(Address.LOAD_KEY.value, build_key(design, sizes)), *body]
