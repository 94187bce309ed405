"""The quantities of a converter on which every part of the limiter rests, in SI units."""

import math
from dataclasses import dataclass

from ...description.converter import Circuit, Converter
from ...graph import Graph, Node
from ...port_formats import TRIP_LEVEL
from ...timing import Timing

STIFFEST = 1 / 4  # per unit; the duties have no room for more, however large the inductance is


@dataclass(frozen=True)
class Scales:
    converter: Converter
    timing: Timing
    synchronous: bool = False
    """The law can time an answer to the kick of a reversal. Any other gets less room."""

    @property
    def circuit(self) -> Circuit:
        return self.converter.circuit

    @property
    def i_dc_max(self) -> float:
        return self.converter.limits["i_dc_max"]

    @property
    def delay(self) -> float:
        """From the middle of a measurement to the middle of the duty that answers it."""
        return self.timing.measuring_delay + self.timing.acting_delay

    @property
    def t_approach(self) -> float:
        """T_a. The modulator may deliver a whole slot's volt-seconds at once, so it is no shorter."""
        c = self.circuit
        return max(2 * self.timing.t_half_slot, self.delay, c.l_dc_loop / (STIFFEST * c.z_base))

    @property
    def stiffness(self) -> float:
        """K, per unit: the voltage that moves i_dc by 1 in T_a, or in a slot that arrives all at once."""
        c = self.circuit
        steadily = c.r_dc_loop / -math.expm1(-c.r_dc_loop * self.t_approach / c.l_dc_loop)
        return min(steadily, c.l_dc_loop / (2 * self.timing.t_half_slot)) / c.z_base

    @property
    def cell_current(self) -> float:
        """What one cell too many or too few in each leg does to i_dc in a half slot."""
        return self.circuit.v_cell * self.timing.t_half_slot / self.circuit.l_dc_loop

    @property
    def usual_push(self) -> float:
        """The most of d_ac v_Δ / V_dc in a steady state: (13) has its peak at d_ac² = 1/2."""
        return self.timing.t_half_period / (8 * self.circuit.c_eq * self.circuit.r_ac_loop)

    @property
    def dead_share(self) -> float:
        """The dead time, as a part of T_a."""
        return self.timing.dead_time / self.timing.f_clk / self.t_approach

    def trip_level(self, g: Graph, channel: str, factor: float) -> Node:
        """``factor`` times the trip level in force, per unit."""
        scale = self.converter.ranges[channel] / self.circuit.i_base
        part = self.converter.limits[f"{channel}_max"] / self.converter.ranges[channel]
        return g.input(f"{channel}_max", TRIP_LEVEL, initial=part) * (factor * scale)
