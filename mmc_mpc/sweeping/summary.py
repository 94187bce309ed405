"""A study's distributions and worst cases, as tables."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.quantities import format_floor

from ..metric_text import (
    EFFICIENCY,
    FAR_OFF_PCT,
    RIPPLE_NOTE,
    RIPPLES,
    is_hollow,
    metric_of,
    metric_text,
    reach_reason,
    shown,
    trip_text,
)
from ..tables import Table
from .result import Row, Sweep, column_of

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


def without_figures(result: Sweep, law: str) -> list[bool]:
    """For each run, whether it tripped or ended off or far from its reference."""
    return [bool(row["tripped"]) or is_hollow(row) for row in result.rows if row["law"] == law]


def while_running(result: Sweep, column: str, law: str) -> Array:
    """A column's magnitudes, with NaN for each run that gave no figures."""
    return np.where(without_figures(result, law), np.nan, abs(result.column(column, law)))


def summary_table(result: Sweep) -> Table:
    rows = []
    for key in summarised(result):
        for law in result.laws:
            values = while_running(result, key, law)
            values = values[np.isfinite(values)]
            quantiles = np.quantile(values, [0.5, 0.95, 1]).tolist() if values.size else [None] * 3
            label = metric_of(key).label if law == result.laws[0] else ""
            rows.append([label, law, *(metric_text(key, value) for value in quantiles)])
    note = (
        f"Figures are of the runs that ended running, within {FAR_OFF_PCT}% of their reference. {RIPPLE_NOTE}"
    )
    return Table("", ("metric", "law", "median", "95th percentile", "worst"), rows, note)


def verdicts(result: Sweep) -> list[tuple[str, bool]]:
    """How the runs ended, as sentences. Each says whether it is good news."""
    rows = result.rows
    counted = {
        "Regulating": lambda row: row["regulating"],
        "In open loop": lambda row: row["regulating"] is None,
        "Trips": lambda row: row["tripped"],
    }
    labels = [label for label, test in counted.items() if label != "In open loop" or any(map(test, rows))]
    first = " ".join(f"{label}: {_counts(result, counted[label])}." for label in labels)
    lines = [(first, not any(row["tripped"] or row["regulating"] is False for row in rows))]

    def add(label: str, test: Callable[[Row], object], remark: str = "") -> None:
        if any(map(test, rows)):
            lines.append((f"{label}: {_counts(result, test)}. {remark}".strip(), False))

    for state in sorted({row["state"] for row in rows} - {"run", "fault"}):
        add(f"Ended in the state {state}", partial(_ended_in, state))
    add(
        f"Over {FAR_OFF_PCT}% from the reference",
        lambda row: row["state"] == "run" and is_hollow(row),
        "The figures leave those runs out.",
    )
    add("A command was ignored", itemgetter("commands_ignored"))
    longer = f"Raise the scenario's duration to {format_floor(result.duration_to_judge, 's')} or more."
    add("Too short to judge", itemgetter("too_short"), longer)
    add("Out of reach", itemgetter("out_of_reach"), reach_reason(rows[0]))
    return lines


def _ended_in(state: str, row: Row) -> bool:
    return bool(row["state"] == state)


def _counts(result: Sweep, test: Callable[[Row], object]) -> str:
    runs = len(result.rows) // len(result.laws)
    counts = {law: sum(bool(test(row)) for row in result.rows if row["law"] == law) for law in result.laws}
    return "; ".join(f"{count} of {runs} with {law}" for law, count in counts.items())


def _outcome(row: Row) -> str:
    if row["tripped"]:
        return f"TRIPPED{trip_text(row)}"
    if row["state"] != "run":
        return f"NOT REGULATING: ended in the state {row['state']}"
    return {True: "regulating", False: "NOT REGULATING", None: "open loop"}[row["regulating"]]


def worst_table(result: Sweep) -> Table:
    worst = [result.worst(law) for law in result.laws]
    rows = [["draw", *(row["draw"] for row in worst)]]
    rows += [[t.name, *(t.text(row[column_of(t.name)]) for row in worst)] for t in result.tolerances]
    rows += [[metric_of(key).label, *(shown(key, row) for row in worst)] for key in summarised(result)]
    rows.append(["Reference", *("out of reach" if row.get("out_of_reach") else "in reach" for row in worst)])
    rows.append(["Outcome", *map(_outcome, worst)])
    return Table(
        "",
        ("", *result.laws),
        rows,
        "The earliest trip; or else one that ended off or far from its reference; or else the most ripple.",
    )


def varies_power(result: Sweep) -> bool:
    return any(t.name == "power" and t.low < t.high for t in result.tolerances)


def efficiency_table(result: Sweep) -> Table | None:
    """If only the power is varied."""
    if [t.name for t in result.tolerances if t.low < t.high] != ["power"]:
        return None
    rows = [
        (row["law"], metric_text("power", row["power_ref"]), *(shown(key, row) for key in EFFICIENCY))
        for row in sorted(result.rows, key=itemgetter("law", "power_ref"))
    ]
    return Table("", ("law", "power", "efficiency", "losses"), rows)


def tolerance_table(result: Sweep) -> Table:
    rows = [(t.name, t.text(t.low), t.text(t.high)) for t in result.tolerances]
    note = (
        "A circuit value with no unit is a multiple of the converter file's. Of the real parts, only "
        "dead_time is told to the controller."
    )
    return Table("", ("varied", "from", "to"), rows, note)
