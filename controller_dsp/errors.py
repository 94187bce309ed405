"""The errors that users see as a message, without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause and the remedy."""


class ToolError(RuntimeError):
    """An outside program or device is missing, or failed."""


class InputWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant."""


def likely_meant(name: str, known: Iterable[str]) -> str | None:
    """The name that is a slip of the finger away, or the only one that begins so."""
    name, names = name.lower(), set(known)
    longer = [other for other in names if len(name) > 2 and other.startswith(name)]
    near = difflib.get_close_matches(name, names, n=1, cutoff=0.75)
    return near[0] if near else longer[0] if len(longer) == 1 else None
