"""What the compiler and the gateware agree on: words, operations, the pipeline, and an instruction's bits."""

import enum
from dataclasses import dataclass

from ..number_format import FLAG, Format, frac_for

WORD = 36
WIDE, NARROW = 25, 18  # the DSP48E1 multiplier's two inputs
# Binary points and shifts come in steps of four bits, which keeps each shifter to one level of logic.
STEP = 4
STANDARD_FRAC = 29  # ±64 per unit
WIDE_WINDOWS = tuple(range(WORD - WIDE, -STEP, -STEP))  # the bits that each factor may drop
NARROW_WINDOWS = tuple(range(WORD - NARROW, STEP, -STEP))
PRODUCT_SHIFTS = tuple(range(STEP, 7 * STEP, STEP))
FLOATING_PLACE = NARROW_WINDOWS[1]  # of the lowest bit of an input whose binary point is the program's
SIGNIFICANT_BITS = 20  # that a small value keeps at least

# Clocks from an instruction until one that may use its result.
SAME_LANE, ANY_LANE = 3, 5
FETCH_CLOCKS = 7  # from a table's address until its value
OUTPUT_CLOCKS = 8  # from a start until the result of step 0 is at the outputs


class Op(enum.IntEnum):
    """Of two words x and y. A flag is set if its word is negative."""

    ADD = 0
    SUB = 1
    FROM = 2  # y − x
    MIN = 3
    MAX = 4
    WITHIN = 5  # x, clipped to ±y
    UP_TO = 6  # x, clipped to 0 and y
    MASK = 7  # x & y
    ABS = 8  # y − x if x is negative, else x
    TURN = 9  # y − x if the flag is set, else x
    IF = 10  # x if the flag is set, else y
    UNLESS = 11  # y if the flag is set, else x
    # Only as an instruction's first operation:
    MULTIPLY = 12  # x by y
    SCALE = 13  # x by the instruction's coefficient
    EITHER = 14  # SCALE if the flag is set, else MULTIPLY


class Gate(enum.IntEnum):
    """When an instruction's result is kept. Otherwise it is zero."""

    NEVER = 0
    IF = 1
    UNLESS = 2
    ALWAYS = 3


class Source(enum.IntEnum):
    """Where an operand comes from. The lanes' banks follow, from ``BANK`` on."""

    LAST = 0  # the lane's own result of SAME_LANE clocks ago
    GIVEN = 1  # an input for a and the flag; the immediate for b and c
    BANK = 2


class Target(enum.IntEnum):
    """Where a step sends one lane's result. The outputs follow, from ``OUTPUT`` on."""

    NOWHERE = 0
    TABLE_ADDRESS = 1
    TABLE_DATA = 2
    OUTPUT = 3


@dataclass(frozen=True)
class Size:
    """Of a processor. All but ``lanes`` are powers of two. The defaults hold every built-in law."""

    lanes: int = 5
    steps: int = 512
    bank_words: int = 256
    table_words: int = 1024
    ports: int = 64  # of each direction

    @property
    def address_bits(self) -> int:
        return (self.bank_words - 1).bit_length()

    @property
    def lane_fields(self) -> dict[str, int]:
        """The width of each field of an instruction, from bit 0."""
        place = {"address": self.address_bits, "source": (Source.BANK + self.lanes - 1).bit_length()}
        return {
            **{f"{name}_{part}": bits for name in ("a", "b", "c", "flag") for part, bits in place.items()},
            **{f"{name}_used": 1 for name in "abc"},  # or else it is zero
            "result_address": self.address_bits,
            "first": 4,
            "second": 4,
            "gate": 2,
            "a_window": 2,
            "b_window": 2,
            "shift": 3,  # one past the last of PRODUCT_SHIFTS unless it multiplies
            "coefficient": NARROW,
            "immediate": WORD,
        }

    @property
    def step_fields(self) -> dict[str, int]:
        """What a row of the program has once, before its lanes' instructions."""
        lane, port = (self.lanes - 1).bit_length(), (self.ports - 1).bit_length()
        return {
            "input": port,
            "sender": lane,
            "target": port,
            "publish_duties": 1,
            "publish_rest": 1,
            "last": 1,
        }

    @property
    def row_bits(self) -> int:
        return sum(self.step_fields.values()) + self.lanes * sum(self.lane_fields.values())


def natural_frac(size: float, bits: int = SIGNIFICANT_BITS) -> int:
    """The binary point for values up to ``size``: the standard one, unless they overflow or drown in it."""
    return min(finest_frac(size), max(STANDARD_FRAC, in_steps(frac_for(0, size or 1, bits) + STEP - 1)))


def finest_frac(size: float) -> int:
    return in_steps(frac_for(0, size, WORD))


def in_steps(frac: int) -> int:
    """Rounded down to a whole number of steps from the standard."""
    return frac - (frac - STANDARD_FRAC) % STEP


def address_frac(table_words: int) -> int:
    return finest_frac(table_words - 1)


@dataclass(frozen=True)
class Port:
    """An input or an output of ``format``, wired to a word that has ``frac`` bits after its point."""

    format: Format
    frac: int

    @classmethod
    def input(cls, format: Format, *, floating: bool = False) -> "Port":
        if floating:
            return cls(format, format.frac + FLOATING_PLACE)
        # With room for a sum of four, so that the arms' totals need no other format.
        return cls(format, natural_frac(4 * format.size, format.signed_width + 2))

    @classmethod
    def output(cls, format: Format) -> "Port":
        return cls(format, natural_frac(format.size, format.signed_width))

    @property
    def is_flag(self) -> bool:
        """It is wired to the word's sign."""
        return self.format == FLAG
