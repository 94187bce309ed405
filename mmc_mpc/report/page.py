"""The blocks of a report, and the page that holds them. All text is escaped."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from ..output import PathLike, write_text
from ..tables import Table
from .chart import Chart
from .viewer import Viewer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    title: str
    figure: "Figure"
    caption: str = ""

    def data_uri(self) -> str:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=125, facecolor="white")
        return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


@dataclass(frozen=True)
class Headline:
    """The few figures that a reader wants first, as ``{label: value}``."""

    values: dict[str, str]


@dataclass(frozen=True)
class Notice:
    """A verdict. ``ok=False`` shows it as a warning."""

    text: str
    ok: bool = True


@dataclass(frozen=True)
class Code:
    """A command or a file, to be copied."""

    text: str


Block = str | Table | Plot | Chart | Viewer | Headline | Notice | Code


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. A string is a paragraph. An empty title gives no heading."""

    title: str
    blocks: Sequence[Block]


def write_report(path: PathLike, title: str, subtitle: str, sections: Sequence[Section]) -> Path:
    """Write the page atomically. It loads nothing from anywhere else."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html")
    drawn = any(isinstance(block, Chart | Viewer) for section in sections for block in section.blocks)
    page = template.render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=version("mmc-mpc"),
        plotly=_plotly() if drawn else "",
    )
    return write_text(path, page)


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())
