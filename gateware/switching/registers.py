"""The dead time and the minimum pulse."""

from collections.abc import Iterator

from controller_dsp.number_format import Format
from controller_dsp.side_design import SideDesign

from ..bus.register import Register


def core_dead_time(design: SideDesign) -> int:
    """Clocks of dead time that the core inserts: none, if the gate drivers or the cells make their own."""
    return design.timing.dead_time if design.converter.gates.signals == "pair" else 0


def timer_bits(design: SideDesign) -> int:
    """Enough for the host to at least double the dead time or the minimum pulse."""
    return max(4, (2 * max(design.timing.dead_time, design.timing.min_pulse)).bit_length())


def switching_registers(design: SideDesign) -> Iterator[Register]:
    timing, clock, longest = design.timing, 1 / design.timing.f_clk, 2 ** timer_bits(design) - 1
    dead_time = core_dead_time(design)
    # A driver that makes its own dead time takes it off every pulse.
    min_pulse = timing.min_pulse + timing.dead_time - dead_time
    for name, address, floor in (("dead_time", 0x60, dead_time), ("min_pulse", 0x64, min_pulse)):
        # Whatever makes its own dead time would take one of the core's for a stop.
        top = 0 if name == "dead_time" and design.converter.gates.signals != "pair" else longest
        doc = "Never below the converter file's"
        yield Register(name, address, "staged", Format(floor, top, 0), doc, "s", clock, floor * clock)
