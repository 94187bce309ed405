"""A run's arrays by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass
class PackedGates:
    """One switch of every cell, as [changes, 4, bytes]. As booleans it would be most of a run's memory."""

    masks: NDArray[np.uint8]
    cells: int
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.masks), 4, self.cells

    def __getitem__(self, rows: slice) -> NDArray[np.bool_]:
        masks = self.masks[rows]
        bits = np.unpackbits(masks.ravel(), bitorder="little").view(bool)
        return bits.reshape(len(masks), 4, 8 * masks.shape[2])[..., : self.cells]

    @cached_property
    def unpacked(self) -> NDArray[np.bool_]:
        return self[:]

    @property
    def edges(self) -> int:
        words = self.masks.reshape(len(self.masks), -1).view(np.uint32)
        return int(np.bitwise_count(words[1:] ^ words[:-1]).sum())


class Waveforms(Mapping[str, NDArray[Any]]):
    """The gate log is unpacked when it is first asked for. A slice of ``packed`` unpacks only its rows."""

    def __init__(self, arrays: Mapping[str, NDArray[Any] | PackedGates]) -> None:
        self.packed = arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        array = self.packed[name]
        return array.unpacked if isinstance(array, PackedGates) else array

    def __contains__(self, name: object) -> bool:
        return name in self.packed

    def renamed(self, sources: Mapping[str, str]) -> "Waveforms":
        """The same, with each name of ``sources`` standing for the array that it gives."""
        return Waveforms({name: self.packed[sources.get(name, name)] for name in self.packed})

    def __iter__(self) -> Iterator[str]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)

    def __repr__(self) -> str:
        return f"Waveforms({', '.join(self)})"
