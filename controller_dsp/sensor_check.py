"""Holds the sensors against each other and against the duties. `docs/safety.md` has what it catches."""

from dataclasses import dataclass

from .description.converter import Converter
from .graph import Graph, Node, Operand
from .laws.base import Signals
from .number_format import Format, nearest_power_of_two
from .timing import Timing

SUSPECT = Format(0, 3, 0)  # 0, or 1 more than the ADC channel of the likely liar
V_DC, I_DC, I_AC = 1, 2, 3

LEAKAGE = 0.01  # of rated power
OFFSET = 0.0015  # of the i_dc sensor's range
GAIN_ERROR = 1 / 16  # of each side; a sensor that is off by a factor of two makes 1/3
CAPACITANCE_ERROR = 0.5
LARGEST_CAPACITANCE = 64  # times the file's
LOAD_RIPPLE_SHARE = 0.5  # of R Î²: a triangle has 1/3, and the load may be lighter than the file's
LEAST_LOAD = 0.6  # of the file's resistance, for the part of the ripple's power that is sure
USUAL_NODE, NODE_MARGIN = 2e-9, 1.5  # farads, where the file gives no c_node
VOLTAGE_ERROR = 0.12  # of v_dc
LASTING_PERIODS = 0.5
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
        ripple = self._ripple_power(g, s)
        dc_side, ac_side = _short(g, s.last_d_dc * s.i_dc), _short(g, s.last_d_ac * s.i_ac + ripple)

        slow = _Means(self, g, on, "slow", t.t_half_period)
        stored = slow.stored(s.v_sigma)
        supplied, taken = slow.of("dc_side", dc_side) - stored, slow.of("ac_side", ac_side)
        residual = supplied - taken
        tolerance = _short(g, (_size(g, supplied) + _size(g, taken)) * GAIN_ERROR) + self.floor
        tolerance += _size(g, stored) * CAPACITANCE_ERROR + _size(g, _short(g, i_ac * t.dead_duty))
        unbalanced = g.maximum(residual > tolerance + self.losses, residual < -tolerance)
        weight = g.select(_excused(g, residual, stored), 0, 1)

        quick = _Means(self, g, on, "quick", t.t_half_period * QUICK)
        stored = quick.stored(s.v_sigma)
        residual = quick.of("net", dc_side - ac_side) - stored
        gross = _size(g, residual) > _size(g, stored) * CAPACITANCE_ERROR + (GROSS + self.losses)
        gross = g.select(_excused(g, residual, stored), 0, gross)

        liar = self._liar(g, d_ac, supplied, taken)
        drifted = _size(g, _short(g, unexplained)) > VOLTAGE_ERROR + t.dead_duty
        # The bring-up fakes the voltages, and switches the check for a stuck sensor off.
        drifted = g.select(g.input("stuck_check", Format(0, 1, 0)), drifted, 0)
        counted = g.select(gross, GROSS_WEIGHT, g.select(unbalanced, weight, g.select(drifted, 1, -1)))

        samples = round(LASTING_PERIODS * t.period_samples)
        lasted = g.state("mismatch_for", samples + 1, bits=(samples + 1).bit_length() + 2)
        lasted.update(g.select(on, g.clip(lasted + counted, 0, samples), 0))
        found = g.select(g.maximum(gross, unbalanced), liar, drifted * V_DC)
        return g.select(lasted < samples, 0, found)

    def _ripple_power(self, g: Graph, s: Signals) -> Operand:
        c, sample, averaged = self.converter.circuit, _short(g, s.i_ac_sample), _short(g, s.i_ac)
        return _short(g, (sample - averaged) * (sample + averaged)) * (LEAST_LOAD * c.r_ac / c.z_base)

    def _liar(self, g: Graph, d_ac: Node, supplied: Node, taken: Node) -> Operand:
        c = self.converter.circuit
        expected = _short(g, d_ac * d_ac * (c.z_base / c.r_ac_loop))
        return g.select(_size(g, supplied - expected) < _size(g, taken - expected), I_AC, I_DC)


@dataclass(frozen=True)
class _Means:
    """First-order filters of one time constant, which rest while ``on`` is clear."""

    check: SensorCheck
    g: Graph
    on: Node
    name: str
    seconds: float

    @property
    def alpha(self) -> float:
        return min(nearest_power_of_two(self.check.timing.t_sample / self.seconds), 0.5)

    def of(self, name: str, value: Node) -> Node:
        return _short(self.g, self._filtered(name, value, 8, 25, 0))

    def stored(self, v_sigma: Node) -> Node:
        """C_eq dv_Σ/dt."""
        g, c = self.g, self.check.converter.circuit
        rise = g.saturate(v_sigma - self._filtered("v_sigma", v_sigma, 2, 32, v_sigma), Format.word(22, 22))
        return g.saturate(
            rise * (c.c_eq * c.z_base * self.alpha / self.check.timing.t_sample), Format.word(20, 16)
        )

    def _filtered(self, name: str, value: Node, limit: float, bits: int, idle: Node | float) -> Node:
        state = self.g.state(f"{self.name}_{name}", limit, bits=bits)
        state.update(self.g.select(self.on, state + (value - state) * self.alpha, idle))
        return state


def _excused(g: Graph, residual: Node, stored: Node) -> Node:
    """Flag: cells that are far larger than the file says would explain the residual."""
    most = stored * LARGEST_CAPACITANCE
    return g.select(residual > 0, most > residual, most < residual)


def _size(g: Graph, value: Node) -> Node:
    return g.maximum(value, -value)


def _short(g: Graph, value: Node) -> Node:
    return g.saturate(value, Format.word(16, 12))
