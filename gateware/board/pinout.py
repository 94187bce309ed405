"""Gives each bit of the top's ports a pin of the board."""

from dataclasses import dataclass
from typing import Any

from amaranth.build import Pins, ResourceError
from amaranth.lib.wiring import Out

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity

from ..supervision.contactors import contactor_ports
from ..switching.gate_outputs import all_gate_ports
from .board_file import PACKAGE_PIN, BoardFile
from .top import HOST_PORTS, ResetPort, top_ports


@dataclass(frozen=True)
class Pin:
    port: str
    bit: int | None
    """``None`` for a port of one bit."""
    package_pin: str
    io_standard: str
    connector: str
    """Such as ``pmod_0:1``; empty for a pin that stays on the board."""

    @property
    def name(self) -> str:
        return self.port if self.bit is None else f"{self.port}[{self.bit}]"


class TooFewPinsError(InputError):
    pass


class Pinout:
    """A port takes the pins that ``[pins]`` gives it, or else the platform's resource, or else free pins.

    Gates take free pins from the front of the list and the rest from its back, so that they lie apart.
    """

    emulated = False

    def __init__(self, design: Design, board: BoardFile, *, wired: bool = True) -> None:
        """Unless it is ``wired``, only the ports that stay on the board get pins."""
        self._board, self.platform = board, board.load_platform()
        self._connectors = {name: pin for c in self.platform.connectors.values() for name, pin in c}
        self._any_case = {name.lower(): name for name in self._connectors}
        self._labels = {self._package_pin("platform", name): name for name in reversed(self._connectors)}

        given = {port: pins for port, pins in board.pins if pins}
        on_board = {port: pin for port, pin in self._resources(design, given).items() if port not in given}
        resets = [port for port in ("reset", "reset_n") if port in given or port in on_board]
        self.reset: ResetPort = "reset_n" if "reset_n" in resets else "reset" if resets else None

        ports = top_ports(design, self.reset)
        self._widths = {port: ports[port].shape for port in ports if wired or port in HOST_PORTS}
        # A coil must no more twitch than a gate while the FPGA configures itself.
        coils = (name for name, member in contactor_ports(design).items() if member.flow == Out)
        self._gates = [*all_gate_ports(design), *coils]
        self._taken: dict[str, Pin] = {}
        for port, (pin, io_standard) in on_board.items():
            self._take(port, [pin], io_standard)
        for port in filter(self._widths.__contains__, given):
            self._take(port, [self._package_pin(f"pins.{port}", name) for name in given[port]])
        self._take_free_pins([port for port in self._widths if port not in {*given, *on_board, "heartbeat"}])
        # Last, so that it moves no pin of a board that was wired before there was one.
        spare = [pin for pin in reversed(self._expand("free")) if pin not in self._taken]
        self.heartbeat = wired and ("heartbeat" in given or bool(spare))
        if self.heartbeat and "heartbeat" not in given:
            self._take("heartbeat", spare)
        self.pins = sorted(
            self._taken.values(), key=lambda pin: (list(self._widths).index(pin.port), pin.bit)
        )

    def _resources(self, design: Design, given: dict[str, list[str]]) -> dict[str, tuple[str, str]]:
        """The platform's own clock, reset and UART, as ``{port: (pin, I/O standard)}``."""
        platform, found = self.platform, {}

        def add(port: str, pins: Any, attrs: dict[str, Any]) -> None:
            if not isinstance(pins, Pins):
                raise InputError(f"pins.{port}: the platform's is differential; name a single-ended pin")
            standard = attrs.get("IOSTANDARD", self._board.io_standard)
            pin = self._package_pin("platform", pins.names[0])
            found[port] = (pin, standard(platform) if callable(standard) else standard)

        if "clk" not in given:
            if platform.default_clk is None:
                raise InputError("pins.clk: the platform has no default clock; name the pin of one")
            clock = platform.lookup(platform.default_clk)
            add("clk", clock.ios[0], clock.attrs)
            if clock.clock and clock.clock.frequency != design.timing.f_clk:
                frequency = format_quantity(clock.clock.frequency, "Hz", 9)
                raise InputError(f"modulator.f_clk: the clock of {self._board.name} is {frequency}; use that")
        if platform.default_rst and not {"reset", "reset_n"} & given.keys():
            reset = platform.lookup(platform.default_rst)
            add("reset_n" if reset.ios[0].invert else "reset", reset.ios[0], reset.attrs)
        try:
            uart = platform.lookup("uart")
        except ResourceError:
            return found
        for line in (line for line in uart.ios if line.name in ("rx", "tx")):
            add(f"uart_{line.name}", line.ios[0], {**uart.attrs, **line.attrs})
        return found

    def _package_pin(self, key: str, name: str) -> str:
        pin = name if name in self._connectors else self._any_case.get(name.lower(), name)
        while pin in self._connectors:
            pin = self._connectors[pin]
        if key != "platform" and not PACKAGE_PIN.fullmatch(pin):
            connectors = ", ".join(f"{name}_{number}" for name, number in self.platform.connectors) or "none"
            example = next(iter(self._connectors), "pmod_0:1")
            raise InputError(
                f'{key}: no pin is called {name!r}; write one of the package, such as "E11", or of a '
                f'connector, such as "{example}". The connectors are: {connectors}'
            )
        return pin

    def _expand(self, key: str) -> list[str]:
        """The package pins of a list of pins and whole connectors, each once."""
        pins = []
        for entry in getattr(self._board, key):
            names = [name for name in self._connectors if name.lower().startswith(f"{entry.lower()}:")] or [
                entry
            ]
            pins += [self._package_pin(key, name) for name in names]
        return list(dict.fromkeys(pins))

    def _take(self, port: str, pins: list[str], io_standard: str | None = None) -> None:
        width, banned = self._widths[port], self._expand("no_gates") if port in self._gates else []
        if len(pins) < width:
            raise InputError(f"pins.{port}: this converter needs {width} pins, and the list has {len(pins)}")
        for bit, name in enumerate(pins[:width]):
            standard, label = io_standard or self._board.io_standard, self._labels.get(name, "")
            pin = Pin(port, bit if width > 1 else None, name, standard, label)
            if name in self._taken:
                raise InputError(
                    f"pins.{port}: {name} cannot be both {self._taken[name].name} and {pin.name}"
                )
            if name in banned:
                raise InputError(f"pins.{port}: {name} is in no_gates; give {pin.name} another pin")
            self._taken[name] = pin

    def _take_free_pins(self, ports: list[str]) -> None:
        listed, banned = self._expand("free"), self._expand("no_gates")
        free = [pin for pin in listed if pin not in self._taken]
        gates = [port for port in ports if port in self._gates]
        for_gates = [pin for pin in free if pin not in banned]
        remedy = 'use fewer cells, gates.signals = "single" or "link", or a board file with more free pins'
        fixed = len(listed) - len(free)
        for what, needed, available in (
            ("pins", fixed + sum(self._widths[port] for port in ports), len(listed)),
            ("pins that may carry a gate", sum(self._widths[port] for port in gates), len(for_gates)),
        ):
            if needed > available:
                raise TooFewPinsError(
                    f"This design needs {needed} {what}, and {self._board.name} has {available}; {remedy}"
                )
        for port in gates + [port for port in ports if port not in gates]:
            candidates = for_gates if port in gates else reversed(free)
            self._take(port, [pin for pin in candidates if pin not in self._taken])


def emulated_pinout(design: Design, board: BoardFile) -> Pinout:
    """The real build's, without the inputs from a power stage.

    If the board has too few pins for this design, then no such stage can be wired to it, and none is held.
    """
    try:
        pinout = Pinout(design, board)
    except TooFewPinsError:
        pinout = Pinout(design, board, wired=False)
    ports, pinout.emulated = top_ports(design, pinout.reset), True
    pinout.pins = [pin for pin in pinout.pins if pin.port in HOST_PORTS or ports[pin.port].flow == Out]
    return pinout
