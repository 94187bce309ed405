"""The registers that command the converter, and tell its state."""

from collections.abc import Iterator
from typing import Any

from controller_dsp.design import Design

from ..bus.register import Action, Address, Command, Register, count


def supervision_registers(design: Design) -> Iterator[Register]:
    def lasting(name: str, *details: Any) -> Register:
        return Register(name, Address[name.upper()].value, *details)

    clock = 1 / design.timing.f_clk
    yield lasting(
        "command",
        "command",
        count(len(Command)),
        "Write 1 to a bit to act; COMMIT also feeds the watchdog",
    )
    yield lasting("action", "command", count(len(Action)), "Write 1 to a bit to act")
    yield lasting("state", "read", count(3), "The supervisor's state")
    yield lasting("present_cause", "read", count(5), "What is wrong now; CLEAR is refused unless it is 0")
    yield lasting("trip_cause", "read", count(5), "First cause of the trip")
    yield lasting("trip_channel", "read", count(10 if design.secondary_cells else 9), "Its ADC channel")
    yield lasting("trip_time_low", "read", count(32), "Its time since reset, low word", "s", clock)
    yield lasting("trip_time_high", "read", count(24), "Its time since reset, high word", "s", clock * 2**32)
    yield Register("time_low", 0x28, "read", count(32), "Time since reset, low word", "s", clock)
    yield Register("time_high", 0x30, "read", count(24), "Time since reset, high word", "s", clock * 2**32)
