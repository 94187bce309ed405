from pathlib import Path

import typer

from ..options import EngineOption, OutOption


def command(engine: EngineOption = "rtl", out: OutOption = Path("out/reproduce")) -> None:
    """Redo the paper's figures and Table II, with its values beside ours.

    The rtl engine first compiles four cores, which takes minutes; fixed takes seconds. Exits with 1 if a run
    that should have held trips.

    \b
    Examples:
      mmc-mpc reproduce
      mmc-mpc reproduce --engine fixed
    """
    from ..terminal import print_table, progress_display
    from .study import reproduce
    from .tables import claims_table, table_ii

    with progress_display() as progress:
        result = reproduce(engine=engine, out=out, progress=progress)
    print_table(table_ii(result.runs))
    print_table(claims_table(result.claims, explained=False))
    print(f"Report: {out / 'report.html'}")
    if result.tripped:
        print(f"TRIPPED: {', '.join(result.tripped)}.")
        raise typer.Exit(1)
