"""Gathers the files of an export, and writes them."""

from pathlib import Path

from controller_dsp.description.reader import ConverterLike
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout, emulated_pinout
from gateware.board.top import top_verilog
from gateware.board.uart import clocks_per_bit
from gateware.bus.register_map import register_map
from gateware.verilog.convert import core_verilog
from gateware.verilog.rename import renamed
from sim.emulated.board import emulated_verilog
from sim.emulated.stage import first_stage

from ..designs import LawLike, Settings, load_design
from ..output import PathLike, prepare_directory, set_aside, staged, write_text
from ..terminal import Progress
from .board_files import board_files, core_constraints, refuse_shoot_through
from .c_header import c_header, defined_in
from .cell_files import cell_file_names, cell_files
from .folder import outdated, refuse_collisions
from .names import DEFAULT_NAME, Names
from .register_table import register_table
from .templating import render
from .vivado import build_bitstream


def export(
    converter: ConverterLike = "mvdc",
    *,
    out: PathLike = "out/export",
    settings: Settings | None = None,
    law: LawLike | None = None,
    board: PathLike | None = None,
    build: bool = False,
    progress: Progress | None = None,
    name: str = DEFAULT_NAME,
    emulate: bool = False,
) -> list[Path]:
    """Write ``mmc_core.v``, its constraints, C header and register table into ``out``. Returns the paths.

    ``board`` is ``"skoll"`` or a board file. It adds ``top.v``, ``top.xdc``, ``top.tcl`` and ``pins.csv``.
    ``build`` then runs Vivado, which adds ``top.bit``. Links add ``mmc_cell.v`` and ``mmc_cell.pcf``.
    With ``emulate``, the top has the emulator in place of a power stage, and holds every gate pin off.

    Another ``name`` lets several cores share a design and a folder. It takes the place of ``mmc_core`` in the
    modules and the files, and of ``mmc`` in the header. The other files, and ``top``, get it in front.
    """
    if build and board is None:
        raise InputError("--build: a bitstream needs pins; add --board skoll, or a board file")
    if emulate and board is None:
        raise InputError(
            "--emulate: the emulator is part of a board's top; add --board skoll, or a board file"
        )
    names = Names(name)
    report = progress or (lambda label, fraction: None)
    design = load_design(converter, settings, law)
    header = _distinct_header(design, names)
    files = {f"{name}.h": header, names.own("registers.md"): register_table(register_map(design).values())}
    files[f"{name}.xdc"] = core_constraints(design, names)
    if emulate:
        first_stage(design).words()  # refuses before anything is written
    elif board is not None or design.converter.linked:
        refuse_shoot_through(design)
    if board is not None:
        description = load_board(board)
        pinout = (emulated_pinout if emulate else Pinout)(design, description)
        clocks_per_bit(design.timing.f_clk, description.baud)  # refuses before anything is written
        files |= board_files(design, description, pinout, names)
    planned = [*files, f"{name}.v", *([] if board is None else [f"{names.top}.v"])]
    planned += cell_file_names(design, names)
    directory = prepare_directory(out, planned)
    refuse_collisions(directory, names, header, planned)

    report("Writing Verilog (the first run also compiles Yosys)", 0)
    verilog = {f"{name}.v": _named_core(design, names)} | cell_files(design, names)
    if board is not None:
        report("Writing the board's top", 0.5)
        if emulate:
            body = emulated_verilog(design, description, pinout.reset, {pin.port for pin in pinout.pins})
        else:
            body = top_verilog(design, description, pinout.reset, pinout.heartbeat)
        head = render("top.v", design=design, names=names, board=description, emulated=emulate)
        verilog[f"{names.top}.v"] = head + renamed(body, "top", names.top)
    with staged(directory) as stage:
        written = [
            directory / write_text(stage / file, text).name for file, text in (verilog | files).items()
        ]
        set_aside(outdated(directory, names, verilog | files))
    if build:
        report(f"Running Vivado; follow it in {directory / names.own('vivado.log')}", 0)
        written.append(build_bitstream(directory, names))
    return written


def _distinct_header(design: Design, names: Names) -> str:
    """Refuses a name such as ``mmc_trip``, whose TIME_LOW would be the default's TRIP_TIME_LOW."""
    header = c_header(design, names)
    if not names.is_default and (shared := defined_in(header) & defined_in(c_header(design))):
        raise InputError(
            f"--name: {names.core!r} would define {min(shared)}, as {DEFAULT_NAME}.h does; choose another"
        )
    return header


def _named_core(design: Design, names: Names) -> str:
    verilog = renamed(core_verilog(design), DEFAULT_NAME, names.core)
    return verilog.replace("; registers.md has", f"; {names.own('registers.md')} has", 1)
