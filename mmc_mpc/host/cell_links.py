"""What the core knows of each cell behind a link."""

from collections.abc import Iterable
from dataclasses import dataclass

from controller_dsp.design import Design
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.quantities import format_quantity
from gateware.link.protocol import CALL_DWELL
from gateware.link.registers import HEALTH
from gateware.protection.causes import channel_names

from ..tables import Table
from .registers import Registers


@dataclass(frozen=True)
class CellLink:
    name: str
    voltage: float | None
    """The mean over an AC period. It and the temperature are ``None`` while the link is lost."""
    temperature: float | None
    """In degrees Celsius."""
    errors: int
    """Frames and words that were ridden through, either way, since the FPGA was configured."""
    hears: str | None
    """The cell whose calls it answers, which should be itself. ``None`` until it has answered one."""
    problem: str | None


def _linked_cells(design: Design) -> list[str]:
    sides = design.sides if design.converter.linked else ()
    return [side.prefix + name for side in sides for name in channel_names(side.cells)[len(FAST_CHANNELS) :]]


def round_of_calls(design: Design) -> float:
    """The seconds in which the core calls every cell once, while the gates are off."""
    return (len(_linked_cells(design)) + 2) * CALL_DWELL / design.timing.f_clk * design.converter.linked


def cell_links(design: Design, registers: Registers) -> dict[str, CellLink]:
    names, links = _linked_cells(design), {}
    hottest = {side.prefix: registers.in_force(f"{side.prefix}t_cell_max") for side in design.sides if names}
    for name in names:
        health = HEALTH.from_bits(int(registers[f"{name}_link"]))
        voltage, degrees = (
            None if health.lost else registers[f"{name}_{x}"] for x in ("mean", "temperature")
        )
        hears = names[health.hears - 1] if health.hears else None
        problems = {
            "nothing good comes from it: check its supply, and the fibre to link_rx": health.lost,
            "it hears nothing good: check the fibre from link_tx": health.deaf,
            "its gate driver reports a fault": health.driver_fault,
            "it has blocked on overvoltage": health.overvoltage,
            "it is too hot": (degrees or 0) > hottest["".join(name.rpartition("_")[:2])],
            f"swapped: the cell on this link_rx has the link_tx of {hears}": hears not in (None, name),
        }
        problem = next((text for text, present in problems.items() if present), None)
        links[name] = CellLink(name, voltage, degrees, health.errors, hears, problem)
    return links


def link_table(links: Iterable[CellLink]) -> Table:
    rows = [
        [
            link.name,
            "?" if link.voltage is None else format_quantity(link.voltage, "V"),
            "?" if link.temperature is None else f"{link.temperature:.0f} C",
            str(link.errors),
            link.problem or ("checked" if link.hears else "sound, but not yet checked for a swap"),
        ]
        for link in links
    ]
    return Table("Cells", ["cell", "voltage", "temperature", "errors", "link"], rows)
