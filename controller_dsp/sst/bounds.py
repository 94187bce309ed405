"""The limiter's bounds on d_ac behind a winding."""

from ..graph import Graph, Node
from ..laws.base import Signals
from ..number_format import nearest_power_of_two
from ..skeleton.limiter.ac import SATURATION, AcBounds, Situation

STIFFNESS = 0.3  # of L / T_d, for each of the two sides
WARY_SHARE, EXTERNAL_SHARE = 0.6, 0.35  # of I: after a refused d_dc, and in external mode
LARGEST_BIAS = 1 / 8
SLACK = 1 / 8  # of K I


class WindingBounds(AcBounds):
    """A barrier around the duty that would give the winding its agreed voltage V, with the bias b::

        −K (I + i_ac) ≤ d_ac − (V + q v_Δ) / v_Σ − b ≤ K (I − i_ac)

    Both sides know V, so whatever either asks for, their difference cannot drive the current past I.
    b is the mean of what the duty in use adds to that: dead time, drops and the sensors' errors.
    """

    unanswered_share = 0.5  # d_ac cannot drop at once, and i_dc may be far from zero at a reversal

    @property
    def gain(self) -> float:
        """K, in ohms."""
        return min(
            STIFFNESS * self.circuit.l_ac_loop / (self.delay + self.timing.t_half_slot / 2),
            self.circuit.z_base,
        )

    def window(self, g: Graph, s: Signals, now: Situation) -> tuple[Node, Node]:
        assert s.winding
        t, stiffness = self.timing, self.gain / self.circuit.z_base
        sag = g.previous((s.v_sigma_ref - s.v_sigma) * s.last_d_ac)
        agreed = (
            s.winding.voltage + sag + g.select(s.winding.negative, -s.v_delta, s.v_delta)
        ) * s.inverse_ref
        bias = g.state("winding_bias", LARGEST_BIAS)
        alpha = nearest_power_of_two(t.t_sample / t.t_half_period)
        bias.update(g.select(now.on, bias + (s.last_d_ac - g.previous(agreed) - bias) * alpha, 0))
        level = self.trip_level(g, "i_ac", stiffness * self.current / self.converter.limits["i_ac_max"])
        level *= g.select(s.active, g.select(now.wary, WARY_SHARE, 1), EXTERNAL_SHARE)
        still = agreed + bias - s.i_ac * stiffness
        # Out of saturation d_dc would jump, faster than a law that is not synchronous can answer.
        roof = 1 if self.synchronous else g.minimum((1 + SATURATION) - now.excess, 1)
        least, most = g.clip(still - level, 0, roof), g.clip(still + level, 0, roof)
        if not self.synchronous:
            # Reversals are timed for the planned voltage and current, and overshoot from any other.
            planned, slack = agreed + s.winding.correction, g.select(now.wary, 0, level * SLACK)
            low, high = (g.clip(duty, least, most) for duty in (planned - slack, planned + slack))
            return g.select(s.active, low, least), g.select(s.active, high, most)
        # A law that cannot be trusted with d_dc is not asked for d_ac either.
        overruled, planned = s.active & now.wary, g.clip(agreed + bias + s.winding.correction, least, most)
        return g.select(overruled, planned, least), g.select(overruled, planned, most)
