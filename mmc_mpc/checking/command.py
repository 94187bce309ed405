import sys
from typing import Annotated

import typer

from ..options import ConverterArgument, LawOption, SetOption, settings_from
from . import TRIAL_TIME


def command(
    converter: ConverterArgument = "mvdc",
    assignments: SetOption = None,
    law: LawOption = None,
    trial_time: Annotated[
        float, typer.Option(metavar="SECONDS", help="Longer trials are shortened towards this; 0 skips them.")
    ] = TRIAL_TIME,
    full: Annotated[bool, typer.Option("--full", help="Print every table, and the verdict last.")] = False,
) -> None:
    """Validate a converter; analyse its stability, try to make it trip, and print the verdict.

    A warning names the cause and the key to change. Exits with 1 only if a run shows the loop unstable.

    \b
    Examples:
      mmc-mpc check mine.toml
      mmc-mpc check sst --full
      mmc-mpc check lab --set modulator.f_sw=10kHz
      mmc-mpc check lab --law paper --set sensors.delay=3us
    """
    from ..terminal import print_table
    from .analysis import check
    from .summary import key_figures

    result = check(converter, settings=settings_from(assignments, law), trial_time=trial_time)
    if full:
        for table in result.tables:
            print_table(table)
        print(result.verdict)
    else:
        print(result.verdict, end="\n\n")
        for table in [*result.tables[-1:] * bool(result.warning), key_figures(result)]:
            print_table(table)
        if not sys.stdout.isatty():  # a script takes the last line
            print(result.verdict)
    if result.unstable:
        raise typer.Exit(1)
