"""The ``mmc-mpc`` command. Each command's module imports its work only when it runs, so help is instant."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from controller_dsp.errors import InputError, InputWarning, ToolError

from .checking.command import command as check
from .comparing.command import command as compare
from .exporting.command import command as export
from .host.command import app as board
from .reproduction.command import command as reproduce
from .scaffold.command import command as new
from .simulation.command import command as simulate
from .sizing.command import command as design
from .sweeping.command import command as sweep
from .synthesis.command import command as synth

FAILED, BAD_INPUT = 1, 2
YOUNG_OBJECTS = 100_000  # between two searches for garbage; imports make many objects, and no garbage

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("simulate")(simulate)
app.command("design", short_help="Size a converter from its voltages and power.")(design)
app.command("new")(new)
app.command("check")(check)
app.command("sweep")(sweep)
app.command("compare", short_help="Lay an oscilloscope's record over a run.")(compare)
app.command("reproduce", short_help="Redo the paper's figures and Table II.")(reproduce)
app.command("export", short_help="Write the Verilog, or a whole Vivado build for a board.")(export)
app.command("synth", short_help="Measure the core's area, logic delay and latency.")(synth)
app.add_typer(board, name="board", short_help="Operate a board, or rehearse on a simulated one.")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"mmc-mpc {version('mmc-mpc')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """An FPGA controller for the arm-inductor-less modular multilevel converter.

    \b
    Examples:
      mmc-mpc simulate                    the gateware in closed loop, at 6 kV
      mmc-mpc design mine.toml --v-dc 800 --power 20kW --switch-voltage 650
      mmc-mpc new mine.toml --from lab    or describe one that you have
      mmc-mpc check mine.toml             is it stable, and can it be tripped?
      mmc-mpc export mine.toml            its Verilog

    Exit status: 0 for success, 1 for a trip or a failed tool, 2 for bad input.
    """


def main() -> None:
    # Our matrices are small, and the threads of NumPy's BLAS would only spin beside us.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # so that Python does not search for cycles on its way out
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every terminal has Greek letters
    try:
        with warnings.catch_warnings():
            _print_input_warnings_plainly()
            app(prog_name="mmc-mpc")
    except InputError as error:
        _stop(error, BAD_INPUT)
    except ToolError as error:
        _stop(error, FAILED)
    except OSError as error:
        _stop(ToolError(f"{error.filename}: {error.strerror}" if error.filename else error), FAILED)
    except MemoryError:
        _stop(
            ToolError("Out of memory. Close other programs, set ulimit -v unlimited, or ask for less"), FAILED
        )


def _print_input_warnings_plainly() -> None:
    usual, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show


def _stop(error: Exception, status: int) -> NoReturn:
    for line in str(error).splitlines() if status == BAD_INPUT else [str(error)]:
        print(f"error: {line}", file=sys.stderr)
    sys.exit(status)
