"""The dozen figures that `check` prints unless it is asked for all."""

import math
from collections.abc import Iterator

from controller_dsp.averaged_model import operating_point
from controller_dsp.design import Design
from controller_dsp.quantities import format_quantity as si
from controller_dsp.side_design import SideDesign

from ..tables import Table
from .analysis import Check
from .playing import engine_for

Row = tuple[str, str]


def key_figures(result: Check) -> Table:
    design = result.design
    rows = [*_power(design), *_sides(design), *_margins(result)]
    if engine_for(design) == "float":
        rows.append(("gateware", "none: this law runs only in floating point"))
    if result.ripple_pct:
        ripples = " | ".join(f"{ripple:.2g}%" for ripple in result.ripple_pct)
        rows.append(("ripple on real parts", f"{ripples}, mostly from {result.ripple_source}"))
    if result.nearest_trip:
        rows.append(("nearest to a trip", result.nearest_trip))
    title = f"{design.converter.name}, under the {design.law.name} law"
    if design.secondary_cells:
        title += ". Pairs are primary | secondary"
    return Table(title, (), rows, "--full adds every gain, number format, stability case and trial.")


def _power(design: Design) -> Iterator[Row]:
    c = design.circuit
    if not design.rating:
        yield "power", f"{si(c.power, 'W')} rated; v_dc allows at most {si(c.max_power, 'W')}"
        yield "d_ac at rated power", f"{operating_point(c, c.power).d_ac:.3f}"
        return
    rating = design.rating
    usual, least = (
        rating.reach((pick(rating.sides[0]), pick(rating.sides[1])))
        for pick in (lambda side: side.circuit.v_dc, lambda side: side.limits["v_dc_min"])
    )
    yield (
        "power",
        f"{si(c.power, 'W')} rated; at most {si(usual, 'W', 3)}, or {si(least, 'W', 3)} at v_dc_min",
    )
    yield (
        "winding",
        f"{si(rating.v_winding, 'V')}; reverses in {si(rating.reversal * rating.t_half_period, 's', 3)}",
    )
    yield (
        "i_magnetising",
        f"{si(rating.i_magnetising, 'A')} peak; trips at {si(rating.i_magnetising_max, 'A')}",
    )


def _sides(design: Design) -> Iterator[Row]:
    def channel(side: SideDesign, name: str, unit: str) -> str:
        limits = side.converter.limits
        ends = [si(limits[key], unit) for key in (f"{name}_min", f"{name}_max") if key in limits]
        return f"{si(side.converter.ratings[name], unit)}; trips at {' and '.join(ends)}"

    for name, unit in (("v_dc", "V"), ("v_cell", "V"), ("i_dc", "A"), ("i_ac", "A")):
        yield name, " | ".join(channel(side, name, unit) for side in design.sides)
    yield (
        "carriers",
        " | ".join(f"{side.cells} at {si(side.timing.f_carrier, 'Hz')}" for side in design.sides),
    )
    timing = design.timing
    yield (
        "sampling",
        f"{si(1 / timing.t_sample, 'Hz')}; a measurement lags by {si(timing.measuring_delay, 's', 3)}",
    )
    yield "dead time", si(timing.dead_time / timing.f_clk, "s")


def _margins(result: Check) -> Iterator[Row]:
    cases = [case for case in result.stability.cases if not case.holds_in_a_run]
    for title, name in (("gain margin", "gain_margin_db"), ("delay margin", "delay_margin")) if cases else ():
        worst = min(
            cases, key=lambda case: -math.inf if math.isnan(margin := getattr(case, name)) else margin
        )
        yield title, f"{worst.describe()[title]}, at {worst.name}"
    if overruled := [case.name for case in result.stability.cases if case.holds_in_a_run]:
        yield "no margin known", f"at {' and '.join(overruled)}, where a run is steady"
