"""A record of the scope, and its CSV file and plot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..output import PathLike, prepare_directory, staged

CAPTURE_FILES = ("capture.csv", "capture.png")


@dataclass(frozen=True)
class Capture:
    t: NDArray[np.float64]
    """Seconds from the trigger."""
    signals: dict[str, NDArray[np.float64]]
    """In SI units."""
    units: dict[str, str]
    saw_trip: bool
    emulated: bool = False
    """It is of the emulator, and no measurement. The files then say so."""

    def save(self, out: PathLike) -> list[Path]:
        """Write ``capture.csv`` and ``capture.png`` into the folder ``out``."""
        directory, (table, plot) = prepare_directory(out, CAPTURE_FILES), CAPTURE_FILES
        columns, header = np.column_stack([self.t, *self.signals.values()]), ",".join(["t", *self.signals])
        if self.emulated:
            columns, header = np.column_stack([columns, np.ones(len(columns))]), f"{header},emulated"
        with staged(directory) as stage:
            np.savetxt(stage / table, columns, fmt="%.9g", delimiter=",", header=header, comments="")
            self._plot(stage / plot)
        return [directory / table, directory / plot]

    def _plot(self, path: Path) -> None:
        from ..report import REFERENCE, new_figure

        rows = len(self.signals)
        figure, grid = new_figure(rows, height=1.2 + 1.25 * rows, sharex=True, squeeze=False)
        for axes, (name, values) in zip(grid[:, 0], self.signals.items(), strict=True):
            axes.plot(self.t * 1e3, values)
            axes.axvline(0, **REFERENCE)
            axes.set_ylabel(f"{name} ({self.units[name]})" if self.units[name] else name)
        grid[-1, 0].set_xlabel("time from the trigger (ms)")
        figure.align_ylabels()
        title = "Scope capture of the EMULATED power stage" if self.emulated else "Scope capture"
        figure.suptitle(title + ", with a trip" * self.saw_trip)
        figure.savefig(path, dpi=120, facecolor="white")
