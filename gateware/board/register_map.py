"""What the serial bridge reaches besides the core: the board's own registers, and the scope's signals."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from controller_dsp.design import Design
from controller_dsp.number_format import FLAG, Format, frac_for
from controller_dsp.port_formats import CODE, FAST_CHANNELS
from controller_dsp.side_design import SideDesign

from ..bus.register import Register
from ..interfaces import MONITORED
from ..protection.causes import channel_names
from .ltc2320 import Frame
from .scope import DEPTH, LANES, SAMPLE

BOARD_BASE, BOARD_SIZE, SCOPE_BASE = 0x2000, 0x800, 0x8000
EMULATED = 0x0C  # from format 3 on
RECORDER_SIGNALS = ("adc_i_dc", "adc_i_ac", "adc_v_dc", "v_sigma", "v_delta", "d_dc", "d_ac", "adc_ap1")
RECORDER_AFTER = DEPTH // 8
_RECORDED_OF_A_SIDE = ("adc_{}i_dc", "adc_{}i_ac", "adc_{}v_dc", "{}v_sigma")
_FLAGS = ("running", "tripped")
COMMANDS = (
    Register(
        "board_command", 0x00, "command", Format(0, 31, 0), "COMMIT as in the core; START arms the scope"
    ),
    Register("board_action", 0x08, "command", Format(0, 3, 0), "DISCARD as in the core"),
)


@dataclass(frozen=True)
class ScopeSignal:
    """A 16-bit sample whose value in ``unit`` is ``raw * 2^-frac * scale``."""

    unit: str
    scale: float
    frac: int

    @property
    def step(self) -> float:
        return math.ldexp(self.scale, -self.frac)


def scope_fracs(design: Design) -> dict[str, int]:
    """By register: the bits after the point that leave a side's voltages and currents their full range."""
    fracs: dict[str, int] = {}
    for side in design.sides:
        c, ranges = side.circuit, side.converter.ranges
        largest = {"v": max(ranges["v_dc"], ranges["v_cell"] * side.cells) / c.v_dc}
        largest |= {name: ranges[name] / c.i_base for name in ("i_dc", "i_ac")}
        fracs |= {
            f"scope_{side.prefix}{kind}_frac": frac_for(0, most, SAMPLE.width)
            for kind, most in largest.items()
        }
    return fracs


def scope_signals(design: Design, fracs: Mapping[str, int] | None = None) -> dict[str, ScopeSignal]:
    """In the order of their numbers: the datapath's values, two flags, then each ADC channel's raw code.

    A secondary's follow, such as ``secondary_i_dc`` and ``adc_secondary_i_dc``.
    """
    signals: dict[str, ScopeSignal] = {}
    for side in design.sides:
        for name, signal in _signals_of(side, fracs or scope_fracs(design)).items():
            own = (
                name.replace("adc_", f"adc_{side.prefix}") if name.startswith("adc_") else side.prefix + name
            )
            signals[name if name in _FLAGS else own] = signal
    return signals


def recorder_signals(design: Design) -> tuple[str, ...]:
    """What the scope records out of reset."""
    if not design.secondary_cells:
        return RECORDER_SIGNALS
    return tuple(name.format(side.prefix) for side in design.sides for name in _RECORDED_OF_A_SIDE)


def _signals_of(design: SideDesign, fracs: Mapping[str, int]) -> dict[str, ScopeSignal]:
    c, ranges, signals = design.circuit, design.converter.ranges, {}
    for name in MONITORED:
        if name.startswith("v"):
            signals[name] = ScopeSignal("V", c.v_dc, fracs[f"scope_{design.prefix}v_frac"])
        elif name.startswith("i"):
            signals[name] = ScopeSignal("A", c.i_base, fracs[f"scope_{design.prefix}{name[:4]}_frac"])
        else:
            signals[name] = ScopeSignal("", 1, frac_for(0, 2, SAMPLE.width))
    signals |= dict.fromkeys(_FLAGS, ScopeSignal("", 1, 0))
    for name in channel_names(design.cells):
        unit = "A" if name.startswith("i") else "V"
        signals[f"adc_{name}"] = ScopeSignal(
            unit, ranges[name if name in FAST_CHANNELS else "v_cell"], CODE.frac
        )
    return signals


def board_register_map(
    design: Design, frame: Frame, true_signals: Collection[str] = ()
) -> dict[str, Register]:
    """Addresses count from ``BOARD_BASE``. Out of reset the scope is the fault recorder.

    Only a top with the emulator has ``true_signals``.
    """
    names, index = [*scope_signals(design), *true_signals], Format(0, DEPTH - 1, 0)
    registers = [
        COMMANDS[0],
        Register(
            "capture_delay",
            0x04,
            "staged",
            Format(0, frame.max_capture_delay, 0),
            "Clocks by which SDO is captured late; a change waits until the gates are off",
            default=frame.capture_delay,
        ),
        COMMANDS[1],
        Register(
            "emulated",
            EMULATED,
            "read",
            FLAG,
            "The power stage is the emulator, and every gate pin is off",
            default=bool(true_signals),
            constant=True,
        ),
        Register("scope_state", 0x10, "read", Format(0, 3, 0), "0: waiting, 1: triggered, 2: frozen"),
        Register("scope_saw_trip", 0x14, "read", FLAG, "The core tripped during this record"),
        Register("scope_index", 0x18, "read", index, "Place of the trigger's sample in each lane's ring"),
        Register("scope_history", 0x1C, "read", index, "Samples that were recorded before the trigger"),
        Register(
            "scope_decimation",
            0x20,
            "staged",
            Format(1, 2**16 - 1, 0),
            "Keep one sample in so many",
            default=1,
        ),
        Register(
            "scope_before",
            0x24,
            "staged",
            index,
            "Samples before the trigger",
            default=DEPTH - RECORDER_AFTER,
        ),
        Register(
            "scope_after",
            0x28,
            "staged",
            Format(1, DEPTH, 0),
            "Samples from the trigger on",
            default=RECORDER_AFTER,
        ),
        Register(
            "scope_trigger", 0x2C, "staged", Format(0, 3, 0), "0: only a trip, 1: now, 2: rising, 3: falling"
        ),
        Register("scope_level", 0x30, "staged", Format.word(16, 0), "Trigger level, in counts of lane 0"),
        Register(
            "scope_lanes", 0x34, "staged", Format(1, LANES, 0), "Lanes that the host wants", default=LANES
        ),
    ]
    for lane, name in enumerate(recorder_signals(design)):
        format, doc = Format(0, len(names) - 1, 0), "Number of the lane's signal"
        registers.append(
            Register(f"scope_lane{lane}", 0x40 + 4 * lane, "staged", format, doc, default=names.index(name))
        )
    for number, (name, frac) in enumerate(scope_fracs(design).items()):
        doc = "Bits after the point of these signals, per unit"
        registers.append(
            Register(name, 0x60 + 4 * number, "read", Format(0, 31, 0), doc, default=frac, constant=True)
        )
    return {register.name: register for register in registers}
