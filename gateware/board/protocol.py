"""The frames on the serial line, as the host sees them. ``docs/reference/registers.md`` draws them."""

import enum
import struct
import zlib
from typing import NamedTuple

FLAG, ESCAPE, ESCAPE_MASK = 0x7E, 0x7D, 0x20
REQUEST = struct.Struct("<BBHI")  # tag, operation, address, value
CRC_BYTES = 4
MAX_WORDS = 256  # of one read
MAX_GAP = 0.01  # seconds between two bytes of a request


class Operation(enum.IntEnum):
    READ = 0x52
    WRITE = 0x57


class Reply(NamedTuple):
    tag: int
    words: tuple[int, ...]
    refused: bool


def request_frame(tag: int, operation: int, address: int, value: int) -> bytes:
    """``value`` is the word to write, or one less than the number of words to read."""
    body = REQUEST.pack(tag, operation, address, value)
    frame = bytearray([FLAG])
    for byte in body + zlib.crc32(body).to_bytes(CRC_BYTES, "little"):
        frame += bytes([ESCAPE, byte ^ ESCAPE_MASK] if byte in (FLAG, ESCAPE) else [byte])
    return bytes(frame)


class ReplyDecoder:
    """Finds the intact replies in a stream of bytes, however it is cut up and whatever else it holds."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[Reply]:
        *frames, self._unfinished = (self._unfinished + received).split(bytes([FLAG]))
        return [reply for frame in frames if (reply := _decode(frame))]


def _decode(frame: bytes) -> Reply | None:
    escapes = {bytes([ESCAPE, byte ^ ESCAPE_MASK]): bytes([byte]) for byte in (FLAG, ESCAPE)}
    if frame.count(ESCAPE) != sum(map(frame.count, escapes)):
        return None
    for pair, byte in escapes.items():
        frame = frame.replace(pair, byte)
    body, crc = frame[:-CRC_BYTES], frame[-CRC_BYTES:]
    if len(body) % 4 != 2 or zlib.crc32(body) != int.from_bytes(crc, "little"):
        return None
    tag, *words, status = struct.unpack(f"<B{len(body) // 4}IB", body)
    return Reply(tag, tuple(words), refused=status != 0)
