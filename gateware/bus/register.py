"""What a register is, and those that every build has."""

import enum
import math
from dataclasses import dataclass
from typing import Literal

from controller_dsp.description.converter import MAX_CELLS, Converter
from controller_dsp.errors import InputError
from controller_dsp.number_format import Format
from controller_dsp.quantities import format_quantity

IN_FORCE = 0x400  # added to a staged register's address, it reads the value that is in force


class Command(enum.IntFlag):
    START = 1
    STOP = 2
    CLEAR = 4
    COMMIT = 8
    FEED = 16


class Address(enum.IntEnum):
    """What a host needs to read the state of any build, and to stop it. Format 1 has them up to 0x24."""

    IDENTITY = 0x00
    BUILD_HASH = 0x04
    CELLS = 0x08
    COMMAND = 0x0C
    # Format 1 answers a read of COMMAND with 0, so a host can ask any core without a bus error.
    GATEWARE_FORMAT = 0x0C
    STATE = 0x10
    PRESENT_CAUSE = 0x14
    TRIP_CAUSE = 0x18
    TRIP_CHANNEL = 0x1C
    TRIP_TIME_LOW = 0x20
    TRIP_TIME_HIGH = 0x24
    ACTION = 0x34
    # From format 3 on.
    PROGRAM_STATE = 0xE0
    LOAD_KEY = 0xE4
    LOAD_EVEN = 0xE8
    LOAD_ODD = 0xEC


class ProgramState(enum.IntEnum):
    READY = 0
    LOADING = 1  # or cut short
    DAMAGED = 2


class Action(enum.IntFlag):
    """Bits of the register ``action``."""

    BLOCK = 1
    DISCARD = 2


def command_named(name: str) -> Command | Action:
    """Such as "start" or "block". Raises KeyError for any other name."""
    members: dict[str, Command | Action] = {**Command.__members__, **Action.__members__}
    return members[name.upper()]


def count(bits: int) -> Format:
    return Format.word(bits, 0, signed=False)


def unit_and_range(converter: Converter, channel: str) -> tuple[str, float]:
    return "V" if channel.startswith("v") else "A", converter.ranges[channel]


@dataclass(frozen=True)
class Register:
    """A 32-bit word whose value in ``unit`` is ``raw * 2^-frac * scale``.

    A ``staged`` write takes effect at the next commit. A ``table`` has a word for each cell, at
    ``address + 4 * (64 * arm + cell)``.
    """

    name: str
    address: int
    access: Literal["read", "command", "staged", "idle", "load"]
    format: Format
    doc: str
    unit: str = ""
    scale: float = 1.0
    default: float = 0.0
    table: bool = False
    constant: bool = False
    """A reading that is always its default."""
    on_load: Literal["kept", "default", "loaded"] = "kept"
    """A load leaves a setting alone, gives it its default, or brings a new default."""
    has_ceiling: bool = False
    """A load also brings the top of its format."""

    @property
    def step(self) -> float:
        """What one count is worth."""
        return math.ldexp(self.scale, -self.format.frac)

    @property
    def rounds_up(self) -> bool:
        """So that a dead time is never shorter than asked."""
        return self.unit == "s"

    @property
    def reset(self) -> int:
        return self.encode(self.default)

    def encode(self, value: float) -> int:
        """The nearest raw value; a time is rounded up. A value that does not fit is refused."""
        counts = value / self.step
        if math.isfinite(counts):
            raw = math.ceil(counts * (1 - 1e-12)) if self.rounds_up else round(counts)
            if self.format.raw_min <= raw <= self.format.raw_max and (self.format.signed or value >= 0):
                return raw
        low, high = (
            format_quantity(n * self.step, self.unit, 6) for n in (self.format.raw_min, self.format.raw_max)
        )
        raise InputError(
            f"{self.name}: {format_quantity(value, self.unit, 6)} does not fit; use {low} to {high}"
        )

    def decode(self, word: int) -> float:
        return (word - (word >> 31 << 32) if self.format.signed else word) * self.step

    def address_of(self, arm: int, cell: int) -> int:
        return self.address + 4 * (MAX_CELLS * arm + cell)
