"""Synthesis for the 7-series with Yosys."""

import json
import re
from pathlib import Path

from controller_dsp.errors import ToolError

from .area import Cell
from .tools import run_yosys

NETLIST = "netlist.v"


def synthesise(verilog: str, top: str, folder: Path) -> dict[str, Cell]:
    """Write ``NETLIST`` into ``folder``, and return its cells by name."""
    (folder / "design.v").write_text(verilog, encoding="utf-8")
    commands = [
        "read_verilog design.v",
        f"synth_xilinx -family xc7 -flatten -noiopad -noclkbuf -top {top}",
        f"write_verilog -noattr {NETLIST}",
        f"json -o netlist.json {top}",
    ]
    run_yosys(commands, folder)
    cells: dict[str, Cell] = json.loads((folder / "netlist.json").read_bytes())["modules"][top]["cells"]
    return cells


def logic_delay_ns(top: str, folder: Path) -> float:
    """The slowest path of the netlist in ``folder``, from Artix-7 cell delays and with no wires."""
    # In the process that synthesised them, flip-flops and carry chains have lost their timing arcs.
    commands = [
        "read_verilog -lib -specify +/xilinx/cells_sim.v",
        f"read_verilog {NETLIST}",
        f"hierarchy -top {top}",
        "tee -q -o timing.txt sta",
    ]
    run_yosys(commands, folder)
    found = re.search(r"Latest arrival time in '.*' is (\d+)", (folder / "timing.txt").read_text("utf-8"))
    if not found:
        raise ToolError("Yosys reported no timing path")
    return int(found[1]) / 1000
