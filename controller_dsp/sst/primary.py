"""The primary controls the winding's current: its plateau by d_ac, and its reversal by time."""

from ..description.converter import Converter
from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Gain, Signals
from ..laws.enhanced.part import with_polarity
from ..number_format import nearest_power_of_two
from ..quantities import format_quantity
from ..timing import Timing
from .links import TO_PRIMARY, to_secondary
from .side import Drive, SideLaw, newton_inverse

DAMPING = 0.35  # of L / T_d, which leaves margin for half of the file's inductance
CORNER, BIAS_CORNER = 1 / 4, 1 / 32  # of the loop's bandwidth, for the two integrals
LARGEST_INTEGRAL = 1 / 8  # per unit
RECTIFIED_ERROR = 1 / 4  # of the rated current
FILTER_SETTLING = 3  # time constants
LOWEST_VOLTAGE = 0.3  # per unit; below it no current is asked for
# The parts of a reversal's error that the next one corrects.
SCALE_GAIN, OFFSET_GAIN, SKEW_GAIN = 0.5, 0.25, 0.125
LARGEST_MISS = 1 / 8  # of the rated current; this bounds what one wrong sample can teach
OFFSET_LEAK = 1 / 32
SCALE_RANGE = (-0.6, 0.9)


class PrimaryLaw(SideLaw):
    """With the plateau I, the secondary's voltage V, and e = I − i_ac outside the reversal::

        v = V + R I + L dI/dt + r_ac_virtual e + ∫e + q ∫q e
        τ = L ((1 + scale) I + offset + q skew) / V

    The primary reverses τ / 2 early and the secondary τ / 2 late. The first e after each reversal corrects
    ``scale``, which stands for an error of L, and the other two, which stand for dead time and delays.
    While the secondary rectifies, only ∫e runs, and only for a gross shortfall. It then starts anew.
    """

    index = 0

    def __init__(self, converter: Converter, timing: Timing, rating: Rating) -> None:
        super().__init__(converter, timing, rating)
        delay = timing.measuring_delay + timing.acting_delay + timing.t_half_slot / 2
        given = rating.sst.control.enhanced.r_ac_virtual
        self.bandwidth = given / rating.l_loop if given else DAMPING / delay
        self.receives = TO_PRIMARY
        self.sends |= to_secondary(timing)
        doc = "Virtual resistance of the winding's loop"
        self.gains["r_ac_virtual"] = Gain(self.bandwidth * rating.l_loop, "ohm", self.circuit.z_base, doc)

    @property
    def blind_time(self) -> float:
        """From the end of a reversal to the first duty whose measurement holds nothing of it."""
        t = self.timing
        clocks = t.sensor_delay + t.dead_time
        span = (t.averaged_samples - 0.5) * t.t_sample
        return t.acting_delay + clocks / t.f_clk + span + FILTER_SETTLING * t.filter_time

    def derived(self) -> dict[str, str]:
        return super().derived() | {
            "bandwidth of the winding's current": format_quantity(self.bandwidth, "rad/s", 3),
            "blind after a reversal": format_quantity(self.blind_time, "s", 3),
        }

    def drive(self, g: Graph, s: Signals, room: Node, start: Node) -> Drive:
        c, t, rating = self.circuit, self.timing, self.rating
        current, v_winding, rectifying = (g.inputs[name] for name in TO_PRIMARY)
        half_shift = g.state("half_shift", t.longest_shift + 1)
        window = abs(half_shift) * float(t.half_period_rate)
        blind = (s.phase < window + self.blind_time / t.t_half_period) | (s.phase > 1 - window)
        error = g.clip(current - s.i_ac, -2 * self.rated, 2 * self.rated)
        seen = g.select(blind, 0, error).named("i_ac_error")
        learning = ~rectifying & s.active

        shift = self._shift(g, s, current, v_winding, error, blind, learning)
        half_shift.update(shift * 0.5)
        self.send(g, link_i_ac=s.i_ac_sample, link_room=room)
        self.send(g, link_shift=shift * 0.5 + 0.5, shift=0.25 - shift * 0.5)

        proportional = seen * s.gains["r_ac_virtual"]
        integral, bias = (g.state(name, LARGEST_INTEGRAL) for name in ("ac_integral", "ac_bias"))
        steps = [nearest_power_of_two(part * self.bandwidth * t.t_sample) for part in (CORNER, BIAS_CORNER)]
        # Diodes reverse the current slowly, so some error is normal. Only a gross one means unknown drops.
        normal = g.select(rectifying, s.gains["r_ac_virtual"] * (RECTIFIED_ERROR * self.rated), 0)
        grown = integral + (proportional - normal) * steps[0]
        kept = g.select(rectifying, g.maximum(grown, 0), g.select(g.previous(rectifying), 0, grown))
        integral.update(g.select(s.active, kept, 0))
        bias.update(g.select(learning, bias + with_polarity(g, s, proportional) * steps[1], 0))
        rise = g.clip(current - g.previous(current), -0.125, 0.125)
        pushing = g.previous(g.clip(rise * (rating.l_loop / c.z_base / t.t_sample), -0.25, 0.25))
        return Drive(
            current,
            g.previous(v_winding + current * (rating.r_loop / c.z_base)),
            integral + with_polarity(g, s, bias) + pushing + proportional,
        )

    def _shift(
        self, g: Graph, s: Signals, current: Node, v_winding: Node, error: Node, blind: Node, learning: Node
    ) -> Node:
        """τ in clocks. A τ that is short by δ leaves the current short by 2 V δ / L."""
        judged, most = ~blind & g.previous(blind), LARGEST_MISS * self.rated
        missed = g.previous(g.select(judged, g.clip(error * 0.5, -most, most), 0))
        scale = g.state("shift_scale", 1)
        offset, skew = (g.state(name, self.rated) for name in ("shift_offset", "shift_skew"))
        weight = g.clip(current * (4 / self.rated), -1, 1) * (SCALE_GAIN / self.rated)
        scale.update(g.select(learning, g.clip(scale + missed * weight, *SCALE_RANGE), scale))
        leak = g.select(judged, offset * OFFSET_LEAK, 0)
        offset.update(g.select(learning, offset + missed * OFFSET_GAIN - leak, 0))
        skew.update(g.select(learning, skew + with_polarity(g, s, missed) * SKEW_GAIN, 0))
        # For the nearest reversal, so that τ holds still around each.
        after = with_polarity(g, s, skew)
        amperes = current + current * scale + offset + g.select(s.phase < 0.5, after, -after)
        clocks = self.rating.l_loop / self.circuit.z_base * self.timing.f_clk
        per_ampere = newton_inverse(g, "inverse_winding", v_winding, LOWEST_VOLTAGE) * clocks
        longest = 2 * self.timing.longest_shift
        first, second = (side.gates.delay * self.timing.f_clk for side in self.rating.sides)
        shift = g.clip(g.previous(amperes) * per_ampere + round(first - second), -longest, longest)
        return g.previous(g.select(learning, shift, 0)).named("shift")
