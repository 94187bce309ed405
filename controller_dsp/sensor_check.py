"""Holds the sensors against each other and against the duties. `docs/safety.md` has what it catches."""

from dataclasses import dataclass

from .converter import Converter
from .graph import Graph, Node
from .laws.base import Signals
from .number_format import Format, nearest_power_of_two
from .timing import Timing

SUSPECT = Format(0, 3, 0)  # 0, or 1 more than the ADC channel of the likely liar
V_DC, I_DC, I_AC = 1, 2, 3

FLOOR = 0.008  # of the rated i_dc
OFFSET = 0.0015  # of the i_dc sensor's range
GAIN_ERROR = 1 / 16  # of each side; a sensor that is off by a factor of two makes 1/3
CAPACITANCE_ERROR = 0.5
LARGEST_CAPACITANCE = 64  # times the file's
LOAD_RIPPLE_SHARE = 0.5  # of R Î²: a triangle has 1/3, and the load may be lighter than the file's
USUAL_NODE, NODE_MARGIN = 2e-9, 1.5  # farads, where the file gives no c_node
VOLTAGE_ERROR = 0.12  # of v_dc
LASTING_PERIODS = 0.5


@dataclass(frozen=True)
class SensorCheck:
    """Two balances that hold for any load. Each term is a mean over about a half period::

        r = d_dc i_dc − C_eq dv_Σ/dt − d_ac i_ac       of charge
        b                                               of voltage, from the limiter's observer

    Either may miss by its tolerance for LASTING_PERIODS. Of i_dc and i_ac, the suspect is the one whose side
    is further from what the file's load would take.
    """

    converter: Converter
    timing: Timing

    @property
    def floor(self) -> float:
        """Per unit."""
        return FLOOR + OFFSET * self.converter.ranges["i_dc"] / self.converter.circuit.i_base

    @property
    def losses(self) -> float:
        """Per unit. Charge that leaves the cells unseen: into their nodes, and as ripple into the load."""
        c, t = self.converter.circuit, self.timing
        nodes = NODE_MARGIN * (c.c_node or USUAL_NODE) * c.v_cell**2 * t.f_carrier * 4 * c.cells_per_arm
        ripple = c.v_cell * min(t.t_half_slot / 2 / c.l_ac_loop, 1 / c.r_ac_loop)
        return (nodes + LOAD_RIPPLE_SHARE * c.r_ac * ripple**2) / c.power

    def suspect(self, g: Graph, s: Signals, means: tuple[Node, Node], unexplained: Node, on: Node) -> Node:
        """``means`` is d̄_ac and ī_ac. While ``on`` is clear there is no suspect."""
        c, t = self.converter.circuit, self.timing
        alpha = nearest_power_of_two(t.t_sample / t.t_half_period)

        def mean(name: str, value: Node, limit: float, bits: int, idle: Node | float = 0) -> Node:
            state = g.state(name, limit, bits=bits)
            state.update(g.select(on, state + (value - state) * alpha, idle))
            return state

        def size(value: Node) -> Node:
            return g.maximum(value, -value)

        def short(value: Node) -> Node:
            return g.saturate(value, Format.word(16, 12))

        d_ac, i_ac = means
        rise = s.v_sigma - mean("v_sigma_mean", s.v_sigma, 2, 32, s.v_sigma)
        stored = g.saturate(rise, Format.word(22, 22)) * (c.c_eq * c.z_base * alpha / t.t_sample)
        stored = g.saturate(stored, Format.word(20, 16))
        supplied = short(mean("dc_side", short(s.last_d_dc * s.i_dc), 8, 25)) - stored
        taken = short(mean("ac_side", short(s.last_d_ac * s.i_ac), 8, 25))
        residual = supplied - taken
        tolerance = short((size(supplied) + size(taken)) * GAIN_ERROR) + size(stored) * CAPACITANCE_ERROR
        tolerance += size(short(i_ac * t.dead_duty)) + self.floor if t.dead_duty else self.floor
        unbalanced = g.maximum(residual > tolerance + self.losses, residual < -tolerance)

        expected = short(d_ac * d_ac * (c.z_base / c.r_ac_loop))
        liar = g.select(size(supplied - expected) < size(taken - expected), I_AC, I_DC)
        drifted = size(short(unexplained)) > VOLTAGE_ERROR + t.dead_duty
        # The bring-up fakes the voltages, and switches the check for a stuck sensor off.
        found = g.select(unbalanced, liar, g.select(g.input("stuck_check", Format(0, 1, 0)), drifted, 0))

        samples = round(LASTING_PERIODS * 2 * t.t_half_period / t.t_sample)
        lasted = g.state("mismatch_for", samples + 1, bits=(samples + 1).bit_length() + 2)
        # Cells that are far larger than the file says would explain it too, for as long as they move.
        moving = stored * LARGEST_CAPACITANCE
        excused = g.select(residual > 0, moving > residual, moving < residual)
        counted = g.select(found, g.select(unbalanced, 1 - excused, 1), -1)
        lasted.update(g.select(on, g.clip(lasted + counted, 0, samples), 0))
        return g.select(lasted < samples, 0, found)
