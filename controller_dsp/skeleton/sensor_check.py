"""Holds the sensors against each other and against the duties. `docs/how/safety.md` has what it catches."""

from dataclasses import dataclass

from ..description.converter import Converter
from ..graph import Graph, Node, Operand
from ..laws.base import Signals
from ..noise import Noise
from ..number_format import FLAG, nearest_power_of_two
from ..timing import Timing

V_DC, I_DC, I_AC = 1, 2, 3  # as suspects

LEAKAGE = 0.01  # of rated power
OFFSET = 0.0015  # of the i_dc sensor's range
GAIN_ERROR = 1 / 16  # of each side; a sensor that is off by a factor of two makes 1/3
CAPACITANCE_ERROR = 0.5
LARGEST_CAPACITANCE = 64  # times the file's
LOAD_RIPPLE_SHARE = 0.5  # of R Î²: a triangle has 1/3, and the load may be lighter than the file's
LEAST_LOAD = 0.6  # of the file's resistance, for the part of the ripple's power that is sure
USUAL_NODE, NODE_MARGIN = 2e-9, 1.5  # farads, where the file gives no c_node
VOLTAGE_ERROR = 0.12  # of v_dc
NOISE_SIGMAS = 1.5  # with CAPACITANCE_ERROR, twice as many are allowed
WRONG_CELL = 0.1  # of its voltage: the part of such an error that would last long enough
MOST_STORED = 8  # per unit
LASTING_PERIODS = 0.5
ECHO = 6  # samples for which one wrong one may show, after it has left the average
# Without its i_dc the law can ring up within a period, so a gross miss of a quicker mean counts faster.
QUICK, GROSS, GROSS_WEIGHT = 1 / 8, 0.75, 8  # of a half period; of the rated i_dc


@dataclass(frozen=True)
class SensorCheck:
    """Two balances that hold for any load. Each term is a mean over about a half period::

        r = d_dc i_dc − C_eq dv_Σ/dt − d_ac i_ac − R var(i_ac)       of charge
        b                                                             of voltage, from the limiter

    Either may miss by its tolerance for LASTING_PERIODS. Of i_dc and i_ac, the suspect is the one whose side
    is further from what the file's load would take.
    """

    converter: Converter
    timing: Timing

    @property
    def floor(self) -> float:
        """Per unit."""
        return OFFSET * self.converter.ranges["i_dc"] / self.converter.circuit.i_base

    @property
    def losses(self) -> float:
        """Per unit. Charge that leaves the cells unseen: leaks, their nodes, and ripple into the load."""
        c, t = self.converter.circuit, self.timing
        nodes = NODE_MARGIN * (c.c_node or USUAL_NODE) * c.v_cell**2 * t.f_carrier * 4 * c.cells_per_arm
        ripple = c.v_cell * min(t.t_half_slot / 2 / c.l_ac_loop, 1 / c.r_ac_loop)
        return (nodes + LOAD_RIPPLE_SHARE * c.r_ac * ripple**2) / c.power + LEAKAGE

    def suspect(self, g: Graph, s: Signals, means: tuple[Node, Node], unexplained: Node, on: Node) -> Node:
        """``means`` is d̄_ac and ī_ac. While ``on`` is clear there is no suspect."""
        t, (d_ac, i_ac) = self.timing, means
        dc_side, ac_side = s.last_d_dc * s.i_dc, s.last_d_ac * s.i_ac + self._ripple_power(s)

        def mean(name: str, value: Node, seconds: float, otherwise: Operand = 0.0) -> Node:
            return g.lowpass(name, value, self._alpha(seconds), running=on, otherwise=otherwise)

        def stored(name: str, seconds: float) -> Node:
            """C_eq dv_Σ/dt."""
            rise = s.v_sigma - mean(name, s.v_sigma, seconds, s.v_sigma)
            return g.clip(rise * self._per_volt(seconds), -MOST_STORED, MOST_STORED)

        slow = t.t_half_period
        kept = stored("slow_v_sigma", slow)
        supplied, taken = mean("slow_dc_side", dc_side, slow) - kept, mean("slow_ac_side", ac_side, slow)
        residual = (supplied - taken).named("charge_residual")
        tolerance = (abs(supplied) + abs(taken)) * GAIN_ERROR + (self.floor + self._noise(slow))
        tolerance += abs(kept) * CAPACITANCE_ERROR + abs(i_ac) * t.dead_duty
        unbalanced = g.maximum(residual - self.losses, -residual) > tolerance
        weight = g.select(_excused(residual, kept), 0, 1)

        kept = stored("quick_v_sigma", slow * QUICK)
        residual = mean("quick_net", dc_side - ac_side, slow * QUICK) - kept
        gross = abs(residual) > abs(kept) * CAPACITANCE_ERROR + (
            GROSS + self.losses + self._noise(slow * QUICK)
        )
        gross = ~_excused(residual, kept) & gross

        # The bring-up fakes the voltages, and switches the check for a stuck sensor off.
        drifted = g.input("stuck_check", FLAG) & self._drifted(g, s, unexplained)
        counted = g.select(gross, GROSS_WEIGHT, g.select(unbalanced, weight, g.select(drifted, 1, -1)))

        samples = max(round(LASTING_PERIODS * t.period_samples), GROSS_WEIGHT * (t.averaged_samples + ECHO))
        lasted = g.state("mismatch_for", samples + 1)
        lasted.update(g.select(on, g.clip(lasted + counted, 0, samples), 0))
        found = g.select(gross | unbalanced, self._liar(g, d_ac, supplied, taken), g.select(drifted, V_DC, 0))
        return g.select(lasted < samples, 0, found)

    def _alpha(self, seconds: float) -> float:
        return min(nearest_power_of_two(self.timing.t_sample / seconds), 0.5)

    def _per_volt(self, seconds: float) -> float:
        """Per unit: the current that keeps v_Σ this far above its mean over ``seconds``."""
        c = self.converter.circuit
        return c.c_eq * c.z_base * self._alpha(seconds) / self.timing.t_sample

    def _noise(self, seconds: float) -> float:
        """Large cells make a current of v_Σ's noise, and of what one wrong sample leaves in its mean."""
        c = self.converter.circuit
        noise = Noise(self.converter, self.timing).measured("v_sigma") / c.v_dc
        wrong = WRONG_CELL / (4 * c.cells_per_arm) * self._alpha(seconds)
        return (NOISE_SIGMAS * noise + wrong) * self._per_volt(seconds)

    def _drifted(self, g: Graph, s: Signals, unexplained: Node) -> Node:
        return abs(unexplained) > VOLTAGE_ERROR + self.timing.dead_duty

    def _ripple_power(self, s: Signals) -> Operand:
        c = self.converter.circuit
        return (s.i_ac_sample * s.i_ac_sample - s.i_ac * s.i_ac) * (LEAST_LOAD * c.r_ac / c.z_base)

    def _liar(self, g: Graph, d_ac: Node, supplied: Node, taken: Node) -> Operand:
        c = self.converter.circuit
        expected = d_ac * d_ac * (c.z_base / c.r_ac_loop)
        return g.select(abs(supplied - expected) < abs(taken - expected), I_AC, I_DC)


def _excused(residual: Node, stored: Node) -> Node:
    """Flag: cells that are far larger than the file says would explain the residual."""
    return (residual < 0) ^ (residual * (1 / LARGEST_CAPACITANCE) < stored)
