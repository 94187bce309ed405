"""A whole solid-state transformer, with what follows from its tables."""

from .converter import Converter
from .rating import rating_of
from .transformer import SstTables


class Sst(SstTables):
    """Its limits, ranges and ratings are the primary's."""

    @property
    def sides(self) -> tuple[Converter, ...]:
        return rating_of(self).sides

    @property
    def ratings(self) -> dict[str, float]:
        return self.sides[0].ratings

    @property
    def limits(self) -> dict[str, float]:
        return self.sides[0].limits

    @property
    def ranges(self) -> dict[str, float]:
        return self.sides[0].ranges
