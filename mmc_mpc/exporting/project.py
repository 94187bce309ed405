"""Gathers the files of an export, and writes them."""

from pathlib import Path

from controller_dsp.description.reader import ConverterLike
from controller_dsp.errors import InputError
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout
from gateware.board.top import top_verilog
from gateware.board.uart import clocks_per_bit
from gateware.bus.register_map import register_map
from gateware.verilog.convert import core_verilog

from ..designs import LawLike, Settings, load_design
from ..output import PathLike, begins_with_mark, prepare_directory, set_aside, staged, write_text
from ..terminal import Progress
from .board_files import board_files, core_constraints, refuse_shoot_through
from .c_header import c_header
from .register_table import register_table
from .templating import render
from .vivado import build_bitstream

_OURS = "Written by mmc-mpc export"
_BOARD_FILES = {"top.v": _OURS, "top.xdc": _OURS, "top.tcl": _OURS, "pins.csv": "port,direction,package_pin,"}
_BUILT_BY_VIVADO = (
    "top.bit",
    "top_routed.dcp",
    *(f"top_{name}.rpt" for name in ("utilization", "io", "drc", "timing")),
)


def export(
    converter: ConverterLike = "mvdc",
    *,
    out: PathLike = "out/export",
    settings: Settings | None = None,
    law: LawLike | None = None,
    board: PathLike | None = None,
    build: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Write ``mmc_core.v``, its constraints, C header and register table into ``out``. Returns the paths.

    ``board`` is ``"skoll"`` or a board file. It adds ``top.v``, ``top.xdc``, ``top.tcl`` and ``pins.csv``.
    ``build`` then runs Vivado, which adds ``top.bit``.
    """
    if build and board is None:
        raise InputError("--build: a bitstream needs pins; add --board skoll, or a board file")
    report = progress or (lambda label, fraction: None)
    design = load_design(converter, settings, law)
    files = {"mmc_core.h": c_header(design), "registers.md": register_table(register_map(design).values())}
    files["mmc_core.xdc"] = core_constraints(design)
    if board is not None:
        refuse_shoot_through(design)
        description = load_board(board)
        pinout = Pinout(design, description)
        clocks_per_bit(design.timing.f_clk, description.baud)  # refuses before anything is written
        files |= board_files(design, description, pinout)
    directory = prepare_directory(out, [*files, "mmc_core.v", *([] if board is None else ["top.v"])])

    report("Writing Verilog (the first run also compiles Yosys)", 0)
    verilog = {"mmc_core.v": core_verilog(design)}
    if board is not None:
        report("Writing the board's top", 0.5)
        body = top_verilog(design, description, pinout.reset, pinout.heartbeat)
        verilog["top.v"] = render("top.v", design=design, board=description) + body
    with staged(directory) as stage:
        written = [
            directory / write_text(stage / name, text).name for name, text in (verilog | files).items()
        ]
        set_aside(_outdated(directory, verilog | files))
    if build:
        report(f"Running Vivado; follow it in {directory / 'vivado.log'}", 0)
        written.append(build_bitstream(directory))
    return written


def _outdated(directory: Path, new: dict[str, str]) -> list[Path]:
    """Earlier board files that this export does not replace, and what Vivado built from other ones."""
    old = [
        directory / name for name, mark in _BOARD_FILES.items() if begins_with_mark(directory / name, mark)
    ]
    if all(new.get(path.name) == path.read_text(encoding="utf-8", errors="replace") for path in old):
        return []
    return [path for path in old if path.name not in new] + [directory / name for name in _BUILT_BY_VIVADO]
