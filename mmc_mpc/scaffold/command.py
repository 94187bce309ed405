from pathlib import Path
from typing import Annotated

import typer

from ..options import LawOption, SetOption, settings_from


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write. It must not exist yet.")],
    source: Annotated[
        str, typer.Option("--from", metavar="CONVERTER", help="The converter whose values to start from.")
    ] = "mvdc",
    assignments: SetOption = None,
    law: LawOption = None,
) -> None:
    """Write a commented converter file.

    \b
    Examples:
      mmc-mpc new mine.toml
      mmc-mpc new bench.toml --from lab --set circuit.cells_per_arm=6
    """
    from ..terminal import shell_command
    from .converter_file import new

    path = new(file, source, settings=settings_from(assignments, law))
    print(f"Wrote {path}. Edit it, then run: {shell_command('check', path)}")
