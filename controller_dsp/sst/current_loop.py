"""How the primary holds the winding's current: its plateau by d_ac, and its reversal by time."""

from dataclasses import dataclass
from typing import NamedTuple

from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Signals
from ..laws.enhanced.part import Part, with_polarity
from ..number_format import nearest_power_of_two

DAMPING = 0.35  # of L / T_d, which leaves margin for half of the file's inductance
CORNER, BIAS_CORNER = 1 / 4, 1 / 32  # of the loop's bandwidth, for the two integrals
LARGEST_INTEGRAL = 1 / 8  # per unit
RECTIFIED_ERROR, RECTIFIED_PHASE = 1 / 16, 5 / 8  # of the rated current, and of a half period
WARY_CURRENT = 0.5  # of rated: the most that a reversal aims at after a refused d_dc
DRAINING_PERIODS = 4
FILTER_SETTLING = 3  # time constants
LOWEST_VOLTAGE = 0.3  # per unit; below it no current is asked for
# The parts of a reversal's error that the next one corrects.
SCALE_GAIN, OFFSET_GAIN, SKEW_GAIN = 0.5, 0.25, 0.125
LARGEST_MISS = 1 / 8  # of the rated current; this bounds what one wrong sample can teach
OFFSET_LEAK = 1 / 32
# A τ that is too long overshoots, and one that is too short does no harm.
WAKING_SCALE, SCALE_STEPS, SCALE_RANGE = -1 / 4, (-1 / 8, 1 / 16), (-0.6, 0.9)


class Asked(NamedTuple):
    """Per unit."""

    current: Node
    voltage: Node
    rectifying: Node
    """Flag: the secondary's diodes make that voltage."""
    doubted: Node


