"""A report's section on what each device carries, and where the power is lost."""

from collections.abc import Iterator

import numpy as np

from controller_dsp.description.converter import ARMS
from controller_dsp.quantities import format_quantity
from sim.metrics import Run
from sim.scenario import cell_names
from sim.transformer_metrics import side_view

from ..metric_text import LOSSES, metric_of, metric_text
from ..report import COLOURS, Section, Table
from ..report.chart import Axes, Chart, Line
from ..report.page import Block

BAR_LENGTH, BAR_PIXELS = 40, 900
SWITCHES = ("insert", "bypass")
_OF_A_DEVICE = {
    "switch_loss": ("Loss of a switch", "W"),
    "switch_i_rms": ("RMS current of a switch", "A"),
    "switch_i_peak": ("Peak current of a switch", "A"),
    "switch_hard_edges": ("Hard edges of a switch", ""),
    "capacitor_i_rms": ("RMS current of a capacitor", "A"),
    "capacitor_v_ripple": ("Ripple of a capacitor, peak to peak", "V"),
    "capacitor_v_peak": ("Highest voltage of a capacitor", "V"),
}


def stress_section(run: Run) -> Section:
    blocks: list[Block] = [loss_table(run)]
    for index in range(len(run.design.sides)):
        view, of = (
            side_view(run, index),
            ("", " of the primary", " of the secondary")[index + bool(run.design.rating)],
        )
        blocks += [_worst_table(view, f"The worst devices{of}"), _by_device(view, f"Each device{of}")]
    return Section("Stress and losses", blocks)


def loss_table(run: Run) -> Table:
    metrics, keys = run.metrics, [side.prefix + key for side in run.design.sides for key in LOSSES]
    total = metrics["loss_total"]
    shares = {key: metrics[key] / total for key in keys if total and metrics.get(key)}
    rows = [
        (
            metric_of(key).label,
            metric_text(key, metrics[key]),
            f"{share:.0%}",
            "█" * round(BAR_LENGTH * share),
        )
        for key, share in sorted(shares.items(), key=lambda item: -item[1])
    ]
    note = (
        "The transformer's iron and the capacitors lose nothing here."
        if run.design.rating
        else "The capacitors lose nothing here."
    )
    if not all(side.converter.switch for side in run.design.sides):
        note += (
            " Without [switch] in the converter file, switches lose only what r_arm and the plant give them."
        )
    efficiency, lost = (metric_text(key, metrics[key]) for key in ("efficiency_pct", "loss_total"))
    return Table(f"Efficiency {efficiency}, with {lost} lost", ("where", "loss", "share", ""), rows, note)


def _by_name(run: Run) -> dict[str, np.ndarray]:
    w = run.waveforms
    values = {name: w[name] for name in _OF_A_DEVICE if name in w}
    if run.design.converter.switch:
        return {"switch_loss": w["switch_loss_conduction"] + w["switch_loss_switching"], **values}
    return values


def _worst_table(run: Run, title: str) -> Table:
    cells, rows = cell_names(run.design.cells), []
    for name, values in _by_name(run).items():
        (label, unit), (kind, cell) = _OF_A_DEVICE[name], divmod(int(values.argmax()), len(cells))
        where = cells[cell] + f", {SWITCHES[kind]}" * name.startswith("switch")
        rows.append((label, format_quantity(values.max(), unit), where, format_quantity(values.mean(), unit)))
    note = f"Over the last {run.metrics['window_periods']} AC periods."
    return Table(title, ("", "worst", "cell", "mean of all"), rows, note)


def _by_device(run: Run, title: str) -> Chart:
    count, values = 4 * run.design.cells, _by_name(run)

    def bars(name: str) -> Iterator[Line]:
        kinds = SWITCHES if name.startswith("switch") else ("",)
        for index, (kind, heights) in enumerate(
            zip(kinds, values[name].reshape(len(kinds), -1), strict=True)
        ):
            x = np.arange(1, count + 1) + 0.4 * index - 0.2 * (len(kinds) - 1)
            ends = np.column_stack(np.broadcast_arrays(0, heights, np.nan)).ravel()
            yield Line(
                kind, np.repeat(x, 3), ends, COLOURS[index if kind else 2], min(0.35 * BAR_PIXELS / count, 20)
            )

    titles = {
        "switch_loss": "switch loss (W)",
        "switch_i_rms": "switch RMS (A)",
        "capacitor_i_rms": "capacitor RMS (A)",
    }
    axes = [Axes(label, list(bars(name))) for name, label in titles.items() if name in values]
    arms = [((k + 0.5) * count / 4 + 0.5, arm.upper()) for k, arm in enumerate(ARMS)]
    borders = [(k * count / 4 + 0.5, "#8a929c") for k in (1, 2, 3)]
    return Chart(title, axes, "cell, arm by arm", (0.4, count + 0.6), borders, labels=arms)
