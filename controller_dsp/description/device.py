"""What one switch loses, as tables. They come from a few datasheet numbers, or from a PLECS file.

A current is positive in the direction that the switch can block, and negative through its diode.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


class Lookup(NamedTuple):
    """Straight lines between its points, and beyond them. Each axis rises, and has two points or more."""

    volts: Values
    amperes: Values
    values: Values
    """[volts, amperes]"""

    @classmethod
    def of_current(cls, amperes: Values, values: Values) -> "Lookup":
        return cls(np.array([0.0, 1.0]), amperes, np.array([values, values]))

    def along(self, amperes: list[float]) -> Values:
        """Of a table that :meth:`of_current` made."""
        segment = np.clip(np.searchsorted(self.amperes, amperes) - 1, 0, len(self.amperes) - 2)
        slopes = np.diff(self.values[0]) / np.diff(self.amperes)
        return np.asarray(self.values[0, segment] + slopes[segment] * (amperes - self.amperes[segment]))


class Device(NamedTuple):
    drop: Lookup
    """Its magnitude, with the gate on."""
    diode_drop: Lookup
    """The same with the gate off."""
    turn_on: Lookup
    turn_off: Lookup
    """At a negative current, this is the diode's recovery."""


def mosfet(r_on: float, e_on: float, e_off: float, v_test: float, i_test: float) -> Device:
    """It conducts both ways, and its energies are in proportion to voltage and current."""
    volts, amperes = np.array([0, v_test]), np.array([-i_test, 0, i_test])
    drop = Lookup.of_current(amperes, r_on * abs(amperes))
    edges = (Lookup(volts, amperes, np.array([[0, 0, 0], [0, 0, energy]])) for energy in (e_on, e_off))
    return Device(drop, drop, *edges)
