"""What the host sees of the links."""

from collections.abc import Iterator

from amaranth.lib import data

from controller_dsp.side_design import SideDesign

from ..bus.register import Register, count

# `hears` counts the bits of `link_tx` from 1, and a secondary's on from the primary's. 0 is none so far.
HEALTH = data.StructLayout(
    {"errors": 16, "hears": 10, "lost": 1, "deaf": 1, "driver_fault": 1, "overvoltage": 1}
)


def link_registers(design: SideDesign) -> Iterator[Register]:
    if design.converter.linked:
        limit, doc = design.converter.link.t_cell_max, "Trip level, in degrees Celsius"
        yield Register("t_cell_max", 0xD8, "staged", count(8), doc, default=limit, on_load="loaded")
        yield Register("cell_temperature", 0x800, "read", count(8), "In degrees Celsius", table=True)
        doc = "From bit 0: errors (16 bits), the line it hears (10), lost, deaf, driver_fault, overvoltage"
        yield Register("cell_link", 0xC00, "read", count(HEALTH.size), doc, table=True)
