"""``mmc-mpc export``."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import ConverterArgument, LawOption, OutOption, SetOption, settings_from
from .names import DEFAULT_NAME


def command(
    converter: ConverterArgument = "mvdc",
    board: Annotated[
        str | None, typer.Option("--board", metavar="NAME", help="skoll, or the path of a board file.")
    ] = None,
    build: Annotated[bool, typer.Option("--build", help="Run Vivado to a bitstream. Needs --board.")] = False,
    assignments: SetOption = None,
    law: LawOption = None,
    out: OutOption = Path("out/export"),
    name: Annotated[
        str,
        typer.Option(
            "--name", metavar="NAME", help="Of the module, its files and its macros, for several in a design."
        ),
    ] = DEFAULT_NAME,
    emulate: Annotated[
        bool, typer.Option("--emulate", help="Put an emulated power stage in the top. Needs --board.")
    ] = False,
) -> None:
    """Write the core as Verilog with its C header, or a whole Vivado build for a board.

    \b
    Examples:
      mmc-mpc export lab                   mmc_core.v, .xdc and .h, registers.md
      mmc-mpc export lab --name left       left.v, .xdc and .h, left_registers.md
      mmc-mpc export lab --board skoll     also top.v, top.xdc, top.tcl, pins.csv
      mmc-mpc export --board my.toml --build    also top.bit, from Vivado
      mmc-mpc export --board skoll --emulate    a top that needs no wire but USB
    """
    from ..terminal import progress_display
    from .project import export

    with progress_display() as progress:
        settings = settings_from(assignments, law)
        written = export(
            converter,
            out=out,
            settings=settings,
            board=board,
            build=build,
            progress=progress,
            name=name,
            emulate=emulate,
        )
    for path in written:
        print(path)
