"""Writes `waveforms.npz`, as `numpy.savez_compressed` would, but far quicker and piece by piece."""

import ctypes
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .compiler import NATIVE, native_library
from .waveforms import PackedGates, Waveforms

PIECE_BYTES = 1 << 18  # stays in the processor's cache from its checksum to its compression
WORTH_COMPRESSING = 0.75  # noisy doubles do not shrink to this, and are stored as they are
LONGEST_ROW = 4096  # a match further back would cost more bits than three bytes do


class RowDeflater:
    """Stands in for a ``zlib.compressobj``. See `native/deflate_rows.cpp`."""

    def __init__(self, row_bytes: int) -> None:
        self._row_bytes = min(max(row_bytes, 1), LONGEST_ROW)

    def compress(self, data: Any) -> bytes:
        given = np.frombuffer(data, np.uint8)
        out = np.empty(len(given) * 9 // 8 + 16, np.uint8)
        size = _deflate_rows()(given.ctypes.data, len(given), self._row_bytes, out.ctypes.data)
        return out[:size].tobytes()

    def flush(self) -> bytes:
        return b"\x03\x00"  # the last block, which is empty


def write_npz(path: Path, waveforms: Waveforms, version: int) -> None:
    with ZipFile(path, "w") as archive:
        for name, array in {"format": np.array(version), **waveforms.packed}.items():
            row_bytes = array.dtype.itemsize * math.prod(array.shape[1:])
            deflater, first = RowDeflater(row_bytes), next(_pieces(array, row_bytes), b"")
            shrinks = len(deflater.compress(first)) < WORTH_COMPRESSING * len(first)
            archive.compression = ZIP_DEFLATED if shrinks else ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if shrinks:
                    # zipfile has no public way to this. Should it ignore the name, zlib does the work.
                    member._compressor = deflater  # type: ignore[attr-defined]
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                npy.write_array_header_1_0(member, header)
                for piece in _pieces(array, row_bytes):
                    member.write(piece)


def _pieces(array: NDArray[Any] | PackedGates, row_bytes: int) -> Iterator[bytes]:
    rows = max(PIECE_BYTES // max(row_bytes, 1), 1)
    whole = array if isinstance(array, PackedGates) else np.atleast_1d(array)
    for start in range(0, whole.shape[0], rows):
        yield whole[start : start + rows].tobytes()


@cache
def _deflate_rows() -> Any:
    function = native_library(NATIVE / "deflate_rows.cpp").deflate_rows
    function.restype = ctypes.c_int64
    function.argtypes = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p]
    return function
