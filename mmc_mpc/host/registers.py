"""Registers by name and in SI units, over any bus."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from controller_dsp.description.converter import ARMS
from controller_dsp.description.reader import ConverterLike
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.errors import InputError, likely_meant
from controller_dsp.number_format import FLAG
from controller_dsp.quantities import parse_factor, parse_quantity
from gateware.bus.register import IN_FORCE, Action, Address, Command, ProgramState, Register, command_named
from gateware.bus.register_map import register_map
from gateware.supervision.state_machine import State

from ..designs import LawLike, Settings, load_design
from .any_build import AnyBuild, Bus
from .loading import load_program

__all__ = ["Bus", "Registers", "read_quantity", "unknown_name"]

FEW_NAMES = 12
NO_PROGRAM = "The core's last load was damaged or cut short, so it refuses to start. Load it again"
_SWITCH_WORDS = {"on": True, "true": True, "off": False, "false": False}


class Registers(Mapping[str, float]):
    """``registers["v_dc"]`` reads volts. A cell's registers are named like ``ap1_offset``.

    It sends no write that the core would refuse, since a processor takes the bus's error for a fault.
    """

    def __init__(
        self,
        bus: Bus,
        registers: Mapping[str, Register],
        *,
        cells: int = 0,
        base: int = 0,
        secondary_cells: int = 0,
    ) -> None:
        self._bus, self._half_written = bus, False
        self._commands: dict[type[Command | Action], int] = {}
        self.described: dict[str, Register] = {}
        for register in registers.values():
            if register.access == "command":
                self._commands[Action if register.name.endswith("action") else Command] = (
                    base + register.address
                )
            elif register.access == "load":
                continue
            elif not register.table:
                self.described[register.name] = replace(register, address=base + register.address)
            else:
                count = secondary_cells if register.name.startswith(SECONDARY) else cells
                for arm, cell in itertools.product(range(len(ARMS)), range(count)):
                    name = register.name.replace("cell", f"{ARMS[arm]}{cell + 1}")
                    address = base + register.address_of(arm, cell)
                    self.described[name] = replace(register, name=name, address=address, table=False)

    @classmethod
    def of_core(
        cls,
        bus: Bus,
        converter: ConverterLike = "mvdc",
        *,
        settings: Settings | None = None,
        law: LawLike | None = None,
        load: bool = False,
    ) -> "Registers":
        """The registers of ``mmc_core``. Refuses a core from another converter, law or release.

        With ``load``, the core is first given this converter's program. Whatever an earlier host wrote
        and did not commit is discarded.
        """
        design = load_design(converter, settings, law)
        if load:
            load_program(bus, design)
        (core := AnyBuild(bus)).require_this_release()
        if bus.read(Address.PROGRAM_STATE) != ProgramState.READY:
            raise InputError(NO_PROGRAM)
        if core.build_hash != design.build_hash:
            raise InputError(
                f"The bitstream is build {core.build_hash:08x}, with {core.cells} cells per arm, but "
                f"{design.converter.name} with the law {design.law.name} is build {design.build_hash:08x}; "
                "give the converter, --law and --set that it was exported or last loaded with, "
                "or use board load"
            )
        registers = cls(bus, register_map(design), cells=design.cells, secondary_cells=design.secondary_cells)
        registers.command(Action.DISCARD)
        return registers

    def __getitem__(self, name: str) -> float:
        register = self.described[name]
        return register.decode(self._bus.read(register.address))

    def __contains__(self, name: object) -> bool:
        return name in self.described

    def __iter__(self) -> Iterator[str]:
        return iter(self.described)

    def __len__(self) -> int:
        return len(self.described)

    def in_force(self, name: str) -> float:
        """As ``registers[name]``, but never a value that is written and not yet committed."""
        register = self.described[name]
        return register.decode(self._bus.read(register.address + IN_FORCE * (register.access == "staged")))

    @property
    def time(self) -> float:
        """Seconds since reset. The high word is read twice, in case the low one wraps in between."""
        while True:
            high, low = self["time_high"], self["time_low"]
            if self["time_high"] == high:
                return high + low

    def command(self, command: Command | Action | str) -> None:
        """One of "start", "stop", "block", "clear", "commit", "discard" and "feed"."""
        bits = _known(command)
        if self._half_written and isinstance(bits, Command) and bits & Command.COMMIT:
            self.command(Action.DISCARD)
        self._bus.write(self._commands[type(bits)], bits.value)
        if isinstance(bits, Action) and bits & Action.DISCARD:
            self._half_written = False

    def encode(self, name: str, given: float | str) -> int:
        """The word for a number in SI units or a string such as ``"300 ns"``. Nothing is written."""
        if name not in self:
            raise unknown_name(name, self)
        register = self.described[name]
        if register.access == "read":
            raise InputError(f"{name}: can only be read")
        if register.format == FLAG and str(given).lower() in _SWITCH_WORDS:
            given = _SWITCH_WORDS[str(given).lower()] * 1
        value = read_quantity(name, given, register.unit)
        if register.step == 1 and not register.unit and not value.is_integer():
            raise InputError(f"{name}: must be a whole number, not {given!r}")
        return register.encode(value) % 2**32

    def set(self, values: Mapping[str, float | str], then: Command = Command.COMMIT) -> None:
        """Write all the values and commit them together, or none if any is refused."""
        words = {name: self.encode(name, value) for name, value in values.items()}
        last = _known(then)
        self.require_gates_off([name for name in words if self.described[name].access == "idle"])
        if self._half_written:
            self.command(Action.DISCARD)
        self._half_written = True  # until the end, since the link may fail at any write
        for name, word in words.items():
            self._bus.write(self.described[name].address, word)
        self._bus.write(self._commands[type(last)], last.value)
        self._half_written = False

    def require_gates_off(self, names: list[str]) -> None:
        """Refuses to change ``names`` unless the gates are off, and stay off until the next START."""
        if names and State(int(self["state"])) not in (State.IDLE, State.FAULT):
            raise InputError(f"{names[0]}: can change only while the gates are off; stop the converter first")


def _known(command: Command | Action | str) -> Command | Action:
    if isinstance(command, str):
        try:
            return command_named(command)
        except KeyError:
            raise unknown_name(
                command, [name.lower() for name in (*Command.__members__, *Action.__members__)]
            ) from None
    if command.value >> len(type(command)):
        raise InputError(f"command: {command.value:#x} has a bit that the core does not know")
    return command


def read_quantity(name: str, given: float | str, unit: str) -> float:
    """A calibration's gain is a multiplier, so its ``"+2%"`` is 1.02."""
    given = given.item() if hasattr(given, "item") else given
    try:
        return parse_factor(given) if name.endswith("_gain") and not unit else parse_quantity(given, unit)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_name(name: str, known: Mapping[str, object] | list[str]) -> InputError:
    if meant := likely_meant(name, known):
        return InputError(f"{name}: unknown name; did you mean {meant}?")
    listed = f"use {', '.join(known)}" if len(known) <= FEW_NAMES else "mmc-mpc board get lists them all"
    return InputError(f"{name}: unknown name; {listed}")
