from pathlib import Path
from typing import Annotated

import typer

from ..options import ConverterArgument, EngineOption, OutOption, ScenarioOption, SetOption, settings_from


def command(
    converter: ConverterArgument = "mvdc",
    laws: Annotated[
        list[str] | None,
        typer.Option("--law", metavar="LAW", help="Repeat it to compare laws on the same draws."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH",
            help="A key of a scenario's plant, or power or dead_time. Repeatable; replaces "
            "the default set: L ±30%, C ±20%, cells spread by 10%, dead time ±25%, power from 50 to 100%.",
        ),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Random draws for each law.")] = 50,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")] = 0,
    grid: Annotated[
        int | None,
        typer.Option(metavar="LEVELS", help="A grid in place of random draws; 2 gives the corners."),
    ] = None,
    scenario: ScenarioOption = "default",
    engine: EngineOption = "float",
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this machine.")
    ] = None,
    assignments: SetOption = None,
    out: OutOption = Path("out/sweep"),
) -> None:
    """Run a tolerance study, and find the worst case.

    The same command goes on from where it was interrupted. Exits with 1 if any run trips.

    \b
    Examples:
      mmc-mpc sweep lab --law paper --law enhanced --draws 200
      mmc-mpc sweep mine.toml --grid 10 --vary power=10%:100%
      mmc-mpc sweep --grid 5 --vary l_dc=0.5:2 --vary dead_time=0:400ns
      mmc-mpc sweep --scenario real-parts --vary power=10%:100% --vary node_capacitance=1nF:4nF
    """
    from controller_dsp.errors import InputError

    from ..terminal import print_table, progress_display
    from .study import sweep
    from .summary import efficiency_table, summary_table, verdicts

    spans = {}
    for text in vary or []:
        name, equals, span = text.partition("=")
        if not equals:
            raise InputError(f"--vary {text}: write it as NAME=LOW:HIGH, such as l_dc=0.7:1.3")
        spans[name.strip()] = span
    try:
        with progress_display() as progress:
            result = sweep(
                converter,
                settings=settings_from(assignments),
                laws=laws or (),
                vary=spans or None,
                draws=draws,
                seed=seed,
                grid=grid,
                scenario=scenario,
                engine=engine,
                jobs=jobs,
                scheduler=scheduler,
                out=out,
                progress=progress,
            )
    except KeyboardInterrupt:
        typer.echo(f"Finished runs are kept in {out}. The same command goes on from there.", err=True)
        raise
    print(*(text for text, _ in verdicts(result)), "", sep="\n")
    print_table(summary_table(result))
    if efficiency := efficiency_table(result):
        print_table(efficiency)
    for law, replay in result.replays.items():
        print(f"Replay the worst case of {law}:\n  {replay}")
    print(f"Report: {out / 'report.html'}")
    if any(row["tripped"] for row in result.rows):
        raise typer.Exit(1)
