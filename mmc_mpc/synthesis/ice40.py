"""Takes a cell's Verilog to a bitstream for an iCE40HX1K."""

import json
from pathlib import Path
from typing import NamedTuple

from controller_dsp.design import Design

from ..exporting.cell_files import CELL, cell_files, cell_modules
from .tools import ICEPACK, NEXTPNR_ICE40, run_tool, run_yosys

DEVICE = ["--hx1k", "--package", "vq100"]
LOGIC_CELLS = 1280


class RoutedCell(NamedTuple):
    mhz: float
    logic_cells: int
    bitstream: bytes


def routed_cells(design: Design, folder: Path) -> dict[str, RoutedCell]:
    """By module; none without links. The router fails unless a cell meets its clock."""
    for name, text in cell_files(design).items():
        (folder / name).write_text(text, encoding="utf-8")
    return {module: _routed(module, folder) for module in dict.fromkeys(cell_modules(design).values())}


def _routed(module: str, folder: Path) -> RoutedCell:
    run_yosys([f"read_verilog {module}.v", f"synth_ice40 -top {module} -json cell.json"], folder)
    files = ["--json", "cell.json", "--pcf", f"{CELL}.pcf", "--asc", "cell.asc", "--report", "routed.json"]
    run_tool(NEXTPNR_ICE40, [*DEVICE, "--seed", "1", *files], folder)
    run_tool(ICEPACK, ["cell.asc", "cell.bin"], folder)
    report = json.loads((folder / "routed.json").read_bytes())
    mhz = min(clock["achieved"] for clock in report["fmax"].values())
    return RoutedCell(mhz, report["utilization"]["ICESTORM_LC"]["used"], (folder / "cell.bin").read_bytes())
