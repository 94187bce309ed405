"""A serial port of this computer."""

import errno
import sys
import time
from contextlib import suppress

import serial
from serial.tools import list_ports

from controller_dsp.errors import ToolError

READ_TIMEOUT = 2e-3  # seconds; short, so that the link can feed a watchdog while it waits
WRITE_TIMEOUT = 0.25
READS_BEFORE_LOST = 5

if sys.platform == "win32":
    _FAILURES = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)


class SerialPort:
    """It is locked against other programs. With ``share``, it opens even if one of them has the lock."""

    def __init__(self, device: str, baud: int, *, share: bool = False) -> None:
        self.shared = False
        options = {"timeout": READ_TIMEOUT, "write_timeout": WRITE_TIMEOUT}
        try:
            try:
                self._serial = serial.Serial(device, baud, exclusive=True, **options)
            except OSError as error:
                if error.errno != errno.EWOULDBLOCK:
                    raise
                if not share:
                    raise ToolError(
                        f"Cannot open {device}: another program has it. Close that one; "
                        "only block and stop work meanwhile"
                    ) from None
                self._serial, self.shared = serial.Serial(device, baud, **options), True
        except (*_FAILURES, ValueError, OverflowError, NotImplementedError) as error:
            present = ", ".join(port.device for port in list_ports.comports()) or "none"
            raise ToolError(f"Cannot open {device}: {error}. Serial ports here: {present}") from None
        with suppress(AttributeError, NotImplementedError, ValueError):
            self._serial.set_low_latency_mode(True)  # Linux only; it saves 15 ms of each request

    def send(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except _FAILURES as error:
            raise self._lost(error) from None

    def receive(self) -> bytes:
        # One failure may only mean that a program which shares the port took the bytes first.
        for _ in range(READS_BEFORE_LOST):
            try:
                return bytes(self._serial.read(self._serial.in_waiting or 1))
            except _FAILURES as error:
                failure = error
        raise self._lost(failure)

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: Exception) -> ToolError:
        return ToolError(
            f"Lost {self._serial.port}: {error}. The converter may still be running; check the cable"
        )
