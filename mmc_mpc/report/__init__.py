"""One self-contained HTML page from tables, charts and matplotlib figures."""

from ..tables import Table
from .figures import COLOURS, REFERENCE, new_figure
from .page import Code, Headline, Notice, Plot, Section, write_report

__all__ = [
    "COLOURS",
    "REFERENCE",
    "Code",
    "Headline",
    "Notice",
    "Plot",
    "Section",
    "Table",
    "new_figure",
    "write_report",
]
