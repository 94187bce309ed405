"""The connection that the ``board`` commands share, and what they print. Importing it must stay cheap."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from controller_dsp.errors import InputError

from ..tables import Table
from ..terminal import print_table, progress_display

if TYPE_CHECKING:
    from .board import Board


class Session:
    """Opens the board when a command first needs it, so that help and usage errors need none."""

    def __init__(self, port: str | None, converter: str = "mvdc", **options: Any) -> None:
        self._port, self._converter, self._options = port, converter, options
        self._board: Board | None = None

    @property
    def board(self) -> "Board":
        if self._board is None:
            if not self._port:
                raise InputError("--port: name the board's serial port, such as /dev/ttyUSB1 or COM4, or sim")
            from .board import Board

            with progress_display() as progress:
                self._board = Board(self._port, self._converter, progress=progress, **self._options)
        return self._board

    def close(self) -> None:
        if self._board:
            self._board.close()

    def print_status(self) -> None:
        from controller_dsp.converter import ARMS
        from controller_dsp.quantities import format_quantity

        status, units = self.board.status(), self.board.units
        rows = [("state", status.state)]
        if status.trip:
            rows += [("trip", str(status.trip)), ("wrong now", status.present_cause or "nothing")]
        rows += [("scope", status.scope), ("power reference", format_quantity(status.power, "W"))]
        rows.append(("out of reach", "yes: the load gets less than that" if status.out_of_reach else "no"))
        rows += [(name, format_quantity(value, units[name])) for name, value in status.measured.items()]
        for arm, cells in zip(ARMS, status.v_cell, strict=True):
            rows.append((f"{arm} cells", ", ".join(format_quantity(volts, "V") for volts in cells)))
        print_table(Table("", (), rows))

    def print_values(self, names: Iterable[str]) -> None:
        from controller_dsp.quantities import format_quantity

        for name in names:
            value, unit = self.board.get(name), self.board.units[name]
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

    def typed_lines(self) -> Iterator[str]:
        with suppress(ImportError):
            import readline  # noqa: F401  (importing it gives `input` a history)
        with suppress(EOFError):
            while (line := input("board> ").strip()) not in ("quit", "exit"):
                yield line


class SyntaxCheck(Session):
    """Ends each command before it acts, so that a script's typing error is found before its first step."""

    @property
    def board(self) -> "Board":
        raise typer.Exit
