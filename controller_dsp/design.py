"""Everything that is derived from a converter file, in the one object that gateware and engines share."""

import hashlib
from functools import cached_property

from .description.converter import Converter
from .description.rating import rating_of
from .description.sst import Sst
from .description.sst_rules import NEEDS_A_RESISTOR, RESISTOR_LAWS
from .description.transformer import SECONDARY
from .errors import InputError
from .flatten import flatten
from .laws import LAWS, EnhancedLaw, Law
from .side_design import SideDesign
from .skeleton.terminal import Resistor
from .sst.law import SideLaw
from .sst.primary import Primary
from .sst.secondary import Secondary
from .sst.timing import side_timing
from .timing import MIN_SAMPLE_CLOCKS, Timing

# Raised with every release whose gateware differs. It is part of the build hash, and a host can read it.
GATEWARE_FORMAT = 3


class Design:
    """One side or two, under the law that the file names, unless ``law`` is given.

    ``circuit``, ``timing``, ``law`` and ``cells`` are the first side's. Only a transformer has a ``rating``.
    """

    def __init__(self, converter: Converter, law: type[Law] | None = None) -> None:
        self.converter, self.law_type = converter, law or LAWS[converter.control.law]
        self.rating = rating_of(converter) if isinstance(converter, Sst) else None
        self.sides = self._sides(MIN_SAMPLE_CLOCKS)
        # A program that is too long for the ADC's rate gets a lower one.
        while (needed := max(side.clocks[1] for side in self.sides)) > self.sides[0].timing.sample_clocks:
            self.sides = self._sides(needed)
        self._lead_with(self.sides[0])

    def alone(self, index: int) -> "Design":
        """One side as a design of its own, for what measures or draws one converter at a time."""
        view, side = Design.__new__(Design), self.sides[index]
        view.converter, view.law_type, view.rating, view.sides = side.converter, self.law_type, None, (side,)
        view._lead_with(side)
        return view

    def _lead_with(self, first: SideDesign) -> None:
        self.circuit, self.timing, self.law, self.cells = first.circuit, first.timing, first.law, first.cells

    def _sides(self, least_clocks: int) -> tuple[SideDesign, ...]:
        if not (rating := self.rating):
            timing = Timing.of(
                self.converter, synchronous=self.law_type.synchronous, least_clocks=least_clocks
            )
            law = self.law_type(self.converter, timing)
            return (SideDesign(law, Resistor(law)),)
        kind = self.law_type
        if kind is not EnhancedLaw and issubclass(kind, (EnhancedLaw, *map(LAWS.__getitem__, RESISTOR_LAWS))):
            raise InputError(f'law: "{kind.name}" {NEEDS_A_RESISTOR}')
        sides = []
        for index, (side, end) in enumerate(zip(rating.sides, (Primary, Secondary), strict=True)):
            timing = side_timing(rating, side, least_clocks)
            law = SideLaw(side, timing, rating, index) if kind is EnhancedLaw else kind(side, timing)
            sides.append(SideDesign(law, end(law, rating), SECONDARY * index))
        return tuple(sides)

    @property
    def secondary_cells(self) -> int:
        """0 unless this is a transformer."""
        return sum(side.cells for side in self.sides[1:])

    @cached_property
    def build_hash(self) -> int:
        """32 bits that change with whatever the core does. The name does not."""
        return hash_of([GATEWARE_FORMAT, *map(_identity, self.sides)])


def _identity(side: SideDesign) -> object:
    converter, tape = side.converter, flatten(side.fixed_graph)
    values = [*converter.limits.values(), *converter.ranges.values()]
    values += [side.circuit.v_dc, side.circuit.power, side.soft_start_periods, side.terminal.codes_move]
    values += [gain.value for gain in side.law.gains.values()]
    values += converter.contactor_waits if converter.contactors else ()
    values += [converter.link.t_cell_max] * converter.linked
    return (
        # Six digits, so that a maths library's last bit cannot make two machines disagree.
        [f"{value:.6g}" for value in (*values, *tape.initial)],
        (side.timing, side.balancing, side.balances_cells, converter.gates.model_dump()),
        (side.law.name, tape.code),
    )


def hash_of(parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "big")
