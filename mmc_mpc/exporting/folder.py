"""Keeps an export apart from what its folder already holds."""

import re
from contextlib import suppress
from pathlib import Path

from controller_dsp.errors import InputError

from ..output import begins_with_mark
from .c_header import defined_in
from .cell_files import CELL, SECONDARY_CELL
from .names import Names

_OURS = "Written by mmc-mpc export"
_BUILT_BY_VIVADO = (
    ".bit",
    "_routed.dcp",
    *(f"_{name}.rpt" for name in ("utilization", "io", "drc", "timing")),
)


def _board_marks(names: Names) -> dict[str, str]:
    """Each file, with the words by which it shows that it is an export's."""
    marks = {f"{names.top}.{suffix}": _OURS for suffix in ("v", "xdc", "tcl")}
    return marks | {names.own("pins.csv"): "port,direction,package_pin,"}


def _cell_marks(names: Names) -> dict[str, str]:
    return dict.fromkeys(map(names.own, (f"{CELL}.v", f"{SECONDARY_CELL}.v", f"{CELL}.pcf")), _OURS)


def _marks(names: Names) -> dict[str, str]:
    marks = {f"{names.core}.{suffix}": _OURS for suffix in ("v", "xdc", "h")}
    marks |= _cell_marks(names)
    return marks | {names.own("registers.md"): "| address | name | access |"} | _board_marks(names)


def refuse_collisions(directory: Path, names: Names, header: str, files: list[str]) -> None:
    """With the other exports in ``directory``, and with a user's files that a chosen name would replace."""
    marks = _marks(names)
    for other, its_header in _exports_in(directory).items():
        its_files = {file.lower() for file in _marks(other)}
        shared = [file for file in marks if file.lower() in its_files]
        shared += sorted(defined_in(header) & defined_in(its_header))
        if shared and other != names:
            raise InputError(
                f"--name: {names.core} and the export {other.core} in {directory} would both have "
                f"{shared[0]}; choose another name"
            )
    for path in () if names.is_default else (directory / file for file in files):
        if path.is_file() and not begins_with_mark(path, marks[path.name]):
            raise InputError(f"{path}: is not from an export; move it, or give another --name or --out")


def _exports_in(directory: Path) -> dict[Names, str]:
    """Each one's header. A copy under another file name does not count."""
    found = {}
    for path in sorted(directory.glob("*.h")):
        if path.is_file() and begins_with_mark(path, _OURS):
            with suppress(InputError, OSError):
                text = path.read_text(encoding="utf-8", errors="replace")
                if re.match(rf"/\* Registers of {re.escape(path.stem)} ", text):
                    found[Names(path.stem)] = text
    return found


def outdated(directory: Path, names: Names, new: dict[str, str]) -> list[Path]:
    """Earlier files that this export does not replace, and what Vivado built from other board files."""

    def ours(marks: dict[str, str]) -> list[Path]:
        return [directory / name for name, mark in marks.items() if begins_with_mark(directory / name, mark)]

    old, cells = (
        ours(_board_marks(names)),
        [path for path in ours(_cell_marks(names)) if path.name not in new],
    )
    if all(new.get(path.name) == path.read_text(encoding="utf-8", errors="replace") for path in old):
        return cells
    built = [directory / (names.top + ending) for ending in _BUILT_BY_VIVADO]
    return [path for path in old if path.name not in new] + built + cells
