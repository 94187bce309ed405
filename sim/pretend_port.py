"""A serial port whose far end is compiled code."""

import math
from ctypes import c_int64

from .compiled import Compiled, Signatures
from .run import CHUNK_CLOCKS

SILENT_BYTES = 64  # byte times without an answer that count as silence
SERIAL_CALLS: Signatures = {"send": (None, c_int64), "receive": (c_int64,)}


class PretendPort:
    """Time passes only in :meth:`receive` and :meth:`wait`."""

    def __init__(self, far_end: Compiled, f_clk: float, bit_clocks: int) -> None:
        self._far_end, self._f_clk, self._byte_clocks, self._clock = far_end, f_clk, 10 * bit_clocks, 0

    def send(self, data: bytes) -> None:
        for byte in data:
            self._far_end.call("send", byte)

    def receive(self) -> bytes:
        for _ in range(SILENT_BYTES // 2):
            self._run(2 * self._byte_clocks)
            if received := bytes(iter(lambda: self._far_end.call("receive"), -1)):
                return received
        return b""

    def now(self) -> float:
        return self._clock / self._f_clk

    def wait(self, seconds: float) -> None:
        end = self._clock + math.ceil(seconds * self._f_clk)
        while self._clock < end:
            self._run(min(end - self._clock, CHUNK_CLOCKS))

    def close(self) -> None:
        self._far_end.close()

    def _run(self, clocks: int) -> None:
        self._far_end.call("run", clocks)
        self._clock += clocks
