"""The sensor check behind a winding."""

from dataclasses import dataclass

from ..description.converter import Converter, ripple_volt_seconds
from ..graph import Graph, Node
from ..laws.base import Signals
from ..skeleton.sensor_check import I_AC, I_DC, SensorCheck

ALIASED_SHARE = 1 / 16  # of the ripple, which reads as DC where no two samples are averaged
UNSEEN_DRIFT = 0.02  # of v_dc


@dataclass(frozen=True)
class WindingCheck(SensorCheck):
    """No resistor takes the ripple's power, and the two sides may pass it either way.

    The two windings' currents must agree. If they do, the suspect is i_dc.
    """

    @property
    def floor(self) -> float:
        aliased = ALIASED_SHARE * worst_ripple(self.converter) if self.timing.averaged_samples == 1 else 0
        return super().floor + self.losses + aliased

    def _ripple_power(self, s: Signals) -> float:
        return 0.0

    def _liar(self, g: Graph, d_ac: Node, supplied: Node, taken: Node) -> Node:
        return g.select((g.inputs | g.outputs)["link_currents_differ"], I_AC, I_DC)


class BusCheck(WindingCheck):
    """A law that holds its own bus follows a stuck sensor blindly, so that must be found far sooner."""

    def _drifted(self, g: Graph, s: Signals, unexplained: Node) -> Node:
        """A capacitor's code moves with every change of load. While it rests, so must the loop's voltages."""
        code, before = g.inputs["v_dc_code"], g.state("bias_at_last_change", 1)
        rests = g.inputs["voltage_mode"] & ~(abs(code - g.previous(code)) > 0)
        before.update(g.select(rests & s.active, before, unexplained))
        return super()._drifted(g, s, unexplained) | (abs(unexplained - before) > UNSEEN_DRIFT)


def worst_ripple(converter: Converter) -> float:
    """The switching ripple of i_dc, per unit."""
    c = converter.circuit
    return ripple_volt_seconds(converter) / (c.l_dc_loop * c.i_base)
