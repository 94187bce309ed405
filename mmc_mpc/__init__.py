"""An FPGA controller for the arm-inductor-less modular multilevel converter.

Each command of ``mmc-mpc`` is a function here. `docs/reference/python.md` describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller_dsp.description.converter import Converter
    from controller_dsp.description.reader import load_converter
    from controller_dsp.errors import InputError, ToolError
    from controller_dsp.graph import Graph
    from controller_dsp.laws.base import Duties, Gain, Law, Signals
    from sim.metrics import Run

    from .checking.analysis import Check, check
    from .comparing.overlay import Comparison, compare
    from .exporting.project import export
    from .host.board import Board
    from .host.capture import Capture
    from .host.registers import Registers
    from .reproduction.study import Reproduction, reproduce
    from .scaffold.converter_file import new
    from .simulation.closed_loop import simulate
    from .sizing.study import Sized, design
    from .sweeping.result import Sweep
    from .sweeping.study import sweep
    from .synthesis.synthesise import Synthesis, synth

__all__ = [
    "Board",
    "Capture",
    "Check",
    "Comparison",
    "Converter",
    "Duties",
    "Gain",
    "Graph",
    "InputError",
    "Law",
    "Registers",
    "Reproduction",
    "Run",
    "Signals",
    "Sized",
    "Sweep",
    "Synthesis",
    "ToolError",
    "check",
    "compare",
    "design",
    "export",
    "load_converter",
    "new",
    "reproduce",
    "simulate",
    "sweep",
    "synth",
]

# Imported on first use, so that the command line starts at once. No submodule may share one of these names.
_MODULES = {
    "controller_dsp.description.converter": ("Converter",),
    "controller_dsp.description.reader": ("load_converter",),
    "controller_dsp.errors": ("InputError", "ToolError"),
    "controller_dsp.graph": ("Graph",),
    "controller_dsp.laws.base": ("Duties", "Gain", "Law", "Signals"),
    "sim.metrics": ("Run",),
    ".checking.analysis": ("Check", "check"),
    ".comparing.overlay": ("Comparison", "compare"),
    ".exporting.project": ("export",),
    ".host.board": ("Board",),
    ".host.capture": ("Capture",),
    ".host.registers": ("Registers",),
    ".reproduction.study": ("Reproduction", "reproduce"),
    ".scaffold.converter_file": ("new",),
    ".simulation.closed_loop": ("simulate",),
    ".sizing.study": ("Sized", "design"),
    ".sweeping.result": ("Sweep",),
    ".sweeping.study": ("sweep",),
    ".synthesis.synthesise": ("Synthesis", "synth"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
