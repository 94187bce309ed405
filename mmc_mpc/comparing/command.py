from pathlib import Path
from typing import Annotated

import typer

from ..options import OutOption


def command(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="The --out folder of simulate.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An oscilloscope's CSV, or a board's capture.")
    ],
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="COLUMN=ARRAY", help="What a column measures. Repeatable."),
    ] = None,
    scales: Annotated[
        list[str] | None,
        typer.Option(
            "--scale", metavar="COLUMN=FACTOR", help="Multiplies a column, as for a probe. Repeatable."
        ),
    ] = None,
    shift: Annotated[
        str | None, typer.Option(metavar="TIME", help="To add to the file's times; by default it is found.")
    ] = None,
    out: OutOption = Path("out/compare"),
) -> None:
    """Lay a measurement over a run, find the time shift, and give the error.

    \b
    Examples:
      mmc-mpc compare out/simulate scope.csv --channel CH1=i_dc --channel CH2=i_ac --scale CH1=10
      mmc-mpc compare out/simulate out/board/capture.csv
    """
    from controller_dsp.errors import InputError
    from controller_dsp.quantities import format_quantity

    from ..terminal import print_table
    from .overlay import REPORT, compare

    def pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
        parts = [text.rpartition("=") for text in texts or []]
        if not all(column and value for column, _, value in parts) or len({part[0] for part in parts}) < len(
            parts
        ):
            raise InputError(f"{option}: give each column once, as in {example}")
        return {column: value for column, _, value in parts}

    named, factors = pairs("--channel", channels, "CH1=i_dc"), pairs("--scale", scales, "CH1=10")
    result = compare(run_folder, file, named, scales=factors, shift=shift, out=out)
    found, overlap = format_quantity(result.shift, "s", 6), format_quantity(result.overlap, "s")
    print(f"Adding {found} to the file's times lays {overlap} of it on the run.\n")
    print_table(result.table)
    print(f"Report: {out / REPORT}")
