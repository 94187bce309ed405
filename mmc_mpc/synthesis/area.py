"""Counts the cells of a flattened 7-series netlist, block by block."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controller_dsp.errors import ToolError

Cell = Mapping[str, Any]
TOP_BLOCK = "core"
_PARTS = ("datapath", "readout", "balancer", "modulator", "outputs", "protection", "links")

# LUT RAM and shift registers are made of LUTs. An inverter takes one too, unless Vivado can absorb it.
_LUTS = {f"LUT{inputs}": 1 for inputs in range(1, 7)} | {"INV": 1, "SRL16E": 1, "SRLC32E": 1}
_LUTS |= {"RAM32M": 4, "RAM64M": 4, "RAM32X1S": 1, "RAM64X1S": 1, "RAM128X1S": 2, "RAM256X1S": 4}
_LUTS |= {"RAM32X1D": 2, "RAM64X1D": 2, "RAM128X1D": 4}
_FLIP_FLOPS = ("FDRE", "FDSE", "FDCE", "FDPE")
_BLOCK_RAMS = {"RAMB36E1": 1.0, "RAMB18E1": 0.5}
_BESIDE_THE_LUTS = ("CARRY4", "MUXF7", "MUXF8", "BUFG", "IBUF", "OBUF", "$scopeinfo")


@dataclass(frozen=True)
class Area:
    """``lut`` includes LUT RAM, shift registers and inverters. ``bram`` is in blocks of 36 kbit."""

    lut: int
    ff: int
    dsp: int
    bram: float

    @classmethod
    def of(cls, cells: Mapping[str, int]) -> "Area":
        """From the number of cells of each type."""
        if unknown := cells.keys() - {*_LUTS, *_FLIP_FLOPS, *_BLOCK_RAMS, *_BESIDE_THE_LUTS, "DSP48E1"}:
            raise ToolError(f"Yosys made cells whose area is not known: {', '.join(sorted(unknown))}")
        return cls(
            lut=sum(cells.get(kind, 0) * luts for kind, luts in _LUTS.items()),
            ff=sum(cells.get(kind, 0) for kind in _FLIP_FLOPS),
            dsp=cells.get("DSP48E1", 0),
            bram=sum(cells.get(kind, 0) * blocks for kind, blocks in _BLOCK_RAMS.items()),
        )


XC7K70T = Area(lut=41_000, ff=82_000, dsp=240, bram=135)


def total_area(cells: Mapping[str, Cell]) -> Area:
    return Area.of(Counter(cell["type"] for cell in cells.values()))


def area_by_block(cells: Mapping[str, Cell], verilog: str) -> dict[str, Area]:
    """Largest first. A register belongs to the block that declares it, and logic to the one it feeds."""
    owners = _declared_owners(cells, verilog)
    drivers = {bit: name for name, cell in cells.items() for bit in _bits(cell, "output")}
    waiting = deque(owners)
    while waiting:
        name = waiting.popleft()
        for driver in (drivers[bit] for bit in _bits(cells[name], "input") if bit in drivers):
            if driver not in owners:
                owners[driver] = owners[name]
                waiting.append(driver)

    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for name, cell in cells.items():
        counts[owners.get(name, TOP_BLOCK)][cell["type"]] += 1
    areas = {block: Area.of(count) for block, count in counts.items()}
    return dict(sorted(areas.items(), key=lambda item: (-item[1].lut, item[0])))


def _declared_owners(cells: Mapping[str, Cell], verilog: str) -> dict[str, str]:
    """After flattening, registers and multipliers still have their source line, and RAMs their name."""
    modules = [
        (n, line.split()[1]) for n, line in enumerate(verilog.splitlines(), 1) if line.startswith("module ")
    ]
    first_lines = [line for line, _ in modules]
    owners = {}
    for name, cell in cells.items():
        if cell["type"].startswith("RAM"):
            owners[name] = _block(name.split(".")[1:])
        elif cell["type"] in (*_FLIP_FLOPS, "DSP48E1"):
            lines = re.findall(r"(?:^|\|)[^/|]+\.v:(\d+)", cell["attributes"].get("src", ""))
            paths = [modules[bisect_right(first_lines, int(line)) - 1][1].split(".") for line in lines]
            if paths:
                owners[name] = _block(max(paths, key=len)[2:])
    return owners


def _block(path: list[str]) -> str:
    """The part of a block, such as ``modulator``, or else the block. All scanners count as one."""
    if path and path[0] == "secondary_side":
        return f"secondary {_block(['side', *path[1:]])}"
    for name in path:
        if name.startswith("scanner"):
            return "scanners"
        if name in _PARTS:
            return name
    return path[0] if path and path[0] != "side" else TOP_BLOCK


def _bits(cell: Cell, direction: str) -> Iterator[int]:
    for port, bits in cell["connections"].items():
        if cell.get("port_directions", {}).get(port) == direction:
            yield from (bit for bit in bits if isinstance(bit, int))
