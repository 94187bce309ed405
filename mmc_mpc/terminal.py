"""What commands print: results on standard output, progress and problems on standard error."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .tables import Table

Progress = Callable[[str, float], None]
"""Called with the name of the present stage, and the part of it that is done, from 0 to 1."""


def shell_command(*arguments: object) -> str:
    """An ``mmc-mpc`` command line that a user can paste."""
    return shlex.join(["mmc-mpc", *map(str, arguments)])


def print_table(table: Table) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    # A pipe has no width, and wrapped cells would defeat grep.
    width = None if sys.stdout.isatty() else 240
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    grid = Grid(box=box.SIMPLE_HEAD, show_header=bool(table.header), show_edge=False, header_style="dim")
    for heading in table.header or [""] * max(map(len, table.rows), default=0):
        grid.add_column(heading, overflow="fold")
    for row in table.rows:
        grid.add_row(*map(str, row))
    if table.title:
        console.print(table.title, style="bold")
    if table.rows:
        console.print(grid)
    if table.note:
        console.print(table.note, style="dim")
    console.print()


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal. In a log, one line for each stage."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task, stage = bar.add_task("Starting", total=None), ""

    def show(label: str, fraction: float) -> None:
        nonlocal stage, task
        if label != stage:
            stage = label
            bar.remove_task(task)
            task = bar.add_task(label, total=None)
            if not console.is_terminal:
                print(label, file=sys.stderr, flush=True)
        if fraction:  # until then the bar pulses, as it does for a stage of unknown length
            bar.update(task, total=1, completed=fraction)

    with bar:
        yield show
