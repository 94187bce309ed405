"""Everything that is derived from a transformer's file."""

import dataclasses
import math
from functools import cached_property

from ..description.rating import Rating, rating_of
from ..description.sst import Sst
from ..description.sst_rules import WHY_ONLY_ENHANCED
from ..description.transformer import SECONDARY
from ..design import Design, hash_of
from ..errors import InputError
from ..graph import Graph
from ..laws import EnhancedLaw, Law
from ..timing import Timing
from .balancing import WindingBalancing
from .graph import build_side_graph
from .primary import PrimaryLaw
from .secondary import SecondaryLaw
from .side import SideLaw

# One register serves both sides, or the transformer as a whole.
SHARED = {"compensator", "sample_timeout", "watchdog", "stuck_check", "sensor_check"}
SHARED |= {"power_ref", "voltage_mode", "i_magnetising_max", "i_magnetising_mean", "black_start"}
SHIFT_ROOM = 2  # times the rated τ for each side, so four times for both


class SideDesign(Design):
    """One side, as the blocks of the gateware see it. Its ``converter`` is one of :attr:`Rating.sides`."""

    law: SideLaw

    def __init__(self, rating: Rating, law: type[SideLaw]) -> None:
        converter, timing = rating.sides[law.index], Timing.of(rating.sides[0], synchronous=True)
        half_period = float(1 / timing.half_period_rate)
        longest = math.ceil(SHIFT_ROOM * rating.reversal * half_period) + 2 * timing.dead_time + 8
        timing = dataclasses.replace(
            timing, cells=converter.circuit.cells_per_arm, longest_shift=min(longest, int(half_period / 4))
        )
        self.prefix = SECONDARY if law.index else ""
        self._adopt(converter, law(converter, timing, rating))
        self.balancing = WindingBalancing.of(converter, timing)

    def register_name(self, name: str) -> str:
        return name if name in SHARED else self.prefix + name

    @property
    def soft_start_periods(self) -> int:
        if not isinstance(self.law, SecondaryLaw):
            return super().soft_start_periods
        return math.ceil(2 * self.law.demand.charging_time * self.converter.modulator.f_ac) + 12

    def _graph(self, law: Law, *, fixed: bool, guarded: bool = True) -> Graph:
        assert isinstance(law, SideLaw)
        return build_side_graph(law, fixed=fixed, guarded=guarded)


class SstDesign(Design):
    """Both sides. What a single converter's design has once, such as ``circuit``, is the primary's."""

    def __init__(self, converter: Sst, law: type[Law] | None = None) -> None:
        if law not in (None, EnhancedLaw):
            raise InputError(f'law: "{law.name}" {WHY_ONLY_ENHANCED}')
        self.rating = rating_of(converter)
        self._sides = SideDesign(self.rating, PrimaryLaw), SideDesign(self.rating, SecondaryLaw)
        self._adopt(self._sides[0].converter, self._sides[0].law)
        self.converter = converter

    @property
    def law_type(self) -> type[Law]:
        return EnhancedLaw

    @property
    def sides(self) -> tuple[Design, ...]:
        return self._sides

    def _graph(self, law: Law, *, fixed: bool, guarded: bool = True) -> Graph:
        return self._sides[0]._graph(law, fixed=fixed, guarded=guarded)

    @cached_property
    def build_hash(self) -> int:
        return hash_of([side.build_hash for side in self.sides])
