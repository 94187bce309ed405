import typer

from ..options import ConverterArgument, LawOption, SetOption, settings_from


def command(
    converter: ConverterArgument = "mvdc", assignments: SetOption = None, law: LawOption = None
) -> None:
    """Validate a converter; print its gains, limits and stability.

    Exits with 1 if the closed loop is unstable.

    \b
    Examples:
      mmc-mpc check mine.toml
      mmc-mpc check lab --law paper --set sensors.delay=3us
    """
    from ..terminal import print_table
    from .analysis import check

    result = check(converter, settings=settings_from(assignments, law))
    for table in result.tables:
        print_table(table)
    print(result.stability.verdict)
    if result.stability.stable is False:
        raise typer.Exit(1)
