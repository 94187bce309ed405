"""Everything that is derived from a converter, in the one object that the gateware and the engines share."""

import hashlib
import math
from fractions import Fraction
from functools import cached_property

from .balancing import Balancing
from .description.converter import Converter
from .graph import Graph
from .laws import LAWS, Law
from .sequencer import SOFT_START_CURRENT, build_graph
from .tape import flatten
from .timing import Timing, exact

# Raised with every release whose gateware differs. It is part of the build hash, and a host can read it.
GATEWARE_FORMAT = 3


class Design:
    """A converter and its control law: the one named in the file, unless ``law`` is given."""

    prefix = ""  # of a side's channels, ports, metrics and arrays

    def __new__(cls, converter: object = None, law: object = None) -> "Design":
        from .sst.design import Sst, SstDesign

        return super().__new__(SstDesign if cls is Design and isinstance(converter, Sst) else cls)

    def __init__(self, converter: Converter, law: type[Law] | None = None) -> None:
        law = law or LAWS[converter.control.law]
        self._adopt(converter, law(converter, Timing.of(converter, synchronous=law.synchronous)))

    def _adopt(self, converter: Converter, law: Law) -> None:
        self.converter, self.law, self.timing = converter, law, law.timing
        self.circuit = converter.circuit
        self.cells = converter.circuit.cells_per_arm
        self.balancing = Balancing.of(converter, self.timing)
        chosen = converter.control.balancing
        self.balances_cells = self.law.balances_cells if chosen is None else chosen

    @property
    def sides(self) -> tuple["Design", ...]:
        """Itself, or the primary and the secondary of a transformer."""
        return (self,)

    @property
    def law_type(self) -> type[Law]:
        """What gives this design again, as ``law``."""
        return type(self.law)

    @property
    def secondary_cells(self) -> int:
        """0 unless this is a transformer."""
        return sum(side.cells for side in self.sides[1:])

    def register_name(self, name: str) -> str:
        """What the register map calls this side's register ``name``."""
        return name

    @cached_property
    def fixed_graph(self) -> Graph:
        return self._graph(self.law, fixed=True)

    @cached_property
    def float_graph(self) -> Graph:
        return self._graph(self.law, fixed=False)

    @cached_property
    def feedback_graph(self) -> Graph:
        """In floating point, for the stability analysis: no tables, and none of the guards."""
        return self._graph(self.law.without_tables(), fixed=False, guarded=False)

    def _graph(self, law: Law, *, fixed: bool, guarded: bool = True) -> Graph:
        return build_graph(law, fixed=fixed, guarded=guarded)

    @property
    def update_rate(self) -> Fraction:
        """Ticks of the law per clock."""
        return min(exact(self.law.f_update) / exact(self.timing.f_clk), self.timing.sample_rate)

    @property
    def soft_start_periods(self) -> int:
        """Its time limit: half as long again as a charge from zero, and some periods to arm and to settle."""
        charging = self.circuit.c_eq * self.circuit.z_base / SOFT_START_CURRENT
        return math.ceil(1.5 * charging * self.converter.modulator.f_ac) + 12

    @cached_property
    def build_hash(self) -> int:
        """32 bits that change with whatever shapes the gateware; the name and the noise do not."""
        converter, tape = self.converter, flatten(self.fixed_graph)
        # Six digits, so that a maths library's last bit cannot make two machines disagree.
        values = [*converter.limits.values(), *converter.ranges.values()]
        values += [self.circuit.v_dc, self.circuit.power, self.soft_start_periods]
        values += [gain.value for gain in self.law.gains.values()]
        parts = (
            GATEWARE_FORMAT,
            [f"{value:.6g}" for value in values],
            (
                self.timing,
                self.update_rate,
                self.balancing,
                self.balances_cells,
                converter.gates.model_dump(),
            ),
            (self.law.name, tape.code, tape.initial),
        )
        return hash_of(parts)


def hash_of(parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "big")
