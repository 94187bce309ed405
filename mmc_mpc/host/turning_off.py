"""Turns a board's gates off with no converter file, even while another program has its port."""

from contextlib import closing

from controller_dsp.errors import ToolError
from gateware.board.protocol import Operation, request_frame
from gateware.bus.register import Action, Address, Command

from .any_build import AnyBuild
from .discovery import open_port
from .link import Link
from .serial_port import SerialPort

LONGEST_STOP = 1.0  # seconds; the ramp takes five periods of at least 10 Hz
# The board drops a request that comes while it answers another, so one is sent many times.
REPEATS, REPEAT_GAP = 20, 1.3e-3
SHARED_TRIES = 3


def turn_off(names: str, baud: int, *, at_once: bool) -> None:
    """Block or stop, and return once the board says that its gates are off."""
    try:
        with closing(open_port(names, baud, share=True)) as port:
            if port.shared:
                _beside_another_program(port, at_once)
            else:
                _command_and_confirm(Link(port), at_once)
    except ToolError as error:
        raise ToolError(f"{error}. To turn the gates off, press the board's reset button") from None


def _command_and_confirm(link: Link, at_once: bool) -> None:
    core = AnyBuild(link)
    core.block() if at_once else core.stop()
    # Twice, since on a shared port one answer could be to the other program's question.
    if not link.until(lambda: all(core.state in ("idle", "fault") for _ in range(2)), LONGEST_STOP):
        raise ToolError(f"The converter did not stop within {LONGEST_STOP:.0f} s")


def _beside_another_program(port: SerialPort, at_once: bool) -> None:
    """That program may take the board's answers, so the command goes first and waits for none."""
    write = (Address.ACTION, Action.BLOCK.value) if at_once else (Address.COMMAND, Command.STOP.value)
    for _ in range(REPEATS):
        port.send(request_frame(0, Operation.WRITE, *write))
        port.wait(REPEAT_GAP)
    for _ in range(SHARED_TRIES):
        try:
            return _command_and_confirm(Link(port), at_once)
        except ToolError as error:
            failure = error
    raise ToolError(
        f"The command was sent, but another program has the port, and it was not confirmed: {failure}"
    )
