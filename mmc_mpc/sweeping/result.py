"""The rows of a study, and which of them is the worst."""

import csv
import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.converter import Converter

from ..metric_text import is_hollow
from .tolerances import Tolerance

Row = dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    """The result of :func:`sweep`.

    ``rows`` are those of ``sweep.csv``. ``replays`` holds the command that runs each built-in law's worst
    case again, if the study had an ``out`` folder.
    """

    converter: Converter
    laws: list[str]
    tolerances: list[Tolerance]
    rows: list[Row]
    replays: dict[str, str] = field(default_factory=dict)
    duration_to_judge: float = 0.0
    """The least duration of the scenario with which a run is not too short."""

    def column(self, name: str, law: str | None = None) -> Array:
        """A numeric column, for one law or for all. NaN stands where a metric is undefined."""
        return np.array([row[name] for row in self.rows if law in (None, row["law"])], dtype=float)

    def worst(self, law: str) -> Row:
        """The earliest trip; else a run that ended off or far from its reference; else the most ripple."""

        def badness(row: Row) -> tuple[int, float]:
            if row["tripped"]:
                return 2, -(row["trip_time"] or 0)
            ripple = max(row.get(key) or 0 for key in ("i_dc_ripple_pct", "secondary_i_dc_ripple_pct"))
            return is_hollow(row), ripple

        return max((row for row in self.rows if row["law"] == law), key=badness)


def column_of(tolerance: str) -> str:
    """The column of a tolerance. The metric ``power`` is what the load really took."""
    return "power_ref" if tolerance == "power" else tolerance


def csv_text(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(
        [_plain(value) if isinstance(value, str) else value for value in row.values()] for row in rows
    )
    return text.getvalue()


def _plain(text: str) -> str:
    """One line that no spreadsheet takes for a formula, even one that splits cells at semicolons."""
    line = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    return re.sub(r"""(^|;)(?=[\s"]*[=+\-@])""", r"\1'", line)
