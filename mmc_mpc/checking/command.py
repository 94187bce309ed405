from typing import Annotated

import typer

from ..options import ConverterArgument, LawOption, SetOption, settings_from
from . import TRIAL_TIME


def command(
    converter: ConverterArgument = "mvdc",
    assignments: SetOption = None,
    law: LawOption = None,
    trial_time: Annotated[
        float, typer.Option(metavar="SECONDS", help="About the most to spend on trial runs; 0 skips them.")
    ] = TRIAL_TIME,
) -> None:
    """Validate a converter; print its gains, limits and stability, and try to make it trip.

    A warning names the cause and the key to change. Exits with 1 only if the closed loop is unstable.

    \b
    Examples:
      mmc-mpc check mine.toml
      mmc-mpc check lab --set modulator.f_sw=10kHz
      mmc-mpc check lab --law paper --set sensors.delay=3us
    """
    from ..terminal import print_table
    from .analysis import check

    result = check(converter, settings=settings_from(assignments, law), trial_time=trial_time)
    for table in result.tables:
        print_table(table)
    print(result.verdict)
    if result.stability.stable is False:
        raise typer.Exit(1)
