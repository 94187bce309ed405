"""The one description of the registers, for the hardware, the C header, the host and the docs."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from controller_dsp.converter import MAX_CELLS
from controller_dsp.design import GATEWARE_FORMAT, Design
from controller_dsp.errors import InputError
from controller_dsp.number_format import Format
from controller_dsp.quantities import format_quantity
from controller_dsp.sequencer import CALIBRATION_GAIN, CODE, D_AC, D_DC, FAST_CHANNELS, FLAG, MEASUREMENT

from .averager import mean_scale
from .protection import LIMITS, SOFT_START_BITS
from .readout import LIMITED_BITS

IDENTITY = int.from_bytes(b"MMC1", "big")
GAINS_ADDRESS = 0x200
MAX_GAINS = 64
IN_FORCE = 0x400  # added to a staged register's address, it reads the value that is in force
AVERAGED = dict.fromkeys(("v_dc", "v_sigma", "v_delta", "i_dc", "i_ac"), MEASUREMENT)
AVERAGED |= {"d_dc": D_DC, "d_ac": D_AC}


class Command(enum.IntFlag):
    START = 1
    STOP = 2
    CLEAR = 4
    COMMIT = 8
    FEED = 16


class Address(enum.IntEnum):
    """What a host needs to read the state of any build, and to stop it. Format 1 has all but the last."""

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


class Action(enum.IntFlag):
    """Bits of the register ``action``."""

    BLOCK = 1
    DISCARD = 2


def command_named(name: str) -> Command | Action:
    """Such as "start" or "block". Raises KeyError for any other name."""
    members: dict[str, Command | Action] = {**Command.__members__, **Action.__members__}
    return members[name.upper()]


def _count(bits: int) -> Format:
    return Format.word(bits, 0, signed=False)


@dataclass(frozen=True)
class Register:
    """A 32-bit word whose value in ``unit`` is ``raw * 2^-frac * scale``.

    A ``staged`` write takes effect at the next commit. A ``table`` has a word for each cell, at
    ``address + 4 * (64 * arm + cell)``.
    """

    name: str
    address: int
    access: Literal["read", "command", "staged", "idle"]
    format: Format
    doc: str
    unit: str = ""
    scale: float = 1.0
    default: float = 0.0
    table: bool = False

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


def core_dead_time(design: Design) -> int:
    """Clocks of dead time that the core inserts: none, if the gate drivers make their own complement."""
    return design.timing.dead_time if design.converter.gates.signals == "pair" else 0


def timer_bits(design: Design) -> int:
    """Enough for the host to at least double the dead time or the minimum pulse."""
    return max(4, (2 * max(design.timing.dead_time, design.timing.min_pulse)).bit_length())


def register_map(design: Design, *, fixed: bool = True) -> dict[str, Register]:
    """Addresses are the same for every converter; formats, defaults and gains are the design's.

    With ``fixed=False`` it describes the float engine, which can also run laws that have no gateware.
    """
    parts = (
        _status(design, fixed),
        _references(design, fixed),
        _safety(design),
        _measuring(design),
        _means(design),
        _gains(design, fixed),
    )
    registers = [register for part in parts for register in part]
    by_name = {
        register.name: register for register in sorted(registers, key=lambda register: register.address)
    }
    if len(by_name) != len(registers) or len(design.law.gains) > MAX_GAINS:
        raise InputError(
            f"A law may have {MAX_GAINS} gains, whose names must differ from the core's registers"
        )
    return by_name


def _status(design: Design, fixed: bool) -> Iterator[Register]:
    word, clock = _count(32), 1 / design.timing.f_clk
    build_hash = design.build_hash if fixed else 0

    def lasting(name: str, *details: Any, **more: Any) -> Register:
        return Register(name, Address[name.upper()].value, *details, **more)

    yield lasting("identity", "read", word, 'The letters "MMC1"', default=IDENTITY)
    yield lasting("build_hash", "read", word, "Hash of the converter, law and release", default=build_hash)
    yield lasting("cells", "read", _count(7), "Cells per arm", default=design.cells)
    yield lasting("command", "command", _count(5), "Write 1 to a bit to act; COMMIT also feeds the watchdog")
    yield lasting("gateware_format", "read", _count(8), "Of this release; 0 means 1", default=GATEWARE_FORMAT)
    yield lasting("state", "read", _count(3), "The supervisor's state")
    yield lasting("present_cause", "read", _count(4), "What is wrong now; CLEAR is refused unless it is 0")
    yield lasting("trip_cause", "read", _count(4), "First cause of the trip")
    yield lasting("trip_channel", "read", _count(9), "Its ADC channel")
    yield lasting("trip_time_low", "read", word, "Its time since reset, low word", "s", clock)
    yield lasting("trip_time_high", "read", _count(24), "Its time since reset, high word", "s", clock * 2**32)
    yield Register("time_low", 0x28, "read", word, "Time since reset, low word", "s", clock)
    yield Register("out_of_reach", 0x2C, "read", FLAG, "1: the duties have no room for the reference")
    yield Register("time_high", 0x30, "read", _count(24), "Time since reset, high word", "s", clock * 2**32)
    yield lasting("action", "command", _count(len(Action)), "Write 1 to a bit to act")
    yield Register("limiting", 0x38, "read", FLAG, "1: the limiter holds a duty back")
    doc, sample = "For how long it has, since START", design.timing.t_sample
    yield Register("limited_time", 0x3C, "read", _count(LIMITED_BITS), doc, "s", sample)


def _references(design: Design, fixed: bool) -> Iterator[Register]:
    graph = design.fixed_graph if fixed else design.float_graph
    i_ac_ref, is_open = graph.inputs["i_ac_ref"].format, design.law.name == "open"
    yield Register(
        "external", 0x40, "staged", FLAG, "1: use d_dc_set and d_ac_set; 0: use the law", default=is_open
    )
    yield Register("compensator", 0x44, "staged", FLAG, "Circulating-energy compensator on", default=1)
    yield Register("balancing", 0x48, "staged", FLAG, "Cell-balancing trim on", default=design.balances_cells)
    yield Register(
        "i_ac_ref", 0x4C, "staged", i_ac_ref, "Load current, sqrt(P / r_ac)", "A", design.circuit.i_base
    )
    yield Register("d_dc_set", 0x50, "staged", D_DC, "d_dc in external mode", default=1)
    yield Register("d_ac_set", 0x54, "staged", D_AC, "Magnitude of d_ac in external mode")


def _safety(design: Design) -> Iterator[Register]:
    timing, clock, longest = design.timing, 1 / design.timing.f_clk, 2 ** timer_bits(design) - 1
    dead_time = core_dead_time(design)
    # A driver that makes its own dead time takes it off every pulse.
    min_pulse = timing.min_pulse + timing.dead_time - dead_time
    for name, address, floor in (("dead_time", 0x60, dead_time), ("min_pulse", 0x64, min_pulse)):
        # Drivers that make their own complement would take a gap in `gate_enable` for a stop.
        top = 0 if name == "dead_time" and design.converter.gates.signals == "single" else longest
        doc = "Never below the converter file's"
        yield Register(name, address, "staged", Format(floor, top, 0), doc, "s", clock, floor * clock)
    for index, name in enumerate(LIMITS):
        unit, scale = _unit_and_range(design, name.rpartition("_")[0])
        limit, format = design.converter.limits[name], Format.word(15, 15, signed=False)
        yield Register(
            name, 0x80 + 4 * index, "staged", format, "Trip level, before calibration", unit, scale, limit
        )
    gap = math.ceil(3 / timing.sample_rate) * clock
    yield Register("sample_timeout", 0x98, "staged", _count(24), "Longest wait for a sample", "s", clock, gap)
    yield Register(
        "watchdog", 0x9C, "staged", _count(32), "Longest wait for FEED or COMMIT; 0 is off", "s", clock
    )
    yield Register(
        "stuck_check", 0xA0, "staged", FLAG, "Trip on a code that stays the same under load", default=1
    )
    yield Register("sensor_check", 0xA4, "staged", FLAG, "Trip on sensors that disagree", default=1)
    periods, period = Format(1, 2**SOFT_START_BITS - 1, 0), 2 * timing.t_half_period
    longest_start = min(design.soft_start_periods, periods.raw_max) * period
    yield Register(
        "soft_start_timeout", 0xA8, "staged", periods, "Its time limit", "s", period, longest_start
    )


def _measuring(design: Design) -> Iterator[Register]:
    c, offset_doc, gain_doc = design.circuit, "Taken from the code", "Multiplies the code less its offset"
    for index, name in enumerate(FAST_CHANNELS):
        yield Register(
            f"{name}_offset", 0xC0 + 8 * index, "staged", CODE, offset_doc, *_unit_and_range(design, name)
        )
        yield Register(f"{name}_gain", 0xC4 + 8 * index, "staged", CALIBRATION_GAIN, gain_doc, default=1)
    measured = {
        "v_dc": "Source voltage, filtered",
        "v_sigma": "Mean of the four arm sums",
        "v_delta": "Half of AP and BN's mean sum less AN and BP's",
        "v_sigma_ref": "Reference of v_sigma",
        "i_dc": "Source current",
        "i_ac": "Load current, rectified",
    }
    for index, (name, doc) in enumerate(measured.items()):
        unit, base = ("V", c.v_dc) if name.startswith("v") else ("A", c.i_base)
        yield Register(name, 0x100 + 4 * index, "read", MEASUREMENT, doc, unit, base)
    yield Register("d_dc", 0x118, "read", D_DC, "The duty in use")
    yield Register("d_ac", 0x11C, "read", D_AC, "The duty in use, as a magnitude")
    volts = _unit_and_range(design, "v_cell")
    yield Register("cell_offset", 0x1000, "idle", CODE, offset_doc, *volts, table=True)
    yield Register("cell_gain", 0x1400, "idle", CALIBRATION_GAIN, gain_doc, default=1, table=True)
    yield Register("cell_voltage", 0x1800, "read", CODE, "Last sample, calibrated", *volts, table=True)


def _means(design: Design) -> Iterator[Register]:
    c, scale, doc = design.circuit, mean_scale(design.timing.period_samples), "Over the last AC period"
    for index, (name, format) in enumerate(AVERAGED.items()):
        unit, base = {"v": ("V", c.v_dc), "i": ("A", c.i_base), "d": ("", 1)}[name[0]]
        yield Register(f"{name}_mean", 0x120 + 4 * index, "read", format, doc, unit, base * scale)
    unit, volts = _unit_and_range(design, "v_cell")
    yield Register("cell_mean", 0x1C00, "read", CODE, doc, unit, volts * scale, table=True)


def _gains(design: Design, fixed: bool) -> Iterator[Register]:
    graph = design.fixed_graph if fixed else design.float_graph
    for index, (name, gain) in enumerate(design.law.gains.items()):
        format = graph.inputs[name].format
        yield Register(
            name, GAINS_ADDRESS + 4 * index, "staged", format, gain.doc, gain.unit, gain.base, gain.value
        )


def _unit_and_range(design: Design, channel: str) -> tuple[str, float]:
    return "V" if channel.startswith("v") else "A", design.converter.ranges[channel]
