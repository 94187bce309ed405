"""Everything that is derived for one side: a single converter, or one of a transformer's two."""

import math
from functools import cached_property

from .errors import InputError
from .graph import Graph
from .laws import Law
from .program.instruction_set import Size
from .program.program import Program
from .skeleton.side_graph import build_graph, gain_count
from .skeleton.terminal import Terminal
from .timing import LATENCY, MODULATOR_LATENCY

# One register serves both sides, or the transformer as a whole.
SHARED = {"compensator", "external", "sample_timeout", "watchdog", "stuck_check", "sensor_check"}
SHARED |= {
    "power_ref",
    "voltage_mode",
    "i_magnetising_max",
    "i_magnetising_mean",
    "black_start",
    "overloaded",
}
DUTY_LATENCY = LATENCY - MODULATOR_LATENCY


class SideDesign:
    """``prefix`` stands before the names of its channels, registers, ports, metrics and arrays."""

    def __init__(self, law: Law, terminal: Terminal, prefix: str = "") -> None:
        self.law, self.terminal, self.prefix = law, terminal, prefix
        self.converter, self.circuit, self.timing = law.converter, law.circuit, law.timing
        self.cells, self.gain_count = law.circuit.cells_per_arm, gain_count(law)
        self.balancing = terminal.balancing
        chosen = law.converter.control.balancing
        self.balances_cells = law.balances_cells if chosen is None else chosen

    def register_name(self, name: str) -> str:
        """What the register map calls this side's register ``name``."""
        return name if name in SHARED else self.prefix + name

    @cached_property
    def fixed_graph(self) -> Graph:
        return build_graph(self.law, self.terminal, fixed=True)

    @cached_property
    def float_graph(self) -> Graph:
        return build_graph(self.law, self.terminal, fixed=False)

    @cached_property
    def feedback_graph(self) -> Graph:
        """In floating point, for the stability analysis: no tables, and none of the guards."""
        return build_graph(self.law.without_tables(), self.terminal, fixed=False, guarded=False)

    @cached_property
    def program(self) -> Program:
        """On the fewest lanes with which it is done within a sample, or else on the most."""
        for lanes in range(Size.lanes, Size.lanes + self.terminal.spare_lanes + 1):
            if (program := self.program_for(Size(lanes))).duration <= self.timing.sample_clocks:
                break
        return program

    def program_for(self, least: Size) -> Program:
        return Program(self.fixed_graph, least, DUTY_LATENCY, self.timing.sample_clocks)

    @cached_property
    def clocks(self) -> tuple[int, int]:
        """From a sample to the duties, and to the other results."""
        try:
            return self.program.duty_latency, self.program.duration
        except InputError:  # a law for the float engine alone; the others raise this when they need it
            return DUTY_LATENCY, self.timing.sample_clocks

    @property
    def soft_start_periods(self) -> int:
        """Its time limit, with some periods to arm and to settle."""
        return math.ceil(self.terminal.longest_charge * self.converter.modulator.f_ac) + 12
