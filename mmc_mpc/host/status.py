"""What a board says of itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.quantities import format_quantity
from gateware.protection.registers import LIMITS

from .cell_links import CellLink
from .registers import Registers

SAFE_TO_TOUCH = 60.0  # volts DC


@dataclass(frozen=True)
class Trip:
    cause: str
    channel: str | None
    time: float
    """Seconds since the board's reset."""

    def __str__(self) -> str:
        where = f" on {self.channel}" if self.channel else ""
        return f"{self.cause}{where}, {format_quantity(self.time, 's', 7)} after reset"


@dataclass(frozen=True)
class Status:
    state: str
    """idle, precharge, armed, soft_start, run, stop or fault."""
    trip: Trip | None
    present_cause: str | None
    """What is wrong now. A trip cannot be cleared while there is one."""
    power: float
    """The reference, in watts."""
    measured: dict[str, float]
    """Means over an AC period."""
    v_cell: NDArray[np.float64]
    """[4, N], likewise."""
    scope: str
    """waiting, triggered or frozen."""
    out_of_reach: bool = False
    """The duties have no room for the reference, so the load gets less."""
    limiting: bool = False
    """The limiter holds a duty back."""
    limited_time: float = 0.0
    """For how many seconds it has, since the last start."""
    time: float = 0.0
    """Seconds since the board's reset."""
    warnings: tuple[str, ...] = ()
    """Where the protection in force is weaker than the converter file's."""
    secondary_v_cell: NDArray[np.float64] | None = None
    """Of a transformer, whose ``measured`` has the secondary's means and ``i_magnetising`` too."""
    links: dict[str, CellLink] = field(default_factory=dict)
    """With ``gates.signals = "link"``: every cell, by its name."""
    emulated: bool = False
    """The power stage is the emulator. No reading is of real capacitors."""

    @property
    def unknown_cells(self) -> list[str]:
        """Those whose link is lost. They read 0 V, or what they last sent."""
        return [name for name, link in self.links.items() if link.voltage is None]

    @property
    def highest_voltage(self) -> float:
        """Of any arm's cells in series, or of a secondary's bus capacitor."""
        arms = [
            cells.sum(axis=1).max() for cells in (self.v_cell, self.secondary_v_cell) if cells is not None
        ]
        buses = [abs(volts) for name, volts in self.measured.items() if name == f"{SECONDARY}v_dc"]
        return float(max(arms + buses))

    @property
    def dangerous(self) -> bool:
        """The capacitors hold more than is safe to touch, or may, whatever the state."""
        return self.highest_voltage > SAFE_TO_TOUCH or bool(self.unknown_cells)


def weakened(registers: Registers) -> Iterator[str]:
    limits = (*LIMITS, "sample_timeout", "soft_start_timeout", "i_magnetising_max", "t_cell_max")
    for name in (name for name in registers if name.removeprefix(SECONDARY) in limits):
        register, in_force = registers.described[name], registers.in_force(name)
        wider = round(in_force / register.step) - register.reset
        if wider < 0 if name.endswith("_min") else wider > 0:
            now, given = (format_quantity(value, register.unit) for value in (in_force, register.default))
            yield f"{name} is {now}, which is wider than the file's {given}"
    for name in ("stuck_check", "sensor_check"):
        if not registers.in_force(name):
            yield f"{name} is off"
