"""Registers by name and in SI units, over any bus."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Protocol

from controller_dsp.converter import ARMS, ConverterLike
from controller_dsp.errors import InputError, ToolError
from controller_dsp.quantities import parse_quantity
from controller_dsp.sequencer import FLAG
from gateware.register_map import IDENTITY, Command, Register, register_map

from ..designs import LawLike, Settings, load_design

_SWITCH_WORDS = {"on": True, "true": True, "off": False, "false": False}


class Bus(Protocol):
    """Unsigned 32-bit words at byte addresses."""

    def read(self, address: int, /) -> int: ...

    def write(self, address: int, word: int, /) -> None: ...


class Registers(Mapping[str, float]):
    """``registers["v_dc"]`` reads volts. A cell's registers are named like ``ap1_offset``."""

    def __init__(self, bus: Bus, registers: Mapping[str, Register], *, cells: int = 0, base: int = 0) -> None:
        self._bus = bus
        self.described: dict[str, Register] = {}
        for register in registers.values():
            if register.access == "command":
                self._command_address = base + register.address
            elif not register.table:
                self.described[register.name] = replace(register, address=base + register.address)
            else:
                for arm, cell in ((arm, cell) for arm in range(len(ARMS)) for cell in range(cells)):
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
    ) -> "Registers":
        """The registers of ``mmc_core``. Refuses a core that was built from another converter or law."""
        design = load_design(converter, settings, law)
        registers = cls(bus, register_map(design), cells=design.cells)
        if registers["identity"] != IDENTITY:
            raise ToolError(
                "The device answers, but it is not mmc_core; load a bitstream from mmc-mpc export"
            )
        if (built := int(registers["build_hash"])) != design.build_hash:
            raise InputError(
                f"The bitstream is build {built:08x}, with {registers['cells']:.0f} cells per arm, but "
                f"{design.converter.name} with the law {design.law.name} is build {design.build_hash:08x}; "
                "give the converter, --law and --set that it was exported with, or export and build again"
            )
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

    def command(self, command: Command | str) -> None:
        """One of ``"start"``, ``"stop"``, ``"clear"``, ``"commit"`` and ``"feed"``."""
        if isinstance(command, str):
            if command.upper() not in Command.__members__:
                raise unknown_name(command, [name.lower() for name in Command.__members__])
            command = Command[command.upper()]
        self._bus.write(self._command_address, command.value)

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
        for name, word in words.items():
            self._bus.write(self.described[name].address, word)
        self.command(then)


def read_quantity(name: str, given: float | str, unit: str) -> float:
    try:
        return parse_quantity(given.item() if hasattr(given, "item") else given, unit)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_name(name: str, known: Mapping[str, object] | list[str]) -> InputError:
    nearest = difflib.get_close_matches(name.lower(), list(known), n=1, cutoff=0)
    return InputError(f"{name}: unknown name; did you mean {nearest[0]}?")
