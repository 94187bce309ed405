"""Reads and writes words through the serial bridge, and asks again when a frame is lost."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import serial
from serial.tools import list_ports

from controller_dsp.errors import ToolError
from gateware.board.protocol import MAX_WORDS, Operation, ReplyDecoder, request_frame

ATTEMPTS = 4
POLL = 1e-3  # seconds
SILENCE = 0.25  # seconds; far longer than a USB adapter holds bytes back
# More than two of the longest replies with every byte escaped. It bounds the wait on a device that babbles.
_MOST_BYTES = 32 * MAX_WORDS


class Port(Protocol):
    """A serial line and the time that passes at its far end."""

    def send(self, data: bytes) -> None: ...

    def receive(self) -> bytes:
        """Some bytes, or none if the line stays silent."""

    def now(self) -> float: ...

    def wait(self, seconds: float) -> None: ...

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, device: str, baud: int) -> None:
        try:
            self._serial = serial.Serial(device, baud, timeout=SILENCE, write_timeout=SILENCE, exclusive=True)
        except (OSError, ValueError) as error:
            present = ", ".join(port.device for port in list_ports.comports()) or "none"
            raise ToolError(f"Cannot open {device}: {error}. Serial ports here: {present}") from None
        with suppress(AttributeError, NotImplementedError, ValueError):
            self._serial.set_low_latency_mode(True)  # Linux only; it saves 15 ms of each request

    def send(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from None

    def receive(self) -> bytes:
        try:
            return bytes(self._serial.read(self._serial.in_waiting or 1))
        except OSError as error:
            raise self._lost(error) from None

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: OSError) -> ToolError:
        return ToolError(
            f"Lost {self._serial.port}: {error}. The converter may still be running; check the cable"
        )


class Link:
    """Asking twice is safe: no register counts its writes, and reading changes nothing."""

    def __init__(self, port: Port) -> None:
        self._port, self._tag = port, 0
        self.keep_alive(0, lambda: None)

    def keep_alive(self, interval: float, feed: Callable[[], None]) -> None:
        """Call ``feed`` every ``interval`` seconds while asking or waiting; never if it is 0."""
        self._feed, self._interval = feed, interval
        self._feed_due = -math.inf if interval else math.inf

    def wait(self, seconds: float) -> None:
        end = self._port.now() + seconds
        while self._feed_due < end and self._port.now() < end:
            self._port.wait(max(0, self._feed_due - self._port.now()))
            self._feed_if_due()
        self._port.wait(max(0, end - self._port.now()))

    def until(self, condition: Callable[[], bool], patience: float) -> bool:
        """Whether ``condition`` came to hold within ``patience`` seconds."""
        deadline = self._port.now() + patience
        while True:
            late = self._port.now() > deadline
            if (met := condition()) or late:
                return met
            self.wait(POLL)

    def read_block(self, address: int, count: int) -> tuple[int, ...]:
        """Up to ``MAX_WORDS`` consecutive words."""
        return self._ask(Operation.READ, address, count - 1, count)

    def read(self, address: int) -> int:
        return self.read_block(address, 1)[0]

    def write(self, address: int, word: int) -> None:
        self._ask(Operation.WRITE, address, word, 0)

    def _feed_if_due(self) -> None:
        if self._port.now() >= self._feed_due:
            self._feed_due = math.inf  # the feed is a request too
            try:
                self._feed()
            finally:
                self._feed_due = self._port.now() + self._interval

    def _ask(self, operation: Operation, address: int, value: int, words: int) -> tuple[int, ...]:
        self._feed_if_due()
        self._tag = (self._tag + 1) % 256
        for _ in range(ATTEMPTS):
            self._port.send(request_frame(self._tag, operation, address, value))
            decoder, heard = ReplyDecoder(), 0
            while heard < _MOST_BYTES and (received := self._port.receive()):
                heard += len(received)
                for reply in decoder.feed(received):
                    if reply.tag != self._tag or len(reply.words) != words:
                        continue
                    if reply.refused:
                        raise ToolError(
                            f"The board refused to {operation.name.lower()} address {address:#06x}"
                        )
                    return reply.words
        raise ToolError(
            f"No answer from the board in {ATTEMPTS} attempts. Check that the bitstream is loaded, that this "
            "port is its UART and not its JTAG, and that --board names the file that it was exported with"
        )
