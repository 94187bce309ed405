"""Everything that is derived from a converter, in the one object that the gateware and the engines share."""

import hashlib
from fractions import Fraction
from functools import cached_property

from .balancing import Balancing
from .converter import Converter
from .graph import Graph
from .laws import LAWS, Law
from .sequencer import build_graph
from .tape import flatten
from .timing import Timing, exact


class Design:
    """A converter and its control law: the one named in the file, unless ``law`` is given."""

    def __init__(self, converter: Converter, law: type[Law] | None = None) -> None:
        self.converter = converter
        self.circuit = converter.circuit
        self.cells = converter.circuit.cells_per_arm
        law = law or LAWS[converter.control.law]
        self.timing = Timing.of(converter, synchronous=law.synchronous)
        self.law = law(converter, self.timing)
        self.balancing = Balancing.of(converter, self.timing)
        chosen = converter.control.balancing
        self.balances_cells = self.law.balances_cells if chosen is None else chosen

    @cached_property
    def fixed_graph(self) -> Graph:
        return build_graph(self.law, fixed=True)

    @cached_property
    def float_graph(self) -> Graph:
        return build_graph(self.law, fixed=False)

    @cached_property
    def feedback_graph(self) -> Graph:
        """In floating point, without the tables, which the stability analysis cannot hold."""
        return build_graph(self.law.without_tables(), fixed=False)

    @property
    def update_rate(self) -> Fraction:
        """Ticks of the law per clock."""
        return min(exact(self.law.f_update) / exact(self.timing.f_clk), self.timing.sample_rate)

    @cached_property
    def build_hash(self) -> int:
        """32 bits that change with whatever shapes the gateware; the name and the noise do not."""
        converter, tape = self.converter, flatten(self.fixed_graph)
        # Six digits, so that a maths library's last bit cannot make two machines disagree.
        values = [*converter.limits.values(), *converter.ranges.values()]
        values += [self.circuit.v_dc, self.circuit.power]
        values += [gain.value for gain in self.law.gains.values()]
        parts = (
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
        return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "big")
