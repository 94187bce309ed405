"""A transformer's arrays and figures, from those of its sides. `docs/reference/results.md` defines each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design

from .metrics import Run, settled_after, trailing_mean, window_rows
from .scenario import Scenario
from .side_record import SideResult
from .transformer_scenario import TransformerScenario

SETTLED = 0.01  # of rated power, or of the bus's reference
_COMMON_ARRAYS = ("t", "t_cell", "running", "load_power")
_COMMON_METRICS = ("power", "power_error_pct", "out_of_reach", "tripped", "trip_channel", "trip_time")


def joined(
    design: Design, scenario: Scenario, sides: Sequence[SideResult]
) -> tuple[dict[str, Any], dict[str, Any]]:
    assert design.rating and isinstance(scenario, TransformerScenario)
    (primary, secondary), turns = sides, design.rating.turns[1]
    arrays = primary.arrays | _renamed(secondary.arrays, _COMMON_ARRAYS)
    arrays |= {name: secondary.arrays[name] for name in ("load_power", "out_of_reach")}
    arrays["source_power"] = -primary.arrays["load_power"]
    arrays["i_magnetising"] = arrays["i_ac"] + arrays["secondary_i_ac"] / turns

    metrics = primary.metrics | _renamed(secondary.metrics, _COMMON_METRICS)
    metrics |= {name: secondary.metrics[name] for name in ("power", "out_of_reach")}
    metrics["tripped"] = primary.metrics["tripped"] or secondary.metrics["tripped"]
    step = 2 * secondary.measured["t"][0]
    magnetising = primary.measured["i_ac"] + secondary.measured["i_ac"] / turns
    metrics["i_magnetising_mean"] = float(magnetising[-window_rows(design, len(magnetising), step) :].mean())
    metrics["i_magnetising_peak"] = float(abs(magnetising).max())
    return arrays, metrics | _tracking(design, scenario, secondary, step)


def side_view(run: Run, side: int) -> Run:
    """One side of a run, under the names that a single converter's has."""
    design, prefix = run.design.alone(side), run.design.sides[side].prefix
    own = {name: prefix + name for name in run.waveforms if prefix + name in run.waveforms}
    metrics = {name: run.metrics.get(prefix + name, value) for name, value in run.metrics.items()}
    return replace(run, design=design, waveforms=run.waveforms.renamed(own), metrics=metrics)


def _renamed(values: dict[str, Any], common: Sequence[str]) -> dict[str, Any]:
    return {SECONDARY + name: value for name, value in values.items() if name not in common}


def _tracking(
    design: Design, scenario: TransformerScenario, secondary: SideResult, step: float
) -> dict[str, Any]:
    """How well the power or the bus follows its reference, from the last event on."""
    side, waves = design.alone(1), secondary.measured
    since = scenario.events[-1].at if scenario.events else 0.0
    first = min(int(since / step + 1e-6), len(waves["t"]) - 1)
    window = slice(-window_rows(side, len(waves["t"]), step), None)
    figures: dict[str, Any] = {"secondary_v_dc_mean": float(waves["v_dc"][window].mean())}
    if scenario.last("mode", scenario.first_mode) == "voltage":
        error = waves["v_dc"] / scenario.last("v_dc_ref", side.circuit.v_dc) - 1
        watched = error[first:] if scenario.events else error[window]
        figures |= {"power_error_pct": None, "secondary_v_dc_deviation_pct": float(100 * abs(watched).max())}
    else:
        rated, reference = design.circuit.power, scenario.last("power", design.circuit.power)
        # Over a half period, which leaves out the ripple that has figures of its own.
        error = (trailing_mean(waves["load_power"], design.timing.t_half_period / step) - reference) / rated
        missed = 100 * (secondary.metrics["power"] - reference) / rated
        figures |= {"power_error_pct": missed, "secondary_v_dc_deviation_pct": None}
    rows = settled_after(abs(error[first:]) <= SETTLED, -window.start)
    return figures | {"settling_time": None if rows is None else float(rows * step)}
