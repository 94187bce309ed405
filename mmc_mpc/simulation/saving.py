"""A run's arrays for other programs, as CSV and as a MATLAB file."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller_dsp.averaged_model import Array
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.errors import InputWarning
from sim.scenario import cell_names

Arrays = Mapping[str, NDArray[Any]]
SPREADSHEET_ROWS, ROWS_AT_ONCE = 1_048_575, 20_000
# The first that is a word of an array's name, or all of it, gives its unit.
_UNITS = {
    "i_ac_squared": "A^2",
    "power": "W",
    "loss": "W",
    "delay": "s",
    "t": "s",
    "i": "A",
    "v": "V",
    "c": "F",
}


def unit_of_array(name: str) -> str:
    """Empty for a duty, a flag or a count."""
    own = name.removeprefix(SECONDARY)
    return next((unit for word, unit in _UNITS.items() if word in (own, *own.split("_"))), "")


def against_time(arrays: Arrays) -> dict[str, Callable[[slice], Array]]:
    """All that has a value at each ``t``, for any rows. A cell's is a straight line between its own times."""
    t = arrays["t"]

    def rows_of(name: str, rows: slice) -> Array:
        return arrays[name][rows].astype(float)

    def cell(name: str, index: int, rows: slice) -> Array:
        return np.interp(t[rows], arrays["t_cell"], arrays[name].reshape(len(arrays["t_cell"]), -1)[:, index])

    series = [
        name for name in arrays if "gate" not in name and name != "t_cell" and arrays[name].shape == t.shape
    ]
    columns: dict[str, Callable[[slice], Array]] = {name: partial(rows_of, name) for name in ("t", *series)}
    for name in filter(arrays.__contains__, ("v_cell", f"{SECONDARY}v_cell")):
        cells = enumerate(cell_names(arrays[name].shape[2]))
        columns |= {f"{name}_{own}": partial(cell, name, index) for index, own in cells}
    return columns


def write_csv(path: Path, arrays: Arrays) -> None:
    columns, count = against_time(arrays), len(arrays["t"])
    if count > SPREADSHEET_ROWS:
        message = (
            f"{path.name}: {count:,} rows are more than a spreadsheet opens; a longer --step gives fewer"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    line = ",".join(["%.11g", *["%.7g"] * (len(columns) - 1)]) + "\n"
    with path.open("w", encoding="ascii", newline="\n") as file:
        print(
            *(name + f" ({unit_of_array(name)})" * bool(unit_of_array(name)) for name in columns),
            sep=",",
            file=file,
        )
        for start in range(0, count, ROWS_AT_ONCE):
            block = np.column_stack(
                [column(slice(start, start + ROWS_AT_ONCE)) for column in columns.values()]
            )
            file.write(line * len(block) % tuple(block.ravel().tolist()))


def write_mat(path: Path, arrays: Arrays) -> None:
    from scipy.io import savemat  # slow to import

    units = {name: unit_of_array(name) for name in arrays}
    with path.open("wb") as file:
        savemat(
            file, {**arrays, "units": units}, long_field_names=True, do_compression=True, oned_as="column"
        )


WRITERS = {"csv": write_csv, "mat": write_mat}
