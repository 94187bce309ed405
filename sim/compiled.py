"""A C++ object behind a library's plain functions."""

import ctypes
from collections.abc import Mapping
from ctypes import c_void_p
from typing import Any

from controller_dsp.errors import ToolError

Signatures = Mapping[str, tuple[Any, ...]]
"""Each C function's result and arguments, without its prefix and its first argument, the handle."""


class Compiled:
    """``calls`` are by prefix. The last one's function ``<prefix>_new`` makes it of ``arguments``."""

    def __init__(self, library: ctypes.CDLL, calls: Mapping[str, Signatures], *arguments: object) -> None:
        self._functions = {}
        for prefix, signatures in calls.items():
            for name, (result, *types) in signatures.items():
                function = self._functions[name] = getattr(library, f"{prefix}_{name}")
                function.restype, function.argtypes = result, [c_void_p, *types]
        new = getattr(library, f"{prefix}_new")
        new.restype = c_void_p
        self.handle: int | None = new(*arguments)

    def call(self, name: str, *arguments: Any) -> Any:
        """A last argument that is left out is 0."""
        if self.handle is None:
            raise ToolError("The simulation is closed")
        function = self._functions[name]
        return function(self.handle, *arguments, *[0] * (len(function.argtypes) - 1 > len(arguments)))

    def close(self) -> None:
        if self.handle is not None:
            self.call("delete")
            self.handle = None
