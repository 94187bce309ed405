"""What an export calls its modules, its files and the contents of its header."""

import re
import sys
from dataclasses import dataclass

from controller_dsp.errors import InputError

from .keywords import C_HEADERS, KEYWORDS

DEFAULT_NAME = "mmc_core"
# C tells macros apart by their first 63 characters, and those of one header differ within 32 of the name.
LONGEST_NAME = 31
# Compared in lower case, as the macros are in capitals and some file systems ignore the case.
_TAKEN = {
    "top": "is the name of a board's top module and its files",
    "mmc": f"would give the macros of the default, {DEFAULT_NAME}",
    "mmc_secondary": f"would give the macros of a transformer's secondary in {DEFAULT_NAME}.h",
    "mmc_cell": "is kept for a cell's own module",
    "secondary_mmc_cell": "is kept for a cell's own module",
    "secondary": "would give a cell's module the name of the default's for a secondary",
    DEFAULT_NAME: f"differs only in case from the default, {DEFAULT_NAME}",
} | {header: f"would hide C's own {header}.h" for header in C_HEADERS}


@dataclass(frozen=True)
class Names:
    """Refuses a ``core`` that some tool could not take."""

    core: str = DEFAULT_NAME

    def __post_init__(self) -> None:
        if not self.is_default and (problem := _problem(self.core)):
            raise InputError(f"--name: {self.core!r:.60} {problem}")

    @property
    def is_default(self) -> bool:
        return self.core == DEFAULT_NAME

    @property
    def prefix(self) -> str:
        """Of the header's functions and enums, and in capitals of its macros."""
        return "mmc" if self.is_default else self.core

    @property
    def top(self) -> str:
        """The module of a board's build, and the stem of its files."""
        return self.own("top")

    def own(self, name: str) -> str:
        """This export's form of a name that the default export has as it is, such as ``pins.csv``."""
        return name if self.is_default else f"{self.core}_{name}"


DEFAULT_NAMES = Names()


def _problem(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        return "cannot name a module and its macros; begin with a letter, and use only A-Z, a-z, 0-9 and _"
    if len(name) > LONGEST_NAME:
        return f"has {len(name)} characters; use at most {LONGEST_NAME}"
    reasons = [f"is a keyword of {language}" for language, words in KEYWORDS.items() if name in words]
    reasons += [reason for taken, reason in _TAKEN.items() if name.lower() == taken]
    if sys.platform == "win32" and re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)[1-9]", name):
        reasons.append("is a device of Windows, so no file can have that name")
    return f"{reasons[0]}; choose another, such as {name.lower()}_1" if reasons else ""
