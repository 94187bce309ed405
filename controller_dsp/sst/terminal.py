"""A transformer's winding, as the skeleton sees it."""

from dataclasses import dataclass

from ..graph import Graph, Node
from ..laws.base import Gating, Signals
from ..number_format import FLAG
from ..skeleton.sensor_check import I_DC, SensorCheck
from ..skeleton.terminal import Demand, Terminal
from .balancing import WindingBalancing, least_sent
from .side import SideLaw, worst_ripple

ALIASED_SHARE = 1 / 16  # of the ripple, which reads as DC where no two samples are averaged


@dataclass(frozen=True)
class WindingCheck(SensorCheck):
    """No resistor takes the ripple's power, and the two sides may pass it either way.

    A false i_ac shows in the magnetising current, so the suspect here is i_dc.
    """

    @property
    def floor(self) -> float:
        aliased = ALIASED_SHARE * worst_ripple(self.converter) if self.timing.averaged_samples == 1 else 0
        return super().floor + self.losses + aliased

    def _ripple_power(self, s: Signals) -> float:
        return 0.0

    def _liar(self, g: Graph, d_ac: Node, supplied: Node, taken: Node) -> float:
        return I_DC


class Winding(Terminal):
    """One side's d_ac must never leave the other's, so it is neither faded nor limited."""

    limiter = None
    fades_d_ac = False

    def __init__(self, law: SideLaw) -> None:
        self._law, self.check = law, WindingCheck(law.converter, law.timing)
        self.balancing, self.longest_charge = (
            WindingBalancing.of(law.converter, law.timing),
            law.longest_charge,
        )

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        for name, (gain, format, floating) in self._law.settings.items():
            g.input(name, format, initial=gain.value / gain.base, floating=floating)
        for name, format in self._law.receives.items():
            g.input(name, format)
        return self._law.gating(g, supervised, measured)

    def demand(self, g: Graph, gating: Gating) -> Demand:
        return Demand(g.state("current", 2 * self._law.rated))  # the law updates it

    def carrying(self, g: Graph, d_ac_mean: Node, i_ac_mean: Node) -> Node:
        law = self._law
        sending = i_ac_mean > g.maximum(
            (1 - d_ac_mean) * least_sent(law.converter, law.timing), law.least_load
        )
        return sending | (i_ac_mean < -law.least_load)

    def report(self, g: Graph, s: Signals) -> None:
        for name in ("receiving", "heavy"):
            g.output(name, s.active & g.extras.pop(name), FLAG)
