"""What each switch and capacitor carries over the window, and what is lost. See `native/stress.hpp`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.switch import device_of
from controller_dsp.side_design import SideDesign

from .bench import Bench
from .compiler import parameter_text

# As StressMeter lays them out.
_FLOW = [("charge", float), ("square", float), ("peak", float)]
_SWITCH = [*_FLOW, ("hard_edges", float), ("soft_edges", float), ("conduction", float), ("switching", float)]
_CELL = np.dtype([("switch", _SWITCH, 2), ("capacitor", _FLOW), ("v_max", float), ("v_min", float)])
_ENERGIES = ("taken_in", "cable", "drops", "leaks", "nodes", "i_ac_squared")
_WHOLE = np.dtype([*((name, float) for name in _ENERGIES), ("arms", _FLOW, 4)])

LOSSES = ("loss_conduction", "loss_switching", "loss_arms", "loss_cells", "loss_cable", "loss_winding")
NO_POWER = 1e-3  # of rated


class Stress(NamedTuple):
    arrays: dict[str, Array]
    metrics: dict[str, float | None]
    taken_in: float
    """The mean power from this side's bus."""


_FIGURES = ("i_arm_rms", "i_arm_peak", "i_switch_rms", "i_capacitor_rms", "v_cell_ripple", "hard_edges_pct")
UNMETERED = Stress({}, dict.fromkeys((*_FIGURES, *LOSSES)), math.nan)


def start_metering(bench: Bench, side: SideDesign, index: int) -> None:
    switch = side.converter.switch
    tables = device_of(switch)._asdict() if switch else {}
    parameters = {
        f"{name}.{part}": values for name, table in tables.items() for part, values in table._asdict().items()
    }
    bench.call("meter_stress", parameter_text(parameters), index)


def metered(
    bench: Bench, side: SideDesign, index: int, seconds: float, hardware: Mapping[str, Any]
) -> Stress:
    """Of the ``seconds`` since :func:`start_metering`."""
    cells = bench.take("stress_cells", _CELL, index).reshape(4, -1)
    whole, switches = bench.take("stress_whole", _WHOLE, index)[0], np.moveaxis(cells["switch"], -1, 0)
    arrays = {
        **_currents("switch", switches, seconds),
        **{f"switch_{name}": switches[name].astype(np.int64) for name in ("hard_edges", "soft_edges")},
        **_currents("capacitor", cells["capacitor"], seconds),
        "capacitor_v_ripple": cells["v_max"] - cells["v_min"],
        "capacitor_v_peak": cells["v_max"].copy(),
    }
    arms, hard = _currents("arm", whole["arms"], seconds), switches["hard_edges"].sum()
    edges = hard + switches["soft_edges"].sum()
    figures = {
        "i_arm_rms": arms["arm_i_rms"].max(),
        "i_arm_peak": arms["arm_i_peak"].max(),
        "i_switch_rms": arrays["switch_i_rms"].max(),
        "i_capacitor_rms": arrays["capacitor_i_rms"].max(),
        "v_cell_ripple": arrays["capacitor_v_ripple"].max(),
        "hard_edges_pct": 100 * hard / edges if edges else math.nan,
    }
    in_arms = hardware[side.prefix + "r_arm"] * whole["arms"]["square"].sum()
    energies = {"conduction": math.nan, "switching": math.nan, "arms": in_arms + whole["drops"]}
    if side.converter.switch:
        # The plant has the switches in r_arm and in its drops.
        energies = {name: switches[name].sum() for name in ("conduction", "switching")}
        arrays |= {f"switch_loss_{name}": switches[name] / seconds for name in energies}
        energies["arms"] = max(in_arms - energies["conduction"], 0)
    energies |= {"cells": whole["leaks"] + whole["nodes"], "cable": whole["cable"]}
    if "l_mutual" in hardware:
        energies["winding"] = hardware[side.prefix + "r_ac"] * whole["i_ac_squared"]
    figures |= {f"loss_{name}": energy / seconds for name, energy in energies.items()}
    metrics = {name: float(value) if math.isfinite(value) else None for name, value in figures.items()}
    return Stress(arrays, metrics, float(whole["taken_in"]) / seconds)


def _currents(part: str, flows: Any, seconds: float) -> dict[str, Array]:
    return {
        f"{part}_i_rms": np.sqrt(flows["square"] / seconds),
        f"{part}_i_mean": flows["charge"] / seconds,
        f"{part}_i_peak": flows["peak"].copy(),
    }


def efficiency(sides: Sequence[Stress], load_power: float, rated: float) -> dict[str, float | None]:
    """The power in is what comes out and what is lost, so a change of stored energy is no loss."""
    if sides[0] is UNMETERED:
        return dict.fromkeys(("loss_total", "efficiency_pct"))
    out = load_power if len(sides) == 1 else max(-side.taken_in for side in sides)
    lost = sum(side.metrics.get(name) or 0 for side in sides for name in LOSSES)
    return {
        "loss_total": lost,
        "efficiency_pct": 100 * out / (out + lost) if out > NO_POWER * rated else None,
    }
