"""The outer loop: G_vi of (10), and the PI that is designed from it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .averaged_model import operating_point
from .description.converter import Circuit


def g_vi(c: Circuit, power: float, frequency: ArrayLike) -> NDArray[np.complex128]:
    """(10): from i_dc to v_Σ in V/A, with C_eq and the primed R and L, at ``frequency`` in Hz."""
    op = operating_point(c, power)
    s = 2j * np.pi * np.asarray(frequency)
    z_dc = c.r_dc_loop + s * c.l_dc_loop
    z_ac = c.r_ac_loop + s * c.l_ac_loop
    numerator = (op.v_sigma * op.d_dc - op.i_dc * z_dc) * z_ac
    return numerator / ((s * op.v_sigma * c.c_eq + op.i_dc * op.d_dc) * z_ac + op.v_sigma * op.d_ac**2)


@dataclass(frozen=True)
class VoltageLoop:
    """The PI ``kp·(1 + ki/s)`` around (10), with the inner loop as a pure ``delay``."""

    circuit: Circuit
    kp: float
    ki: float
    delay: float = 0.0

    def gain(self, frequency: ArrayLike) -> NDArray[np.complex128]:
        s = 2j * np.pi * np.asarray(frequency)
        plant = g_vi(self.circuit, self.circuit.power, frequency)
        return self.kp * (1 + self.ki / s) * plant * np.exp(-s * self.delay)

    def margins(self) -> tuple[float, float, float]:
        """Crossover in Hz, phase margin in degrees and gain margin in dB; NaN or inf where there is none."""
        frequency = np.geomspace(1e-2, 1e7, 20_000)
        gain = self.gain(frequency)
        phase = np.unwrap(np.angle(gain))
        below = np.flatnonzero((abs(gain[:-1]) >= 1) & (abs(gain[1:]) < 1))
        if not below.size:
            return math.nan, math.nan, math.nan
        k = below[0]
        # Between two points this close, the gain is a straight line on logarithmic axes.
        crossover = math.exp(np.interp(0, -np.log(abs(gain[k : k + 2])), np.log(frequency[k : k + 2])))
        lagging = k + np.flatnonzero(phase[k:] <= -np.pi)
        gain_margin = -20 * math.log10(abs(gain[lagging[0]])) if lagging.size else math.inf
        return crossover, 180 + math.degrees(phase[k]), gain_margin


def design_pi(c: Circuit, crossover: float) -> tuple[float, float]:
    """(kp, ki) for a crossover in Hz. As in the paper, the PI's corner lies at a third of it."""
    ki = 2 * math.pi * crossover / 3
    return 1 / float(abs(VoltageLoop(c, 1.0, ki).gain(crossover))), ki
