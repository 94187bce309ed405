"""``mmc-mpc synth``."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import ConverterArgument, LawOption, OutOption, SetOption, settings_from


def command(
    converter: ConverterArgument = "mvdc",
    assignments: SetOption = None,
    law: LawOption = None,
    route: Annotated[
        bool, typer.Option("--route", help="Also place and route on an ECP5. Can take over an hour.")
    ] = False,
    out: OutOption = Path("out/synth"),
) -> None:
    """Synthesise the core for the 7-series, and report its area, logic delay and latency.

    \b
    Examples:
      mmc-mpc synth
      mmc-mpc synth lab --law paper
      mmc-mpc synth mine.toml --route
      mmc-mpc synth lab --set gates.signals=link    also mmc_cell.bin, for an iCE40
    """
    from ..terminal import print_table, progress_display
    from .summary import area_table, speed_table
    from .synthesise import RESULT_FILE, synth

    with progress_display() as progress:
        result = synth(
            converter, settings=settings_from(assignments, law), out=out, route=route, progress=progress
        )
    print_table(area_table(result))
    print_table(speed_table(result))
    print(f"Wrote {out / RESULT_FILE}" + ", and the cells' bitstream beside it" * bool(result.cell_mhz))
