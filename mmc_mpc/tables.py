"""A table of text, which both the terminal and a report can show."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """Cells are shown with ``str`` and are never read as markup. ``header`` may be empty."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
