"""For testing the exported core inside your own Verilog. `docs/guides/amaranth.md` has the use.

:class:`Plant` works with any simulator. The rest needs ``pip install "mmc-mpc[cocotb]"``.
"""

from typing import TYPE_CHECKING, Any

from controller_dsp.errors import ToolError

from .plant import Plant

if TYPE_CHECKING:
    from .driver import RegisterDriver
    from .loop import close_loop

__all__ = ["Plant", "RegisterDriver", "close_loop"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from .driver import RegisterDriver
        from .loop import close_loop
    except ImportError as error:
        raise ToolError(f'{name} needs {error.name}; run pip install "mmc-mpc[cocotb]"') from None
    return {"RegisterDriver": RegisterDriver, "close_loop": close_loop}[name]