@dataclass(frozen=True)
class CurrentLoop(Part):
    """With the plateau I, the secondary's voltage V, and e = I − i_ac outside the reversal::

        v = V + R I + L dI/dt + r_ac_virtual e + ∫e + q ∫q e
        τ = L ((1 + scale) I + offset + q skew) / V

    The primary reverses τ / 2 early and the secondary τ / 2 late. The first e after each reversal corrects
    ``scale``, which stands for an error of L, and the other two, which stand for dead time and delays.
    While the secondary rectifies, only ∫e runs, and only late in a half period. It then starts anew.
    """

    rating: Rating

    @property
    def rated(self) -> float:
        return self.i_ac_rated / self.circuit.i_base

    @property
    def bandwidth(self) -> float:
        t, given = self.timing, self.rating.sst.control.enhanced.r_ac_virtual
        delay = t.measuring_delay + t.acting_delay + t.t_half_slot / 2
        quiet = self.noise.most_to_voltage(self.noise.measured("i_ac"))
        return given / self.rating.l_loop if given else min(DAMPING / delay, quiet / self.rating.l_loop)

    @property
    def integral_steps(self) -> list[float]:
        return [
            nearest_power_of_two(part * self.bandwidth * self.timing.t_sample)
            for part in (CORNER, BIAS_CORNER)
        ]

    @property
    def gate_skew(self) -> int:
        """Clocks by which the primary's switches are later than the secondary's."""
        first, second = (side.gates.delay for side in self.rating.sides)
        return round((first - second) * self.timing.f_clk)

    @property
    def blind_time(self) -> float:
        """From the end of a reversal to the first duty whose measurement holds nothing of it."""
        t = self.timing
        clocks = t.sensor_delay + t.dead_time
        span = (t.averaged_samples - 0.5) * t.t_sample
        return t.acting_delay + clocks / t.f_clk + span + FILTER_SETTLING * t.filter_time

    def regulate(self, g: Graph, s: Signals, asked: Asked) -> tuple[Node, Node]:
        """What to add to V + R I, and τ in clocks."""
        c, t, (current, _, rectifying, _) = self.circuit, self.timing, asked
        half_shift = g.state("half_shift", t.longest_shift + 1)
        window = abs(half_shift) * float(t.half_period_rate)
        blind = (s.phase < window + self.blind_time / t.t_half_period) | (s.phase > 1 - window)
        # Into a low bus d_ac is small, and the law has no hold on the mean of v_Δ. Diodes pass a DC that has.
        v_delta = g.lowpass("v_delta_rectifying", s.v_delta, self.lag(1), running=rectifying)
        conductance = c.c_eq * c.z_base / (DRAINING_PERIODS * self.t_period)
        error = current - with_polarity(g, s, v_delta) * conductance - s.i_ac
        error = g.clip(error, -2 * self.rated, 2 * self.rated)
        proportional = g.select(blind, 0, error).named("i_ac_error") * s.gains["r_ac_virtual"]
        shift = self._shift(g, s, asked, error, blind)
        half_shift.update(shift * 0.5)

        integral, bias = (g.state(name, LARGEST_INTEGRAL) for name in ("ac_integral", "ac_bias"))
        # Diodes reverse the current slowly, so only an error that lasts to the end means unknown drops.
        normal = g.select(rectifying, s.gains["r_ac_virtual"] * (RECTIFIED_ERROR * self.rated), 0)
        early = rectifying & (s.phase < RECTIFIED_PHASE)
        grown = integral + g.select(early, 0, proportional - normal) * self.integral_steps[0]
        kept = g.select(rectifying, g.maximum(grown, 0), g.select(g.previous(rectifying), 0, grown))
        integral.update(g.select(s.active, kept, 0))
        biased = bias + with_polarity(g, s, proportional) * self.integral_steps[1]
        bias.update(g.select(~rectifying & s.active, biased, 0))
        rise = g.clip(current - g.previous(current), -0.125, 0.125)
        pushing = g.previous(g.clip(rise * (self.rating.l_loop / c.z_base / t.t_sample), -0.25, 0.25))
        return integral + with_polarity(g, s, bias) + pushing + proportional, shift

    def _shift(self, g: Graph, s: Signals, asked: Asked, error: Node, blind: Node) -> Node:
        """τ in clocks. A τ that is short by δ leaves the current short by 2 V δ / L."""
        current, learning = asked.current, ~asked.rectifying & s.active
        judged, most = ~blind & g.previous(blind), LARGEST_MISS * self.rated
        # The reversal brings back a current that had left its reference. That may only shorten τ,
        # and so may a miss that a doubted law could have caused.
        astray = g.state("i_ac_astray", 2 * self.rated)
        astray.update(g.select(blind, astray, error - g.clip(error, -2 * most, 2 * most)))
        miss = g.previous(g.select(judged, error * 0.5, 0))
        unsure = g.previous((abs(astray) > 0) | asked.doubted)
        missed, scale = g.select(unsure, 0, g.clip(miss, -most, most)), g.state("shift_scale", 1)
        offset, skew = (g.state(name, self.rated) for name in ("shift_offset", "shift_skew"))
        kept = g.select(asked.rectifying, WAKING_SCALE, scale)
        weight = g.clip(current * (4 / self.rated), -1, 1) * (SCALE_GAIN / self.rated)
        step = g.clip(miss * weight, SCALE_STEPS[0], g.select(unsure, 0, SCALE_STEPS[1]))
        scale.update(g.select(learning, g.clip(scale + step, *SCALE_RANGE), kept))
        leak = g.select(judged, offset * OFFSET_LEAK, 0)
        offset.update(g.select(learning, offset + missed * OFFSET_GAIN - leak, 0))
        skew.update(g.select(learning, skew + with_polarity(g, s, missed) * SKEW_GAIN, 0))
        # For the nearest reversal, so that τ holds still around each.
        after = with_polarity(g, s, skew)
        planned, held = current - astray * 0.5, WARY_CURRENT * self.rated
        planned = g.select(asked.doubted, g.clip(planned, -held, held), planned)
        amperes = planned + planned * scale + offset + g.select(s.phase < 0.5, after, -after)
        clocks = self.rating.l_loop / self.circuit.z_base * self.timing.f_clk
        per_ampere = newton_inverse(g, "inverse_winding", asked.voltage, LOWEST_VOLTAGE) * clocks
        longest = 2 * self.timing.longest_shift
        shift = g.clip(g.previous(amperes) * per_ampere + self.gate_skew, -longest, longest)
        return g.previous(g.select(learning, shift, 0)).named("shift")


def newton_inverse(g: Graph, name: str, value: Node, least: float) -> Node:
    """1 / max(``value``, ``least``) for a value below 2 that moves slowly, by one step on each sample."""
    inverse = g.state(name, 1.01 / least, initial=1)
    residual = g.clip(1 - g.maximum(value, least) * inverse, -0.5, 0.5)
    inverse.update(g.clip(inverse + residual * inverse, 0.5, 1 / least))
    return inverse
