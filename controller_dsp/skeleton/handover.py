"""Changes of mode without a jump of the duties."""

from ..graph import Graph, Node
from ..laws.base import Law, Signals
from ..port_formats import D_AC, D_DC
from .measuring import half_period_step

RECENT = 1 / 8  # of the way to the last d_dc, in each sample


class Handover:
    """A new mode starts from the duty in use, and the difference then fades over a half period.

    The end of soft start counts too, since dead time leaves v_Σ short.
    """

    def __init__(self, g: Graph, law: Law, s: Signals, transferring: Node) -> None:
        self._g, self._s, self._alpha = g, s, half_period_step(law)
        self._was_active = g.previous(s.active)
        self._changed = (transferring & (s.active ^ self._was_active)).named("mode_changed")

    def d_dc(self, wanted: Node) -> Node:
        """A law's answer to a reversal is a pulse, which must not be held for a half period."""
        g, kept = self._g, self._s.last_d_dc
        if self._alpha < RECENT:  # or else the pulse would fade as soon as the filter forgets it
            kept = g.select(self._was_active, g.lowpass("recent_d_dc", kept, RECENT), kept)
        return self._faded("d_dc", g.clip(wanted, D_DC.low, D_DC.high), kept)

    def d_ac(self, wanted: Node) -> Node:
        return self._faded("d_ac", self._g.clip(wanted, D_AC.low, D_AC.high), self._s.last_d_ac)

    def _faded(self, name: str, wanted: Node, kept: Node) -> Node:
        g, offset = self._g, self._g.bounded(f"{name}_offset", 3)
        offset.update(g.select(self._changed, kept - wanted, offset - offset * self._alpha))
        return g.select(self._changed, kept, wanted + offset)
