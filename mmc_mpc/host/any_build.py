"""Reads the state of a core and stops it, whatever converter, law or release it was built from."""

from typing import NamedTuple, Protocol

from controller_dsp.design import GATEWARE_FORMAT
from controller_dsp.errors import InputError, ToolError
from gateware.board.register_map import BOARD_BASE, EMULATED
from gateware.bus.axi_lite import SECONDARY_BASE
from gateware.bus.register import Action, Address, Command
from gateware.bus.register_map import IDENTITY
from gateware.protection.causes import WITHOUT_CHANNEL, Cause, channel_names
from gateware.supervision.state_machine import State

FIRST_FORMAT_WITH_BLOCK, FIRST_FORMAT_WITH_EMULATOR = 2, 3
NOT_EMULATED = (
    "--emulate: this bitstream drives its gate pins, so nothing was written; load one from export --emulate"
)
_CAUSES = {cause.value: name.lower() for name, cause in Cause.__members__.items()}
_STATES = {state.value: name.lower() for name, state in State.__members__.items()}


class Bus(Protocol):
    """Unsigned 32-bit words at byte addresses."""

    def read(self, address: int, /) -> int: ...

    def write(self, address: int, word: int, /) -> None: ...


class TripRecord(NamedTuple):
    cause: str
    channel: str | None
    clocks: int
    """Since reset."""


class AnyBuild:
    """It uses only the registers that every format has, and writes only to a format that it knows."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        if bus.read(Address.IDENTITY) != IDENTITY:
            raise ToolError(
                "The device answers, but it is not mmc_core; load a bitstream from mmc-mpc export"
            )
        self.format = bus.read(Address.GATEWARE_FORMAT) or 1
        self.build_hash = bus.read(Address.BUILD_HASH)

    @property
    def cells(self) -> int:
        return self._bus.read(Address.CELLS)

    @property
    def state(self) -> str:
        number = self._bus.read(Address.STATE)
        return _STATES.get(number, f"state {number}")

    @property
    def present_cause(self) -> str | None:
        number = self._bus.read(Address.PRESENT_CAUSE)
        return _CAUSES.get(number, f"cause {number}") if number else None

    @property
    def trip(self) -> TripRecord | None:
        read = self._bus.read
        if not (number := read(Address.TRIP_CAUSE)):
            return None
        has_channel = number in _CAUSES and Cause(number) not in WITHOUT_CHANNEL
        return TripRecord(
            _CAUSES.get(number, f"cause {number}"),
            self._channel(read(Address.TRIP_CHANNEL)) if has_channel else None,
            read(Address.TRIP_TIME_HIGH) << 32 | read(Address.TRIP_TIME_LOW),
        )

    def require_this_release(self) -> None:
        if self.format != GATEWARE_FORMAT:
            raise InputError(
                f"The bitstream is from another release: it has format {self.format}, and this mmc-mpc has "
                f"{GATEWARE_FORMAT}; use the release that exported it, or export and build again"
            )

    def stop(self) -> None:
        """Begin the ramp down."""
        self._refuse_a_later_format()
        self._bus.write(Address.COMMAND, Command.STOP.value)

    def block(self) -> None:
        """Turn the gates off at once. A core that cannot is stopped instead, and that is an error."""
        self._refuse_a_later_format()
        if self.format < FIRST_FORMAT_WITH_BLOCK:
            self.stop()
            raise ToolError(
                f"A bitstream of format {self.format} has no block command, so it ramps down instead"
            )
        self._bus.write(Address.ACTION, Action.BLOCK.value)

    def _channel(self, number: int) -> str:
        """Only a transformer has channels past its primary's, and the register that says how many."""
        if number < len(own := channel_names(self.cells)):
            return own[number]
        return channel_names(self.cells, self._bus.read(SECONDARY_BASE + Address.CELLS))[number]

    def _refuse_a_later_format(self) -> None:
        if self.format > GATEWARE_FORMAT:
            raise ToolError(
                f"The bitstream has format {self.format}, and this mmc-mpc knows up to {GATEWARE_FORMAT}, "
                "so nothing was written. Use the release that exported it"
            )


def is_emulated(bus: Bus) -> bool:
    """Whether a board's top has the emulator."""
    return AnyBuild(bus).format >= FIRST_FORMAT_WITH_EMULATOR and bool(bus.read(BOARD_BASE + EMULATED))
