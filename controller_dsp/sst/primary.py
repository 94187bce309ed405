"""The primary holds the winding's current, and watches the iron."""

from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Gain, Law, Signals
from ..number_format import FLAG, Format, frac_for
from ..port_formats import MEASUREMENT, SETTING_BITS
from ..quantities import format_quantity
from ..skeleton.terminal import Setting
from .current_loop import Asked, CurrentLoop
from .links import TO_PRIMARY, to_secondary
from .magnetising import Magnetising
from .winding import Drive, Winding
from .winding_reference import regulate

STATUS = {"saturating": FLAG, "i_magnetising_mean": MEASUREMENT}


class Primary(Winding):
    index = 0

    def __init__(self, law: Law, rating: Rating) -> None:
        super().__init__(law, rating)
        c, most = law.circuit, 4 * self.rated
        self.loop = CurrentLoop(law.converter, law.timing, rating)
        self.core = Magnetising(law.converter, law.timing, rating)
        self.receives, self.sends = TO_PRIMARY, {**self.sends, **to_secondary(law.timing), **STATUS}
        level = Gain(rating.i_magnetising_max, "A", c.i_base, "Trip level, referred to the primary")
        format = Format.covering(0, most, frac_for(0, most, SETTING_BITS + 1))
        self.settings = {"i_magnetising_max": Setting(level, format, floating=True)}
        doc = "Virtual resistance of the winding's loop"
        law.gains["r_ac_virtual"] = Gain(self.loop.bandwidth * rating.l_loop, "ohm", c.z_base, doc)

    def derived(self) -> dict[str, str]:
        return {
            "bandwidth of the winding's current": format_quantity(self.loop.bandwidth, "rad/s", 3),
            "blind after a reversal": format_quantity(self.loop.blind_time, "s", 3),
        }

    def drive(self, g: Graph, s: Signals, room: Node, written: Node) -> Drive:
        given = g.inputs
        asked = Asked(
            given["link_current"], given["link_v_winding"], given["link_rectifying"], self.doubted(g)
        )
        correction, shift = (CurrentLoop.regulate if g.fixed else regulate)(self.loop, g, s, asked)
        core = self.core.watch(g, s, given["link_i_ac"], given["i_magnetising_max"])
        self.send(g, saturating=core.saturating, i_magnetising_mean=core.mean)
        self.send(g, link_room=room, link_bias=core.bias, link_currents_differ=core.differing)
        self.send(g, link_shift=shift * 0.5 + 0.5, shift=0.25 - shift * 0.5)
        voltage = asked.voltage + asked.current * (self.rating.r_loop / self.circuit.z_base)
        return Drive(asked.current, voltage, correction, self._ramped(g, written, asked.voltage))

    def _ramped(self, g: Graph, written: Node, otherwise: Node) -> Node:
        """As fast as the secondary's voltage, so that equal voltages stay equal on the way."""
        ramped, rise = g.state("written_voltage", 2), self.rise * self.rating.mismatch
        moved = ramped + g.clip(g.select(g.inputs["loaded"], written, 0) - ramped, -rise, rise)
        ramped.update(g.select(g.inputs["external"] & g.inputs["transferring"], moved, otherwise))
        return ramped
