"""How metrics are named and rounded for people. `docs/files.md` defines them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller_dsp.quantities import format_quantity

from .tables import Table


class Metric(NamedTuple):
    label: str
    unit: str


METRICS = {
    "power": Metric("Power in the load", "W"),
    "i_dc_mean": Metric("Mean of i_dc", "A"),
    "i_ac_rms": Metric("RMS of i_ac", "A"),
    "i_dc_h2_pct": Metric("2ω in i_dc", "%"),
    "i_dc_h4_pct": Metric("4ω in i_dc", "%"),
    "i_dc_distortion_pct": Metric("Distortion of i_dc", "%"),
    "v_sigma_deviation_pct": Metric("Deviation of vΣ", "%"),
    "cell_spread_pct": Metric("Spread of the cells", "%"),
    "tripped": Metric("Trip", ""),
}
HEADLINE = ("i_dc_h2_pct", "i_dc_h4_pct", "i_dc_distortion_pct", "v_sigma_deviation_pct", "cell_spread_pct")


def metric_text(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return "none" if value is None else str(value)
    if not math.isfinite(value):
        return "undefined"
    unit = METRICS[key].unit if key in METRICS else ""
    return f"{value:.3g} %" if unit == "%" else format_quantity(value, unit)


def metrics_table(metrics: Mapping[str, Any], title: str = "") -> Table:
    rows = [
        (METRICS[key].label if key in METRICS else "", metric_text(key, value), key)
        for key, value in metrics.items()
    ]
    return Table(title, ("metric", "value", "key in metrics.json"), rows)
