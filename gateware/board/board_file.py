"""The board file: an Amaranth platform, what is wired to it, and on which pins."""

import importlib
import os
import re
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from amaranth.vendor import XilinxPlatform
from pydantic import BeforeValidator, StrictBool, StrictInt

from controller_dsp.description.converter import SecondsOrZero, Volts
from controller_dsp.description.schema import MAX_NAME, Section, key
from controller_dsp.description.toml_files import built_in_name, read_named
from controller_dsp.description.validation import validate
from controller_dsp.design import Design
from controller_dsp.errors import InputError

from .ltc2320 import LONGEST_CAPTURE_DELAY, Frame

BUILT_IN_BOARDS = {path.stem: path for path in Path(__file__).parent.glob("*.toml")}
PACKAGE_PIN = re.compile(r"[A-Z]{1,2}[0-9]{1,2}")
CONFIG_VOLTAGES = (1.5, 1.8, 2.5, 3.3)


def _pin_list(given: object) -> list[str]:
    pins = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(pins, list) or not all(isinstance(pin, str) for pin in pins):
        raise ValueError(f'write a pin such as "E11" or "pmod_0:1", or a list of them, not {given!r}')
    return [pin.upper() if PACKAGE_PIN.fullmatch(pin.upper()) else pin for pin in map(str.strip, pins)]


def _in_capitals(given: object) -> object:
    return given.strip().upper() if isinstance(given, str) else given


PinList = Annotated[list[str], BeforeValidator(_pin_list)]


class Adc(Section):
    round_trip_min: SecondsOrZero = key("From SCK falling to SDO changing, at the FPGA's pins", 10e-9, "s")
    round_trip_max: SecondsOrZero = key("From SCK falling to SDO settled, at the FPGA's pins", 18e-9, "s")
    capture_delay: StrictInt | None = key(
        "Clocks; by default from the round trip", None, ge=0, le=LONGEST_CAPTURE_DELAY
    )

    def frame(self, design: Design) -> Frame:
        return Frame.of(design, (self.round_trip_min, self.round_trip_max), self.capture_delay)


class PinMap(Section):
    """A port's pins, from bit 0 up. A list may be longer than its port."""

    clk: PinList = key("By default the platform's default_clk", [])
    reset: PinList = key("Active high; by default the platform's default_rst", [])
    reset_n: PinList = key("Active low; by default the platform's default_rst", [])
    uart_rx: PinList = key("Into the FPGA; by default the platform's uart 0", [])
    uart_tx: PinList = key("Out of the FPGA; by default the platform's uart 0", [])
    fault: PinList = key("From the comparators and gate drivers", [])
    running: PinList = key("High while the gates switch", [])
    tripped: PinList = key("High until a trip is cleared", [])
    adc_cnv: PinList = key("To every LTC2320", [])
    adc_sck: PinList = key("To every LTC2320", [])
    adc_sdo: PinList = key("One for each channel", [])
    gate_insert: PinList = key('With gates.signals = "pair"', [])
    gate_bypass: PinList = key('With gates.signals = "pair"', [])
    gate_pwm: PinList = key('With gates.signals = "single"', [])
    gate_enable: PinList = key('With gates.signals = "single"', [])
    link_tx: PinList = key('With gates.signals = "link"', [])
    link_rx: PinList = key('With gates.signals = "link"', [])
    secondary_link_tx: PinList = key("Of a transformer", [])
    secondary_link_rx: PinList = key("Of a transformer", [])
    secondary_gate_insert: PinList = key("Of a transformer", [])
    secondary_gate_bypass: PinList = key("Of a transformer", [])
    secondary_gate_pwm: PinList = key("Of a transformer", [])
    secondary_gate_enable: PinList = key("Of a transformer", [])
    contactor_main: PinList = key("With [contactors]", [])
    contactor_precharge: PinList = key("With [contactors]", [])
    contactor_closed: PinList = key("With [contactors]", [])
    secondary_contactor_main: PinList = key("Of a transformer", [])
    secondary_contactor_precharge: PinList = key("Of a transformer", [])
    secondary_contactor_closed: PinList = key("Of a transformer", [])
    heartbeat: PinList = key("Toggles while the clock runs; by default a free pin, if one is left", [])


class BoardFile(Section):
    """A validated board description. Get one from :func:`load_board`."""

    format: Literal[1] = key("Version of this file format", 1)
    name: str = key("Shown in exported files", "board", max_length=MAX_NAME)
    platform: str = key('"module:Class", or "file.py:Class" beside the board file')
    io_standard: Annotated[str, BeforeValidator(_in_capitals)] = key(
        "Of the pins that this file names", "LVCMOS33", pattern=r"^[A-Z0-9_]+$"
    )
    config_voltage: Volts = key("Supply of the configuration bank", 3.3, "V")
    baud: StrictInt = key("Of the serial port", 3_000_000, ge=9600)
    fault_active_low: StrictBool = key("A low fault pin trips", False)
    free: PinList = key("Connectors and pins for the ports that [pins] leaves out", [])
    no_gates: PinList = key("Connectors and pins that must not carry a gate", [])
    adc: Adc = Adc()
    pins: PinMap = PinMap()

    def load_platform(self) -> Any:
        """An instance of the platform. This runs its Python source."""
        source, _, name = self.platform.rpartition(":")
        try:
            members = (
                runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
            )
            known = [
                n
                for n, item in members.items()
                if isinstance(item, type) and getattr(item, "resources", None)
            ]
            platform = members[name]() if name in known else None
        except Exception as error:
            raise InputError(
                f"platform: cannot load {self.platform}: {type(error).__name__}: {error}"
            ) from error
        if platform is None:
            public = [n for n in known if not n.startswith("_") and n != XilinxPlatform.__name__]
            raise InputError(
                f"platform: {source} has no platform {name}; it has {', '.join(public) or 'none'}"
            )
        if not isinstance(platform, XilinxPlatform) or platform.toolchain != "Vivado":
            raise InputError(
                f"platform: Vivado does not build for {name}; export mmc_core.v alone for other tools"
            )
        return platform


def load_board(source: str | os.PathLike[str] = "skoll") -> BoardFile:
    """Read a built-in (``"skoll"``) or a TOML file."""
    path = BUILT_IN_BOARDS[name] if (name := built_in_name(source, BUILT_IN_BOARDS)) else source
    board = validate(BoardFile, read_named(path, BUILT_IN_BOARDS), os.fspath(source), (_conflicts,))
    if board.platform.rpartition(":")[0].endswith(".py"):
        return board.model_copy(update={"platform": os.fspath(Path(path).parent / board.platform)})
    return board


def _conflicts(board: BoardFile) -> Iterator[str]:
    if ":" not in board.platform:
        yield 'platform: write it as "amaranth_boards.arty_a7:ArtyA7_100Platform"'
    if board.config_voltage not in CONFIG_VOLTAGES:
        yield f"config_voltage: use one of {', '.join(map(str, CONFIG_VOLTAGES))} V"
    if board.adc.round_trip_min > board.adc.round_trip_max:
        yield "adc.round_trip_min: must not exceed adc.round_trip_max"
    if board.pins.reset and board.pins.reset_n:
        yield "pins.reset: give reset or reset_n, not both"
