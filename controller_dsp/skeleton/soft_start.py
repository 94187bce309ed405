"""The reference of v_Σ, which slews from the cells' own voltage to V_dc."""

from typing import NamedTuple

from ..description.converter import Circuit
from ..graph import Graph, Node
from ..laws.base import Gating, Law, Signals
from ..number_format import round_to_bits
from .measuring import half_period_step, largest

SOFT_START_CURRENT = 0.15  # per unit, into the capacitors, and twice that while they are drained
SLOW_FOLLOWING = 32  # half periods in which v_Σ* follows V_dc inside a law's `source_band`
FOLLOWED_WITHIN = 2.0**-13  # per unit
CHARGED_WITHIN = 0.004


class Source(NamedTuple):
    v_dc: Node
    v_sigma_ref: Node
    inverse_ref: Node


def charging_time(c: Circuit) -> float:
    """Of the cells, from zero."""
    return c.c_eq * c.z_base / SOFT_START_CURRENT


def follow_v_dc(g: Graph, law: Law, gating: Gating, measured: dict[str, Node]) -> Source:
    c, alpha, sample = law.circuit, half_period_step(law), measured["v_dc_sample"]
    v_dc = g.bounded("v_dc", largest(law, "v_dc"), initial=1, resolution=FOLLOWED_WITHIN * alpha)
    # The clip leaves the multiplier more of the difference's low bits, which a law would integrate.
    v_dc.update(v_dc + g.clip(sample - v_dc, -1, 1) * g.select(gating.enabled, alpha, 0.25))

    slew = round_to_bits(law.timing.t_sample / charging_time(c), 8)
    least = min(slew / 256, FOLLOWED_WITHIN * alpha / SLOW_FOLLOWING)
    v_ref = g.state("v_sigma_ref", 2, initial=1, resolution=least)
    step = v_dc - v_ref
    if law.source_band:
        # Following ripple on the source would draw the cells' charging current from it.
        inside = g.clip(step, -law.source_band, law.source_band)
        reach = law.source_band + slew / alpha
        # As a difference, in which the two products' truncations cancel.
        step = g.clip(step, -reach, reach) * g.select(gating.steady, alpha, 1)
        step -= inside * g.select(gating.steady, alpha - alpha / SLOW_FOLLOWING, 0)
    moved = g.select(
        gating.enabled,
        v_ref + g.clip(step, -slew - gating.draining * slew, slew),
        measured["v_sigma"],
    )
    v_ref.update(g.clip(moved, 0.375, 1.5))

    # One Newton step each sample. The bounds keep it inside its region of convergence.
    inverse = g.state("inverse_ref", 4, initial=1)
    residual = g.clip(1 - v_ref * inverse, -0.5, 0.5)
    inverse.update(g.clip(inverse + residual * inverse, 0.5, 3))
    return Source(v_dc, v_ref, inverse)


def is_charged(s: Signals) -> Node:
    return abs(s.v_dc - s.v_sigma_ref) < CHARGED_WITHIN
