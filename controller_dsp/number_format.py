"""Fixed-point formats, each just wide enough for the range that it must hold."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """The integers ``raw_min`` to ``raw_max``, each worth 2^-frac."""

    raw_min: int
    raw_max: int
    frac: int

    @classmethod
    def covering(cls, low: float, high: float, frac: int) -> "Format":
        """Holds every value from ``low`` to ``high`` once it is truncated to ``frac`` bits."""
        return cls(math.floor(math.ldexp(low, frac)), math.floor(math.ldexp(high, frac)), frac)

    @classmethod
    def word(cls, bits: int, frac: int, *, signed: bool = True) -> "Format":
        """Every value of a ``bits`` wide word."""
        return cls(-(1 << bits - 1), (1 << bits - 1) - 1, frac) if signed else cls(0, (1 << bits) - 1, frac)

    @property
    def low(self) -> float:
        return math.ldexp(self.raw_min, -self.frac)

    @property
    def high(self) -> float:
        return math.ldexp(self.raw_max, -self.frac)

    @property
    def size(self) -> float:
        """The largest magnitude, which for a word's most negative value counts as just under it."""
        return math.ldexp(max(self.raw_max, ~self.raw_min, 0), -self.frac)

    @property
    def signed(self) -> bool:
        return self.raw_min < 0

    @property
    def signed_width(self) -> int:
        return 1 + max(max(self.raw_max, 0).bit_length(), max(~self.raw_min, 0).bit_length())

    @property
    def width(self) -> int:
        return max(1, self.signed_width - (not self.signed))

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.width}.{self.frac}"


FLAG = Format(0, 1, 0)
COEFFICIENT_BITS = 15  # a constant factor that fits a signed word of this many is exact in the gateware


def frac_for(low: float, high: float, bits: int) -> int:
    """The most fractional bits with which the range fits a signed word of ``bits``."""
    return bits - 1 - math.frexp(max(high, -low * (1 - 2.0**-50), 2.0**-60))[1]


def round_to_bits(value: float, bits: int) -> float:
    """The nearest value that a signed word of ``bits`` holds with a freely placed binary point."""
    frac = frac_for(0, abs(value), bits)
    return math.ldexp(round(math.ldexp(value, frac)), -frac)


def nearest_power_of_two(value: float) -> float:
    """For a coefficient that need not be exact. A power of two is, in any arithmetic."""
    return 2.0 ** round(math.log2(value))
