"""The power that the secondary's DC side asks for: a reference's, or what holds its bus."""

import math
from dataclasses import dataclass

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
STIFFEST = 64  # per unit; more would turn the sensor's noise into ripple
BUS_FILTER_PERIODS = 1 / 16
CHARGING_CURRENT = 0.3  # per unit, into the bus and the cells together
LARGEST_ERROR, HELD_BACK = 1 / 4, 1 / 8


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
        return self.options.kp_bus or min(wanted, STIFFEST / self.circuit.z_base)

    @property
    def ki(self) -> float:
        given = self.options.ki_bus
        return BUS_CORNER * self.kp / self.capacitance if given is None else given

    @property
    def charging_time(self) -> float:
        """From zero to v_dc."""
        c = self.circuit
        return max(c.z_base * (self.c_bus + c.c_eq) / CHARGING_CURRENT, 1.25 * charging_time(c))

    def for_power(self, g: Graph, s: Signals, reference: Node, modelled: Node) -> Node:
        loss = g.state("loss", LARGEST_LOSS)
        missing = g.clip(modelled + s.i_dc * s.v_dc, -1, 1)
        loss.update(g.select(s.active, loss + (missing - loss) * self.lag(LOSS_PERIODS), 0))
        return reference + loss

    def for_voltage(
        self, g: Graph, s: Signals, reference: Node, holding: Node, modelled: Node, held_back: Node
    ) -> Node:
        """Unless ``holding``, the demand and V* follow what is, so that the loop takes over smoothly.

        ``held_back`` is what the last demand lacked. Neither the integral nor a rising V* adds to it.
        """
        assert s.v_dc_sample is not None
        bus = g.state("bus", 2, initial=1)
        change = g.clip(s.v_dc_sample - bus, -LARGEST_ERROR / 4, LARGEST_ERROR / 4)
        bus.update(bus + change * self.lag(BUS_FILTER_PERIODS))
        slew = round_to_bits(self.timing.t_sample / self.charging_time, 8)
        target = g.state("bus_target", 2, initial=1, resolution=slew / 256)
        lacking = held_back > HELD_BACK
        step = g.clip(reference - target, -slew, g.select(lacking, 0, slew))
        target.update(g.select(holding, target + step, bus))
        proportional = g.clip(target - bus, -LARGEST_ERROR, LARGEST_ERROR) * s.gains["kp_bus"]
        proportional = g.previous(g.clip(proportional, -4, 4))
        integral = g.state("bus_integral", 2)
        winding_up = g.select(proportional > 0, lacking, held_back < -HELD_BACK)
        grown = g.clip(
            integral + g.select(winding_up, 0, proportional) * s.gains["ki_bus"], -OVERLOAD, OVERLOAD
        )
        integral.update(g.select(holding, grown, modelled))
        return integral + proportional
