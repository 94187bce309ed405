"""Learns the voltage errors that repeat, and cancels them before they happen."""

from dataclasses import dataclass, replace

from ...graph import Graph, Node
from ...number_format import nearest_power_of_two
from ...tables import History, Table
from ..base import Signals
from .learning_filter import LearningFilter
from .load import OperatingPoint
from .part import Part

# In each AC period. A faster table adds more of the noise that does not repeat. The leak bounds what the
# edges cannot act on, and leaves the cells some of their natural balancing.
PERIOD_GAIN, PERIOD_LEAK = 1 / 4, 1 / 64
CELL_GAIN, CELL_LEAK = 0.3, 1 / 8
REVERSAL_GAIN = 0.5  # at each reversal; faster than the table, so that the cause is removed and not hidden
NEAR_WHOLE = 0.25  # of a cell
LARGEST_VOLTAGE = 0.25  # per unit, in each table


@dataclass(frozen=True)
class Learning(Part):
    """Two tables and a delay, all driven by the residual r of :class:`LearningFilter`. Each entry follows::

        w ← (1 − leak) w + gain · r

    The period's table has an entry for each sample of the AC period: it learns the reversal, dead time, and
    errors of the model. The cells' table has one for each polarity and each place of the carriers among the
    cells: it learns unequal cells and unequal drivers, which swapping moves from period to period.
    """

    filter: LearningFilter

    @property
    def period_samples(self) -> int:
        return round(self.t_period / self.timing.t_sample)

    @property
    def places(self) -> int:
        """In a carrier period. A sample moves on by ``slots_per_average`` of them."""
        return self.timing.cells * self.timing.averaged_samples

    @property
    def slots_per_average(self) -> int:
        return (2 * self.timing.sample_rate / self.timing.half_slot_rate).denominator

    @property
    def cell_gain_and_leak(self) -> tuple[float, float]:
        """For each visit to an entry."""
        visits = max(self.period_samples / 2 / self.places, 1)
        return CELL_GAIN / visits, nearest_power_of_two(CELL_LEAK / visits)

    @property
    def largest_residual(self) -> float:
        """What moves i_dc by its rated value within one average. More is a transient, and does not repeat."""
        c, t = self.circuit, self.timing
        return min(c.i_base * c.l_dc_loop / (t.averaged_samples * t.t_sample), LARGEST_VOLTAGE * c.v_dc)

    @property
    def reversal_gain(self) -> float:
        """Clocks for each volt. A delay δ puts d_ac v_dc δ on the loop, which is filtered to a slot."""
        return REVERSAL_GAIN * 2 * self.timing.t_half_slot * self.timing.f_clk / self.circuit.v_dc

    def corrections(
        self,
        g: Graph,
        s: Signals,
        point: OperatingPoint,
        error: Node,
        running: Node,
        moving: Node,
    ) -> tuple[Node, Node | float]:
        """The voltage for this sample, and the reversal's delay."""
        if s.winding:
            s = replace(s, negative=s.winding.negative)
        lead, settled = self.filter.lead, self._settled(g, ~moving & running)
        residual = g.select(settled, self._residual(g, s, point, error), 0)

        by_period = History(g, "learned_by_period", self.period_samples, LARGEST_VOLTAGE)
        old = by_period.ago(self.period_samples)
        by_period.record(g.select(settled, old - old * PERIOD_LEAK + residual * PERIOD_GAIN, 0))
        voltage = by_period.ago(-lead % self.period_samples or self.period_samples)

        entry = self._entry(g, s)
        judged, (gain, leak) = g.previous(entry, lead), self.cell_gain_and_leak
        by_cells = Table(g, "learned_by_cells", 2 * self.places, LARGEST_VOLTAGE)
        old = by_cells.read(judged)
        by_cells.write(judged, g.select(settled, old - old * leak + residual * gain, 0))

        voltage = g.select(settled, voltage + by_cells.read(entry), 0).named("learned")
        if s.winding:  # while power flows in, the delay acts the other way
            residual = g.select(s.winding.receiving, -residual, residual)
        return voltage, self._reversal_delay(g, residual, judged < self.places, running)

    def _settled(self, g: Graph, steady: Node) -> Node:
        """Flag: a whole period has been steady. It is spent wiping the tables, which fit only one load."""
        age = g.state("samples_running", self.period_samples + 1)
        age.update(g.select(steady, g.minimum(age + 1, self.period_samples), 0))
        return steady & (age > self.period_samples - 1)

    def _residual(self, g: Graph, s: Signals, point: OperatingPoint, error: Node) -> Node:
        c, design = self.circuit, self.filter
        varying = error - g.lowpass("i_dc_error_mean", error, design.alpha, running=s.active, otherwise=error)
        charge = g.state("i_dc_error_charge", 16)
        charge.update(g.select(s.active, charge - charge * design.alpha + varying * design.beta, 0))
        summed = g.moving_sum(g.clip(varying + charge, -4, 4), self.timing.averaged_samples)

        level = g.fraction((1 - point.d_ac) * (c.cells_per_arm / 2))
        near_whole = g.previous(abs(level - 0.5) > 0.5 - NEAR_WHOLE)
        # Transposed: each sample is weighed by every tap as it comes, and the partial sums wait.
        filtered = g.node(0)
        for narrow, wide in zip(design.narrow_taps[::-1], design.wide_taps[::-1], strict=True):
            tap = g.select(near_whole, narrow / c.z_base, wide / c.z_base)
            filtered = g.previous(filtered, design.stride) + summed * tap
        limit = self.largest_residual / c.v_dc
        return (g.clip(g.previous(filtered), -limit, limit) * s.gains["learning"]).named("residual")

    def _entry(self, g: Graph, s: Signals) -> Node:
        """Of the cells' table. The upper arms rotate as each negative half period starts."""
        t, place = self.timing, g.bounded("place", self.places - 1)
        step = self.slots_per_average % self.places
        rotated = (step - t.swap_stride * t.averaged_samples) % self.places
        moved = place + g.select(~g.previous(s.negative) & s.negative, rotated, step)
        wrapped = moved - self.places
        now = g.select(wrapped < 0, moved, wrapped)
        place.update(now)
        return now + g.select(s.negative, self.places, 0)

    def _reversal_delay(self, g: Graph, residual: Node, judged_positive: Node, running: Node) -> Node | float:
        """δ += reversal_gain · r at each reversal. It is rounded with hysteresis, as a change is a kick."""
        longest = self.timing.longest_reversal_delay
        if not longest:
            return 0.0
        exact, whole = (g.bounded(f"reversal_delay_{name}", longest) for name in ("exact", "whole"))
        change = (residual + g.previous(residual)) * (self.reversal_gain * self.circuit.v_dc / 2)
        learned = g.clip(
            exact + g.select(judged_positive ^ g.previous(judged_positive), change, 0), 0, longest
        )
        exact.update(g.select(running, learned, self.timing.dead_time / 2))
        gap = exact - whole
        whole.update(whole + g.select(abs(gap) > 1, g.select(gap < 0, -1, 1), 0))
        return whole
