"""The page that ``simulate`` writes."""

from pathlib import Path

from controller_dsp.quantities import format_quantity
from controller_dsp.toml_files import unit_of
from sim.metrics import Run
from sim.ripple import band_edge
from sim.scenario import Event, Plant, Scenario, channel_unit

from ..checking.design_tables import design_tables
from ..metric_text import METRICS, RIPPLES, limiter_text, metric_text, metrics_table, outcome_text, reach_text
from ..report import Headline, Notice, Plot, Section, Table, write_report
from ..toml_text import toml_value
from . import plots

HEADLINE = (*RIPPLES, "i_dc_h2_pct", "power", "v_sigma_deviation_pct", "cell_spread_pct")
ENGINE_TEXT = {
    "rtl": "the exported Verilog, clock by clock",
    "fixed": "the bit-true model of the gateware",
    "float": "the floating-point reference",
}


def write_run_report(run: Run, path: Path) -> None:
    design, metrics, duration = run.design, run.metrics, run.scenario.duration
    period = 1 / design.converter.modulator.f_ac
    summary: list[Notice | Headline] = [
        Notice(outcome_text(metrics), ok=not metrics["tripped"]),
        Headline({METRICS[key].label: metric_text(key, metrics[key]) for key in HEADLINE}),
    ]
    summary[1:1] = [Notice(text, ok=False) for text in (reach_text(metrics), limiter_text(metrics)) if text]

    marks = "Dotted lines mark events, and a red line marks a trip."
    if run.waveforms["out_of_reach"].any():
        marks += " Where d_ac is shaded, the duties had no room for the reference."
    if run.waveforms["limiting"].any():
        marks += " Where d_dc is shaded, the limiter held a duty back."
    waveforms = [Plot("The whole run", plots.waveforms(run, 0, duration), marks)]
    if metrics["trip_time"] is None:
        last = plots.waveforms(run, max(0, duration - 2 * period), duration)
        waveforms.append(Plot("The last two AC periods", last))
    else:
        moment = max(0, metrics["trip_time"])
        around = plots.waveforms(run, max(0, moment - period / 2), min(moment + period / 2, duration))
        waveforms.append(Plot("Around the trip", around))
    if metrics["i_dc_distortion_pct"] is not None:
        window = (
            f"Peak amplitudes over the last {metrics['window_periods']} AC periods. The ripple counts "
            f"everything up to N·f_sw / 2, {format_quantity(band_edge(design), 'Hz')}."
        )
        waveforms.append(Plot("Spectrum of the DC current", plots.dc_spectrum(run), window))
    waveforms.append(Plot("Cell voltages", plots.cell_voltages(run)))

    sections = [
        Section("", summary),
        Section("Waveforms", waveforms),
        Section("Metrics", ["From the plant's true values, not from the sensors.", metrics_table(metrics)]),
        Section("Scenario", [_scenario_table(run.scenario)]),
        Section("Design", design_tables(design)),
    ]
    subtitle = (
        f"Simulated on the {run.engine} engine: {ENGINE_TEXT[run.engine]}. "
        f"Scenario {run.scenario.name}, {format_quantity(duration, 's')}."
    )
    write_report(
        path, f"{design.converter.name}: the {design.law.name} law in closed loop", subtitle, sections
    )


def _scenario_table(scenario: Scenario) -> Table:
    def given(part: Scenario | Event | Plant) -> str:
        values = part.model_dump(exclude_defaults=True, exclude={"name", "duration", "plant", "event", "at"})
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
    rows += [(format_quantity(event.at, "s"), given(event)) for event in scenario.events]
    return Table("", (), [*rows, (format_quantity(scenario.duration, "s"), "end")])
