"""How metrics are named and rounded for people. `docs/reference/results.md` defines them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.quantities import format_ceiling, format_quantity

from .tables import Table


class Metric(NamedTuple):
    label: str
    unit: str


METRICS = {
    "i_dc_ripple_pct": Metric("Ripple of i_dc", "%"),
    "i_dc_total_ripple_pct": Metric("Total ripple of i_dc", "%"),
    "power": Metric("Power in the load", "W"),
    "power_error_pct": Metric("Error of the power", "%"),
    "i_dc_mean": Metric("Mean of i_dc", "A"),
    "i_ac_rms": Metric("RMS of i_ac", "A"),
    "i_dc_h2_pct": Metric("2ω in i_dc", "%"),
    "i_dc_h4_pct": Metric("4ω in i_dc", "%"),
    "i_dc_distortion_pct": Metric("Distortion of i_dc", "%"),
    "v_sigma_deviation_pct": Metric("Deviation of v_Σ", "%"),
    "cell_spread_pct": Metric("Spread of the cells", "%"),
    "settling_periods": Metric("AC periods until 2ω is under 1%", ""),
    "i_dc_peak": Metric("Peak of i_dc", "A"),
    "i_ac_peak": Metric("Peak of i_ac", "A"),
    "v_cell_max": Metric("Highest cell voltage", "V"),
    "v_cell_min": Metric("Lowest cell voltage", "V"),
}
STRESS = {
    "i_arm_rms": Metric("RMS current of an arm", "A"),
    "i_arm_peak": Metric("Peak current of an arm", "A"),
    "i_switch_rms": Metric("RMS current of a switch", "A"),
    "i_capacitor_rms": Metric("RMS current of a capacitor", "A"),
    "v_cell_ripple": Metric("Ripple of a cell, peak to peak", "V"),
    "hard_edges_pct": Metric("Edges that are hard", "%"),
}
LOSSES = {
    "loss_conduction": Metric("Switches, conducting", "W"),
    "loss_switching": Metric("Switches, switching", "W"),
    "loss_arms": Metric("The rest of the arms", "W"),
    "loss_cells": Metric("Nodes and leaks", "W"),
    "loss_cable": Metric("DC cable", "W"),
    "loss_winding": Metric("Winding", "W"),
}
EFFICIENCY = {"efficiency_pct": Metric("Efficiency", "%"), "loss_total": Metric("All losses", "W")}
_OF_A_SIDE = METRICS | STRESS | LOSSES
# A transformer's. It has the others once for each side.
TRANSFORMER_METRICS = {
    "power": Metric("Power into the secondary's DC side", "W"),
    "power_error_pct": Metric("Error of the power, over rated", "%"),
    "settling_time": Metric("Settled within 1% after", "s"),
    "secondary_v_dc_mean": Metric("The secondary's bus", "V"),
    "secondary_v_dc_deviation_pct": Metric("Deviation of that bus", "%"),
    "i_magnetising_mean": Metric("Mean magnetising current", "A"),
    "i_magnetising_peak": Metric("Peak magnetising current", "A"),
}
BRIEFLY = 0.02  # of a run
RIPPLES = ("i_dc_ripple_pct", "i_dc_total_ripple_pct")
FAR_OFF_PCT = 50
ROUNDING = 1e-9  # what is left of a current that has died away
_OF_A_RUNNING_CONVERTER = (
    *RIPPLES,
    *("i_dc_h2_pct", "i_dc_h4_pct", "i_dc_distortion_pct", "settling_periods", "settling_time"),
)
RIPPLE_NOTE = (
    "Ripple is RMS up to N·f_sw / 2, over the rated i_dc. Total ripple has the switching ripple too."
)
OUT_OF_REACH = "The duties had no room for the reference, so the load got less power than was asked for."
AT_CURRENT_LIMIT = "The winding's current was at its limit, so less power passed than was asked for."


def is_transformer(metrics: Mapping[str, Any]) -> bool:
    return "i_magnetising_mean" in metrics


def metric_of(key: str) -> Metric:
    if key.startswith(SECONDARY) and (own := _OF_A_SIDE.get(key.removeprefix(SECONDARY))):
        return Metric(f"{own.label}, secondary", own.unit)
    return _OF_A_SIDE.get(key) or EFFICIENCY.get(key) or TRANSFORMER_METRICS[key]


def metric_text(key: str, value: float | None) -> str:
    if value is None:
        return "n/a"
    if key == "efficiency_pct":
        return f"{value:.2f}%"
    if metric_of(key).unit == "%":
        return f"{value:.0f}%" if abs(value) >= 100 else f"{value:.3g}%" if abs(value) >= 1e-3 else "0.000%"
    return format_quantity(value if abs(value) > ROUNDING else 0, metric_of(key).unit)


def is_hollow(metrics: Mapping[str, Any]) -> bool:
    """Whether the run ended with the converter off, or nowhere near its reference. Its ripple is no merit."""
    miss = metrics.get("power_error_pct") or metrics.get("secondary_v_dc_deviation_pct") or 0
    far_off = metrics.get("regulating") is False and abs(miss) > FAR_OFF_PCT
    return far_off or metrics.get("state", "run") != "run"


def shown(key: str, metrics: Mapping[str, Any]) -> str:
    """A run's metric, unless it has no meaning for that run."""
    hidden = key.removeprefix(SECONDARY) in _OF_A_RUNNING_CONVERTER and is_hollow(metrics)
    return metric_text(key, None if hidden else metrics[key])


