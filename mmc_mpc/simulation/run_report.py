"""The page that ``simulate`` writes."""

from pathlib import Path
from typing import Any

from controller_dsp.description.schema import unit_of
from controller_dsp.quantities import format_quantity
from sim.emulated.limits import left_out_text
from sim.metrics import Run
from sim.references import idle_keys
from sim.scenario import Event, Plant, Scenario, channel_unit
from sim.transformer_metrics import side_view

from ..checking.design_tables import design_tables
from ..metric_text import (
    RIPPLES,
    TRANSFORMER_METRICS,
    is_hollow,
    is_transformer,
    metric_of,
    metrics_tables,
    shown,
)
from ..report import Headline, Notice, Section, Table, write_report
from ..report.chart import Chart
from ..toml_text import toml_value
from . import plots
from .outcome_text import outcome
from .run_viewer import caption_of, viewer_of
from .story import has_a_story, story
from .stress_report import stress_section

HEADLINE = (*RIPPLES, "i_dc_h2_pct", "power", "v_sigma_deviation_pct", "cell_spread_pct")
TRANSFORMER_HEADLINE = (
    "i_dc_ripple_pct",
    "secondary_i_dc_ripple_pct",
    "power",
    "settling_time",
    "secondary_v_dc_mean",
    "i_magnetising_mean",
)
ENGINE_TEXT = {
    "rtl": "the exported Verilog, clock by clock",
    "fixed": "the bit-true model of the gateware",
    "float": "the floating-point reference",
}
EMULATED = "Played on a board's EMULATED power stage; nothing here is a measurement."


def write_run_report(run: Run, path: Path) -> None:
    design, metrics, duration = run.design, run.metrics, run.scenario.duration
    keys = TRANSFORMER_HEADLINE if design.secondary_cells else HEADLINE
    summary: list[Notice | Headline] = [
        *(Notice(*statement) for statement in outcome(run)),
        *(Notice(line, ok=False) for line in idle_keys(design, run.scenario)),
        Headline({_label(key, metrics): shown(key, metrics) for key in keys}),
    ]
    if emulated := run.engine == "emulator":
        ignored = left_out_text(design, run.scenario)
        summary += [Notice(f"{ignored}.", ok=False)] * bool(ignored)
    viewer = viewer_of(run)
    drawn = [Section("Course of the run", story(run))] if has_a_story(run) else []
    drawn += [Section("Waveforms", [caption_of(viewer, run), viewer])]
    if design.secondary_cells:
        drawn.append(Section("Transformer", [plots.transformer(run, *_close_up(run))]))
    titles = ("Primary", "Secondary") if design.secondary_cells else ("Details",)
    drawn += [Section(title, _of_a_side(side_view(run, k))) for k, title in enumerate(titles)]
    sections = [
        Section("", summary),
        *drawn,
        *([] if emulated else [stress_section(run)]),
        Section("Metrics", ["From the plant's true values, not from the sensors.", *metrics_tables(metrics)]),
        Section("Scenario", [_scenario_table(run.scenario)]),
        Section("Design", design_tables(design)),
    ]
    origin = EMULATED if emulated else f"Simulated on the {run.engine} engine: {ENGINE_TEXT[run.engine]}."
    subtitle = f"{origin} Scenario {run.scenario.name}, {format_quantity(duration, 's')}."
    loop = "in open loop" if metrics["regulating"] is None else f"the {design.law.name} law in closed loop"
    write_report(path, f"{design.converter.name}: {loop}", subtitle, sections)


def _label(key: str, metrics: dict[str, Any]) -> str:
    if is_transformer(metrics) and key in TRANSFORMER_METRICS:
        return TRANSFORMER_METRICS[key].label
    return metric_of(key).label


def _close_up(run: Run) -> tuple[str, float, float]:
    """A title, and the times between which the run is drawn in detail."""
    duration, period = run.scenario.duration, 1 / run.design.converter.modulator.f_ac
    if (trip := run.metrics["trip_time"]) is None:
        return "The last two AC periods", max(0, duration - 2 * period), duration
    return "Around the trip", max(0, trip - period / 2), min(max(0, trip) + period / 2, duration)


def _of_a_side(run: Run) -> list[Chart]:
    spectra = (
        plots.dc_spectra(run) if not is_hollow(run.metrics) and run.metrics["i_dc_h2_pct"] is not None else []
    )
    return [plots.waveforms(run, *_close_up(run)), *spectra, plots.cell_voltages(run)]


def _scenario_table(scenario: Scenario) -> Table:
    def given(part: Scenario | Event | Plant) -> str:
        values = part.model_dump(
            exclude_defaults=True, exclude={"name", "duration", "plant", "secondary_plant", "event", "at"}
        )
        texts = []
        for name, value in values.items():
            unit = unit_of(type(part).model_fields[name])
            if isinstance(part, Event) and name == "reading":
                unit = channel_unit(part.channel)
            if isinstance(value, dict):
                texts += [f"{name}.{cell} = {format_quantity(each, unit)}" for cell, each in value.items()]
            elif isinstance(value, float):
                texts.append(f"{name} = {format_quantity(value, unit)}")
            else:
                texts.append(f"{name} = {toml_value(value)}")
        return ", ".join(texts)

    rows = [
        ("plant", given(scenario.plant) or "as in the converter file"),
        ("start", given(scenario) or "rated power"),
    ]
    if secondary := given(getattr(scenario, "secondary_plant", Plant())):
        rows.insert(1, ("secondary's plant", secondary))
    rows += [(format_quantity(event.at, "s"), given(event)) for event in scenario.events]
    return Table("", (), [*rows, (format_quantity(scenario.duration, "s"), "end")])
