"""What can be wrong, and where."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Mux, Value
from amaranth.lib import data, enum

from controller_dsp.description.converter import ARMS
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.port_formats import FAST_CHANNELS


class Cause(enum.Enum, shape=5):  # type: ignore[call-arg]
    NONE = 0
    FAULT_PIN = 1
    DC_OVERCURRENT = 2
    AC_OVERCURRENT = 3
    CELL_OVERVOLTAGE = 4
    CELL_UNDERVOLTAGE = 5
    DC_OVERVOLTAGE = 6
    DC_UNDERVOLTAGE = 7
    ADC_RAILED = 8
    ADC_STUCK = 9
    ADC_LOST = 10
    WATCHDOG = 11
    BLOCKED = 12
    SENSOR_MISMATCH = 13
    SOFT_START_TIMEOUT = 14
    MAGNETISING = 15
    OVERLOAD = 16
    CONTACTOR_WELDED = 17
    CONTACTOR_OPEN = 18
    PRECHARGE_FAILED = 19
    LINK_LOST = 20
    DRIVER_FAULT = 21
    CELL_HOT = 22
    LINK_CROSSED = 23


WITHOUT_CHANNEL = (
    Cause.FAULT_PIN,
    Cause.ADC_LOST,
    Cause.WATCHDOG,
    Cause.BLOCKED,
    Cause.SOFT_START_TIMEOUT,
    Cause.MAGNETISING,
    Cause.OVERLOAD,
)


def channel_names(cells: int, secondary_cells: int = 0) -> list[str]:
    """The order of the ADC codes. Cells count from 1, as in the paper."""
    own = [*FAST_CHANNELS, *(f"{arm}{cell + 1}" for arm in ARMS for cell in range(cells))]
    return own + ([SECONDARY + name for name in channel_names(secondary_cells)] if secondary_cells else [])


def finding_layout(cells: int, secondary_cells: int = 0) -> data.StructLayout:
    """What is wrong, and on which ADC channel (0 where the cause has none)."""
    return data.StructLayout({"cause": Cause, "channel": range(len(channel_names(cells, secondary_cells)))})


class Finding(NamedTuple):
    """One that may be there. Its cause and channel mean nothing unless it is found."""

    found: Value
    cause: Value | Cause
    channel: Value | int = 0


def first_of(candidates: Sequence[Finding]) -> Finding:
    """The first that is found, through a tree so that the path stays short."""
    if len(candidates) == 1:
        return candidates[0]
    half = len(candidates) // 2
    a, b = first_of(candidates[:half]), first_of(candidates[half:])
    return Finding(a.found | b.found, Mux(a.found, a.cause, b.cause), Mux(a.found, a.channel, b.channel))
