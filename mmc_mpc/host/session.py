"""The connection that the ``board`` commands share, and what they print. Importing it must stay cheap."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from controller_dsp.errors import InputError

from ..tables import Table
from ..terminal import print_table, progress_display

if TYPE_CHECKING:
    from .any_build import AnyBuild
    from .board import Board
    from .link import Link

_IN_ANY_BUILD = ("identity", "build_hash", "cells", "state", "present_cause", "trip_cause", "trip_channel")
_EMULATED = ("power stage", "EMULATED: every gate and contactor pin is off")


class Session:
    """Opens the board when a command first needs it, so that help and usage errors need none."""

    def __init__(self, port: str | None, converter: str = "mvdc", **options: Any) -> None:
        self._port, self._converter, self._options = port, converter, options
        self._board: Board | None = None

    @property
    def board(self) -> "Board":
        if self._board is None:
            from .board import Board

            with progress_display() as progress:
                self._board = Board(self._port_name(), self._converter, progress=progress, **self._options)
        return self._board

    def close(self) -> None:
        if self._board:
            self._board.close()

    def load(self, converter: str, settings: dict[str, Any]) -> None:
        """On a real port it does not matter what the core holds now."""
        from .board import Board

        with progress_display() as progress:
            if self._board is None and self._port != "sim":
                options: dict[str, Any] = self._options | {"settings": settings}
                self._board = Board(self._port_name(), converter, progress=progress, load=True, **options)
                return
        board = self.board
        with progress_display() as progress:
            board.load(converter, settings=settings, progress=progress)

    @property
    def settings(self) -> dict[str, Any]:
        """Those of ``--set`` and ``--law``."""
        return dict(self._options.get("settings") or {})

    def turn_off(self, *, at_once: bool) -> None:
        """Block or stop. On a real port it reads no converter file, so none can stand in its way."""
        if self._board or self._port == "sim":
            return self.board.block() if at_once else self.board.stop()
        from .turning_off import turn_off

        turn_off(self._port_name(), self._baud(), at_once=at_once)

    def print_status(self) -> None:
        from controller_dsp.description.converter import ARMS
        from controller_dsp.quantities import format_quantity

        if not self._knows_the_build():
            return self._print_state_alone()
        status, units = self.board.status(), self.board.units
        rows = [_EMULATED] * status.emulated + [("state", status.state)]
        if status.trip:
            rows += [("trip", str(status.trip)), ("wrong now", status.present_cause or "nothing")]
        held = format_quantity(status.highest_voltage, "V", 3)
        reading = f"DANGEROUS: up to {held}" if status.dangerous else f"read {held} at most"
        reading = f"emulated, up to {held}; real ones are not read" if status.emulated else reading
        rows.append(("capacitors", "DANGEROUS: some are unknown" if status.unknown_cells else reading))
        rows += [("since reset", format_quantity(status.time, "s", 7)), ("scope", status.scope)]
        rows.append(("power reference", format_quantity(status.power, "W")))
        rows.append(("out of reach", "yes: the load gets less than that" if status.out_of_reach else "no"))
        before = f"; {format_quantity(status.limited_time, 's')} since the start" * bool(status.limited_time)
        rows.append(("limiting", ("yes" if status.limiting else "no") + before))
        rows += [
            (name, format_quantity(value, units[f"{name}_mean"])) for name, value in status.measured.items()
        ]
        for side, arms in (("", status.v_cell), ("secondary ", status.secondary_v_cell)):
            for arm, cells in zip(ARMS, () if arms is None or status.links else arms, strict=False):
                rows.append((f"{side}{arm} cells", ", ".join(format_quantity(volts, "V") for volts in cells)))
        print_table(Table("", (), rows, "Readings are means over an AC period."))
        if status.links:
            from .cell_links import link_table

            print_table(link_table(status.links.values()))
        for warning in status.warnings:
            print(f"WARNING: {warning}")

    def print_values(self, names: Iterable[str]) -> None:
        from controller_dsp.quantities import format_quantity

        for name in names:
            value, unit = self._value(name)
            if name in ("identity", "build_hash"):
                print(f"{name} = {int(value):08x}")
            else:
                print(f"{name} = {format_quantity(value, unit, 5)}")

    def save_record(self, timeout: str, out: Path) -> None:
        from ..output import prepare_directory
        from .capture import CAPTURE_FILES

        board = self.board
        prepare_directory(out, CAPTURE_FILES)
        with progress_display() as progress:
            capture = board.fetch(timeout, progress=progress)
        for path in capture.save(out):
            print(path)

    def play(self, scenario: str, out: Path) -> None:
        from ..simulation.outcome_text import print_outcome

        board = self.board
        with progress_display() as progress:
            result = board.play(scenario, out=out, progress=progress)
        print_outcome(result, out)

    def typed_lines(self) -> Iterator[str]:
        with suppress(ImportError):
            import readline  # noqa: F401  (importing it gives `input` a history)
        with suppress(EOFError):
            while (line := input("board> ").strip()) not in ("quit", "exit"):
                yield line

    def _port_name(self) -> str:
        if not self._port:
            raise InputError("--port: name the board's serial port, such as /dev/ttyUSB0 or COM4, or sim")
        return self._port

    def _baud(self) -> int:
        from gateware.board.board_file import load_board

        return load_board(self._options.get("board", "skoll")).baud

    def _knows_the_build(self) -> bool:
        """False, with a warning, if the converter file is bad, or is not the bitstream's."""
        try:
            return bool(self.board)
        except InputError as error:
            if self._port in (None, "", "sim"):
                raise
            print(f"warning: {error}", file=sys.stderr)
            return False

    @contextmanager
    def _any_build(self) -> Iterator[tuple["AnyBuild", "Link"]]:
        from .any_build import AnyBuild
        from .discovery import open_port
        from .link import Link

        with closing(open_port(self._port_name(), self._baud())) as port:
            link = Link(port)
            yield AnyBuild(link), link

    def _print_state_alone(self) -> None:
        from .any_build import is_emulated

        with self._any_build() as (core, link):
            rows = [_EMULATED] * is_emulated(link) + [("state", core.state)]
            if trip := core.trip:
                where = f" on {trip.channel}" if trip.channel else ""
                rows.append(("trip", f"{trip.cause}{where}, {trip.clocks:,} clocks after reset"))
                rows.append(("wrong now", core.present_cause or "nothing"))
            rows.append(("bitstream", f"build {core.build_hash:08x}, format {core.format}"))
        print_table(Table("", (), rows, "Only status, stop and block work without the bitstream's own file."))

    def _value(self, name: str) -> tuple[float, str]:
        if name in _IN_ANY_BUILD and not self._knows_the_build():
            from gateware.bus.register import Address

            with self._any_build() as (_, link):
                return link.read(Address[name.upper()]), ""
        return self.board.get(name), self.board.units[name]


class SyntaxCheck(Session):
    """Ends each command before it acts, so that a script's typing error is found before its first step."""

    @property
    def board(self) -> "Board":
        raise typer.Exit

    def load(self, converter: str, settings: dict[str, Any]) -> None:
        from ..designs import load_design

        load_design(converter, settings)
        raise typer.Exit

    def turn_off(self, *, at_once: bool) -> None:
        raise typer.Exit