def metrics_table(metrics: Mapping[str, Any]) -> Table:
    rows = [
        (metric.label, shown(key, metrics), key) for key, metric in (METRICS | STRESS | EFFICIENCY).items()
    ]
    return Table("", ("metric", "value", "key in metrics.json"), rows, RIPPLE_NOTE)


def metrics_tables(metrics: Mapping[str, Any]) -> list[Table]:
    """:func:`metrics_table`, or a transformer's two."""
    if not is_transformer(metrics):
        return [metrics_table(metrics)]
    whole = [
        (metric.label, shown(key, metrics), key) for key, metric in (TRANSFORMER_METRICS | EFFICIENCY).items()
    ]
    sides = [
        (metric.label, shown(key, metrics), shown(SECONDARY + key, metrics), key)
        for key, metric in (METRICS | STRESS).items()
        if key not in TRANSFORMER_METRICS
    ]
    note = f"The secondary's keys begin with {SECONDARY}. {RIPPLE_NOTE}"
    return [
        Table("", ("metric", "value", "key in metrics.json"), whole),
        Table("", ("metric", "primary", "secondary", "key"), sides, note),
    ]


def reach_reason(metrics: Mapping[str, Any]) -> str:
    return AT_CURRENT_LIMIT if is_transformer(metrics) else OUT_OF_REACH


def reach_text(metrics: Mapping[str, Any]) -> str:
    """Empty unless the flag ``out_of_reach`` is set."""
    if not metrics.get("out_of_reach"):
        return ""
    when = f"OUT OF REACH within the last {metrics['window_periods']} AC periods."
    return f"{when} {reach_reason(metrics)} {_reach_advice(metrics)}".rstrip()


def _reach_advice(metrics: Mapping[str, Any]) -> str:
    """With the duties at their limit, a resistor's power goes with the square of v_dc."""
    got = 1 + (metrics.get("power_error_pct") or 0) / 100
    if is_transformer(metrics) or metrics.get("state", "run") != "run" or not 0 < got < 1:
        return ""
    rise = math.ceil(100 * (got**-0.5 - 1))
    return f"Ask for less than {format_ceiling(metrics['power'], 'W')}, or raise v_dc by {rise}% or more."


def limiter_text(metrics: Mapping[str, Any], duration: float = 0.0) -> str:
    """Empty unless the limiter acted. A winding's duty also meets its bound briefly in a healthy start."""
    longest = max(metrics.get(name) or 0 for name in ("limited_time", "secondary_limited_time"))
    if longest <= BRIEFLY * duration * is_transformer(metrics):
        return ""
    seconds = format_quantity(longest, "s")
    return (
        f"LIMITED: for {seconds} in all, a duty was held back to keep the currents inside their trip levels."
    )


def trip_text(trip: Mapping[str, Any]) -> str:
    channel = f" on {trip['trip_channel']}" if trip["trip_channel"] else ""
    when = "" if trip["trip_time"] is None else f" at {format_quantity(trip['trip_time'], 's', 6)}"
    return f"{when}: {trip['tripped']}{channel}"
