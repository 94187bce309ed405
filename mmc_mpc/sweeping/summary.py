"""A study's distributions and worst cases, as tables."""

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.transformer import SECONDARY

from ..metric_text import OUT_OF_REACH, RIPPLE_NOTE, RIPPLES, metric_of, metric_text, outcome_text
from ..tables import Table
from .result import Sweep, column_of

SUMMARISED = (
    *RIPPLES,
    "i_dc_h2_pct",
    "i_dc_h4_pct",
    "i_dc_distortion_pct",
    "v_sigma_deviation_pct",
    "cell_spread_pct",
    "power_error_pct",
)


_OF_A_TRANSFORMER = (
    *(
        prefix + key
        for key in ("i_dc_ripple_pct", "v_sigma_deviation_pct", "cell_spread_pct")
        for prefix in ("", SECONDARY)
    ),
    "power_error_pct",
    "i_magnetising_mean",
)


def summarised(result: Sweep) -> tuple[str, ...]:
    return SUMMARISED if len(result.converter.sides) == 1 else _OF_A_TRANSFORMER


def untripped(result: Sweep, column: str, law: str) -> Array:
    """A column's magnitudes, with NaN for each run that tripped."""
    tripped = [bool(row["tripped"]) for row in result.rows if row["law"] == law]
    return np.where(tripped, np.nan, abs(result.column(column, law)))


def summary_table(result: Sweep) -> Table:
    rows = []
    for key in summarised(result):
        for law in result.laws:
            values = untripped(result, key, law)
            values = values[np.isfinite(values)]
            quantiles = np.quantile(values, [0.5, 0.95, 1]).tolist() if values.size else [None] * 3
            label = metric_of(key).label if law == result.laws[0] else ""
            rows.append([label, law, *(metric_text(key, value) for value in quantiles)])
    note = f"{trips_text(result)} Figures are of the runs that did not trip. {RIPPLE_NOTE}"
    return Table("", ("metric", "law", "median", "95th percentile", "worst"), rows, note)


def trips_text(result: Sweep) -> str:
    return f"Trips: {_counts(result, 'tripped')}."


def reach_text(result: Sweep) -> str:
    """Empty unless a run has the flag ``out_of_reach``."""
    if not any(row.get("out_of_reach") for row in result.rows):
        return ""
    return f"Out of reach: {_counts(result, 'out_of_reach')}. {OUT_OF_REACH}"


def _counts(result: Sweep, key: str) -> str:
    runs = len(result.rows) // len(result.laws)
    counts = {law: sum(bool(row.get(key)) for row in result.rows if row["law"] == law) for law in result.laws}
    return "; ".join(f"{count} of {runs} with {law}" for law, count in counts.items())


def worst_table(result: Sweep) -> Table:
    worst = [result.worst(law) for law in result.laws]
    rows = [["draw", *(row["draw"] for row in worst)]]
    rows += [[t.name, *(t.text(row[column_of(t.name)]) for row in worst)] for t in result.tolerances]
    rows += [
        [metric_of(key).label, *(metric_text(key, row[key]) for row in worst)] for key in summarised(result)
    ]
    rows.append(["Reference", *("out of reach" if row.get("out_of_reach") else "in reach" for row in worst)])
    rows.append(["Outcome", *map(outcome_text, worst)])
    return Table("", ("", *result.laws), rows, "The earliest trip, or else the most ripple.")


def tolerance_table(result: Sweep) -> Table:
    rows = [(t.name, t.text(t.low), t.text(t.high)) for t in result.tolerances]
    note = (
        "A circuit value with no unit is a multiple of the converter file's. Of the real parts, only "
        "dead_time is told to the controller."
    )
    return Table("", ("varied", "from", "to"), rows, note)
