"""The Verilog and the pins of the cells at the far ends of links."""

from controller_dsp.design import Design
from gateware.cell.cell import CellBuild
from gateware.verilog.convert import cell_verilog
from gateware.verilog.rename import renamed

from .names import DEFAULT_NAMES, Names
from .templating import render

CELL, SECONDARY_CELL = "mmc_cell", "secondary_mmc_cell"


def cell_modules(design: Design, names: Names = DEFAULT_NAMES) -> dict[str, str]:
    """The module of each side, by its prefix. A secondary has its own only if it must differ."""
    first = CellBuild.of(design.sides[0])
    sides = design.sides if design.converter.linked else ()
    return {side.prefix: names.own(CELL if CellBuild.of(side) == first else SECONDARY_CELL) for side in sides}


def cell_file_names(design: Design, names: Names = DEFAULT_NAMES) -> list[str]:
    modules = dict.fromkeys(cell_modules(design, names).values())
    return [f"{module}.v" for module in modules] + [names.own(f"{CELL}.pcf")] * bool(modules)


def cell_files(design: Design, names: Names = DEFAULT_NAMES) -> dict[str, str]:
    files = {}
    for side, module in zip(design.sides, cell_modules(design, names).values(), strict=False):
        if f"{module}.v" not in files:
            head = render("mmc_cell.v", design=design, module=module, build=CellBuild.of(side))
            files[f"{module}.v"] = head + renamed(cell_verilog(CellBuild.of(side)), CELL, module)
    return files | ({names.own(f"{CELL}.pcf"): render("mmc_cell.pcf", design=design)} if files else {})
