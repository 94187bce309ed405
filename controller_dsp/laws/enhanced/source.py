"""The feed-forward of the source's voltage."""

from ...graph import Graph, Node
from ..base import Signals
from .part import Part

LAG_PERIODS = 1 / 8  # passes mains ripple, and little of the sensor's noise
BAND = 0.004  # of v_dc: ten times the default sensor's noise
GLITCH_CURRENT = 0.5  # of rated


class SourceFilter(Part):
    """Follows a step of V_dc at once, and its noise hardly at all::

        v_s = v_s⁻ + clip(sample − v_s⁻, ±largest_step)
        V̄_dc += α (v_s − V̄_dc)
        V̂_dc = v_s − clip(v_s − V̄_dc, ±band)

    So V̂_dc is the slow V̄_dc until v_s leaves the band around it.
    """

    @property
    def alpha(self) -> float:
        return self.lag(LAG_PERIODS)

    @property
    def band(self) -> float:
        return BAND * self.circuit.v_dc

    @property
    def largest_step(self) -> float:
        """One wrong sample may set a whole slot's edges. This much then moves i_dc by GLITCH_CURRENT."""
        c, t = self.circuit, self.timing
        return min(GLITCH_CURRENT * c.i_base * c.l_dc_loop / max(2 * t.t_half_slot, t.t_sample), c.v_dc / 4)

    def voltages(self, g: Graph, s: Signals) -> tuple[Node, Node]:
        """V̂_dc and V̄_dc."""
        assert s.v_dc_sample is not None
        step, band = self.largest_step / self.circuit.v_dc, self.band / self.circuit.v_dc
        before = g.state("v_source", 2)
        v_s = before + g.clip(s.v_dc_sample - before, -step, step)
        before.update(g.select(s.active, v_s, s.v_dc))
        slow = g.lowpass("v_source_slow", v_s, self.alpha, running=s.active, otherwise=s.v_dc)
        return (v_s - g.clip(v_s - slow, -band, band)).named("v_dc_estimate"), slow
