"""A synthesis result as tables."""

from dataclasses import asdict

from controller_dsp.quantities import format_quantity

from ..tables import Table
from .area import XC7K70T, Area
from .ice40 import LOGIC_CELLS
from .synthesise import Synthesis


def area_table(result: Synthesis) -> Table:
    def counts(area: Area) -> list[str]:
        return [f"{area.lut:,}", f"{area.ff:,}", str(area.dsp), f"{area.bram:g}"]

    shares = [f"{getattr(result, kind) / available:.0%}" for kind, available in asdict(XC7K70T).items()]
    rows = [[name, *counts(area)] for name, area in result.blocks.items()]
    return Table(
        "Area, from Yosys",
        ["block", "LUTs", "flip-flops", "DSP48E1", "block RAMs"],
        [*rows, ["total", *counts(result)], ["of an XC7K70T", *shares]],
        "LUTs include LUT RAM, shift registers and inverters.",
    )


def speed_table(result: Synthesis) -> Table:
    latency, period = (
        format_quantity(clocks / result.f_clk, "s", 3) for clocks in (result.latency_clocks, 1)
    )
    rows = [
        [
            "latency",
            f"{result.latency_clocks} clocks",
            f"{latency} from the sample strobe to the comparators",
        ],
        ["logic delay", f"{result.logic_delay_ns:.2f} ns", f"without wires, of a clock period of {period}"],
    ]
    if result.ecp5_mhz is not None:
        rows.append(["routed", f"{result.ecp5_mhz:.1f} MHz", "on an ECP5, as a stand-in"])
    if result.cell_mhz is not None:
        size = f"{result.cell_lut} of its {LOGIC_CELLS:,} logic cells"
        rows.append(["a cell", f"{result.cell_mhz:.1f} MHz", f"routed on an iCE40HX1K, in {size}"])
    return Table("Speed", [], rows, "Only Vivado can close timing for a Kintex-7.")
