"""Reads and writes words through the serial bridge, and asks again when a frame is lost."""

import math
from collections.abc import Callable
from typing import Protocol

from controller_dsp.errors import ToolError
from gateware.board.protocol import MAX_WORDS, Operation, Reply, ReplyDecoder, request_frame

from .serial_port import SerialPort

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


class Link:
    """Asking twice is safe: no register counts its writes, and reading changes nothing."""

    def __init__(self, port: Port) -> None:
        self._port, self._tag = port, 0
        # Any other port has waited out its own silence when it returns nothing.
        self._silence = SILENCE if isinstance(port, SerialPort) else 0
        self.keep_alive(0, 0, 0)

    def keep_alive(self, interval: float, address: int, word: int) -> None:
        """Write ``word`` every ``interval`` seconds while asking or waiting; never if it is 0."""
        self._feed, self._interval = (Operation.WRITE, address, word), interval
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

    def _takes_turn_to_feed(self) -> bool:
        if due := self._port.now() >= self._feed_due:
            self._feed_due = self._port.now() + self._interval
        return due

    def _feed_if_due(self) -> None:
        if self._takes_turn_to_feed():
            self._exchange(*self._feed, 0)

    def _ask(self, operation: Operation, address: int, value: int, words: int) -> tuple[int, ...]:
        self._feed_if_due()
        return self._exchange(operation, address, value, words)

    def _exchange(self, operation: Operation, address: int, value: int, words: int) -> tuple[int, ...]:
        self._tag = (self._tag + 1) % 256
        for attempt in range(1, ATTEMPTS + 1):
            self._port.send(request_frame(self._tag, operation, address, value))
            if reply := self._reply(words, feed_tag=(self._tag + 32 * attempt) % 256):
                if reply.refused:
                    raise ToolError(f"The board refused to {operation.name.lower()} address {address:#06x}")
                return reply.words
        raise ToolError(
            f"No answer from the board in {ATTEMPTS} attempts. Check that the bitstream is loaded, that this "
            "port is its UART and not its JTAG, and that --board names the file that it was exported with"
        )

    def _reply(self, words: int, feed_tag: int) -> Reply | None:
        """The watchdog is fed through any silence. An answer to that shows that the request's was lost."""
        decoder, heard, deadline = ReplyDecoder(), 0, self._port.now() + self._silence
        while heard < _MOST_BYTES:
            if received := self._port.receive():
                heard, deadline = heard + len(received), self._port.now() + self._silence
            elif self._port.now() >= deadline:
                break
            elif self._takes_turn_to_feed():
                self._port.send(request_frame(feed_tag, *self._feed))
            for reply in decoder.feed(received):
                if reply.tag == self._tag and len(reply.words) == words:
                    return reply
                if reply.tag == feed_tag:
                    return None
        return None
