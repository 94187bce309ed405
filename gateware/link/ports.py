"""How links change a core's inputs."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In

from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign

from ..protection.causes import channel_names


def wired_cells(side: SideDesign) -> int:
    """Of an arm: those that the core's own ADC measures."""
    return 0 if side.converter.linked else side.cells


def wired_channels(design: Design) -> list[str]:
    """Those of the core's own ADC, in the order of its codes."""
    return [side.prefix + name for side in design.sides for name in channel_names(wired_cells(side))]


def return_ports(design: Design) -> dict[str, wiring.Member]:
    """Every side's lines from its cells, by their names on the core."""
    return {f"{side.prefix}link_rx": In(4 * side.cells) for side in design.sides if side.converter.linked}
