"""The power that the secondary's DC side asks for: a reference's, or what holds its bus."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..description.converter import OVERLOAD
from ..description.transformer import SstOptions
from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part
from ..number_format import round_to_bits
from ..skeleton.soft_start import charging_time

LOSS_PERIODS = 1
LARGEST_LOSS = 1 / 4  # per unit
BUS_BANDWIDTH, BUS_CORNER = 1 / 6, 1 / 4  # of ω, and of that
STIFFEST = 64  # per unit
BUS_NOISE = 4  # times what another gain may put on i_dc, as the winding's current follows only slowly
BUS_FILTER_PERIODS = 1 / 16
CHARGING_CURRENT = 0.3  # per unit, into the bus and the cells together
ABOVE_THE_CELLS = 1 / 32  # per unit
RECOVERY_PERIODS = 8  # of a bus that is below its cells
LARGEST_ERROR, HELD_BACK = 1 / 4, 1 / 8


class Holding(NamedTuple):
    """What the loop on the bus is told."""

    reference: Node
    holding: Node
    """Flag. While it is clear, the demand and V* follow what is, so that the loop takes over smoothly."""
    modelled: Node
    held_back: Node
    """What the last demand lacked. Neither the integral nor a rising V* adds to it."""
    at_limit: Node
    """Flag. V* then comes down with the bus, which so returns without overshoot."""


@dataclass(frozen=True)
class BusDemand(Part):
    """Per unit, with the power p that the winding's model delivers::

        power mode:    P* + loss          loss += α (p + v_dc i_dc − loss)
        voltage mode:  kp (1 + ki / s) (V* − v_dc)

    V* moves to the reference no faster than the bus and the cells may charge.
    """

    c_bus: float
    options: SstOptions

    @property
    def capacitance(self) -> float:
        """The cells follow the bus, but more slowly than the loop acts."""
        return self.c_bus + self.circuit.c_eq / 2

    @property
    def kp(self) -> float:
        """In amperes for each volt."""
        wanted = BUS_BANDWIDTH * 2 * math.pi / self.t_period * self.capacitance
        quiet = self.noise.most_to_current(self.noise.over("v_dc", 2 * BUS_FILTER_PERIODS * self.t_period))
        return self.options.kp_bus or min(wanted, BUS_NOISE * quiet, STIFFEST / self.circuit.z_base)

    @property
    def ki(self) -> float:
        given = self.options.ki_bus
        return BUS_CORNER * self.kp / self.capacitance if given is None else given

    @property
    def lead(self) -> float:
        """How far V* may be above a bus that is pulled down: enough to ask for any current."""
        return 2 / (self.kp * self.circuit.z_base)

    @property
    def charging_time(self) -> float:
        """From zero to v_dc."""
        c = self.circuit
        return max(c.z_base * (self.c_bus + c.c_eq) / CHARGING_CURRENT, 1.25 * charging_time(c))

    @property
    def slew(self) -> float:
        """Of V* in a sample."""
        return round_to_bits(self.timing.t_sample / self.charging_time, 8)

    def loss(self, g: Graph, missing: Node, running: Node) -> Node:
        """The mean of what the winding's model delivers and the bus does not get."""
        loss = g.state("loss", LARGEST_LOSS)
        loss.update(g.select(running, loss + (g.clip(missing, -1, 1) - loss) * self.lag(LOSS_PERIODS), 0))
        return loss

    def for_voltage(self, g: Graph, s: Signals, given: Holding) -> Node:
        (reference, holding, modelled, held_back, at_limit), slew = given, self.slew
        assert s.v_dc_sample is not None
        bus = g.state("bus", 2, initial=1)
        change = g.clip(s.v_dc_sample - bus, -LARGEST_ERROR / 4, LARGEST_ERROR / 4)
        bus.update(bus + change * self.lag(BUS_FILTER_PERIODS))
        target = g.state("bus_target", 2, initial=1, resolution=slew / 256)
        lacking = held_back > HELD_BACK
        to_the_cells = g.maximum((s.v_sigma - target) * self.lag(RECOVERY_PERIODS), slew)
        step = g.clip(reference - target, -slew, g.select(lacking, 0, to_the_cells))
        highest = g.select(at_limit, g.minimum(bus + self.lead, s.v_sigma + ABOVE_THE_CELLS), 2)
        target.update(g.select(holding, g.minimum(target + step, highest), bus))
        proportional = g.clip(target - bus, -LARGEST_ERROR, LARGEST_ERROR) * s.gains["kp_bus"]
        proportional = g.previous(g.clip(proportional, -4, 4))
        integral = g.state("bus_integral", 2)
        winding_up = g.select(proportional > 0, lacking, held_back < -HELD_BACK)
        grown = g.clip(
            integral + g.select(winding_up, 0, proportional) * s.gains["ki_bus"], -OVERLOAD, OVERLOAD
        )
        integral.update(g.select(holding, grown, modelled))
        return integral + proportional
