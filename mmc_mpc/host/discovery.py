"""Finds the board among the serial ports that the user allows."""

import fnmatch
import glob
from contextlib import closing, suppress

from serial.tools import list_ports

from controller_dsp.errors import ToolError

from .any_build import AnyBuild
from .link import Link
from .serial_port import SerialPort


def open_port(names: str, baud: int, *, share: bool = False) -> SerialPort:
    """One port, or the one that has the board out of several, given with commas or wildcards.

    Each of several is sent requests to read, which other equipment may mistake. So none is tried unasked, and
    none is told by its USB identifiers, which differ between boards.
    """
    if not set(names) & set(",*?["):
        return SerialPort(names, baud, share=share)
    candidates, found = _candidates(names), []
    for device in candidates:
        with suppress(ToolError), closing(SerialPort(device, baud, share=share)) as port:
            AnyBuild(Link(port))
            found.append(device)
    if len(found) > 1:
        raise ToolError(f"--port: boards answer on {' and '.join(found)}; name one of them")
    if not found:
        tried = (
            f"No board answers on {', '.join(candidates)}"
            if candidates
            else f"No serial port matches {names}"
        )
        raise ToolError(f"{tried}. Check the cable and the bitstream, and that the USB chip is in UART mode")
    return SerialPort(found[0], baud, share=share)


def _candidates(names: str) -> list[str]:
    """Windows has no files for its ports, and elsewhere a link to one is not listed as a port."""
    listed, devices = [port.device for port in list_ports.comports()], []
    for pattern in map(str.strip, names.split(",")):
        devices += sorted({*fnmatch.filter(listed, pattern), *glob.glob(pattern)})  # noqa: PTH207
    return list(dict.fromkeys(devices))
