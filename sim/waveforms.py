"""A run's arrays by name, and their file, `waveforms.npz`."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

_ROWS_AT_ONCE = 16_384
_SAMPLED, _WORTH_COMPRESSING = 4096, 1 / 8


@dataclass
class PackedGates:
    """One switch of every cell, as [changes, 4, bytes]. As booleans it would be most of a run's memory."""

    masks: NDArray[np.uint8]
    cells: int

    @cached_property
    def unpacked(self) -> NDArray[np.bool_]:
        return self.unpack(slice(None))

    def unpack(self, rows: slice) -> NDArray[np.bool_]:
        masks = self.masks[rows]
        bits = np.unpackbits(masks.ravel(), bitorder="little").view(bool)
        return bits.reshape(len(masks), 4, -1)[..., : self.cells]

    def write_npy(self, file: IO[bytes]) -> None:
        header = {"descr": "|b1", "fortran_order": False, "shape": (len(self.masks), 4, self.cells)}
        npy.write_array_header_1_0(file, header)
        for start in range(0, len(self.masks), _ROWS_AT_ONCE):
            file.write(self.unpack(slice(start, start + _ROWS_AT_ONCE)).tobytes())


class Waveforms(Mapping[str, NDArray[Any]]):
    """The gate log is unpacked when it is first asked for."""

    def __init__(self, arrays: Mapping[str, NDArray[Any] | PackedGates]) -> None:
        self._arrays = arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        array = self._arrays[name]
        return array.unpacked if isinstance(array, PackedGates) else array

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def gates(self, name: str, rows: slice) -> NDArray[np.bool_]:
        """Those rows of the gate log ``name``, without unpacking the others."""
        array = self._arrays[name]
        return array.unpack(rows) if isinstance(array, PackedGates) else array[rows]

    def edges(self, prefix: str = "") -> int:
        """How many edges the gates of the side with this prefix have in all."""
        logs = (self._arrays[f"{prefix}gate_{name}"] for name in ("insert", "bypass"))
        words = (
            log.masks.reshape(len(log.masks), -1).view(np.uint32)
            for log in logs
            if isinstance(log, PackedGates)
        )
        return sum(int(np.bitwise_count(rows[1:] ^ rows[:-1]).sum()) for rows in words)

    def renamed(self, sources: Mapping[str, str]) -> "Waveforms":
        """The same, with each name of ``sources`` standing for the array that it gives."""
        return Waveforms({name: self._arrays[sources.get(name, name)] for name in self._arrays})

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"Waveforms({', '.join(self)})"


def write_npz(path: Path, waveforms: Waveforms, version: int) -> None:
    """As `numpy.savez_compressed`, which would unpack the gate log whole, and compress for far longer."""
    with ZipFile(path, "w", compresslevel=1) as archive:
        for name, array in {"format": np.array(version), **waveforms._arrays}.items():
            archive.compression = ZIP_DEFLATED if _worth_compressing(array) else ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(array, PackedGates):
                    array.write_npy(member)
                else:
                    npy.write_array(member, array, allow_pickle=False)


def _worth_compressing(array: NDArray[Any] | PackedGates) -> bool:
    """Judged by a piece from its middle. Noisy doubles take the longest, and shrink by only a tenth."""
    if isinstance(array, PackedGates):
        return True
    piece = array.ravel()[array.size // 2 :][:_SAMPLED].tobytes()
    return len(zlib.compress(piece, 1)) < len(piece) * _WORTH_COMPRESSING
