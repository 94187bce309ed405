"""The filter that turns an error of i_dc into the voltage that would have prevented it. All in SI units."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...averaged_model import Array
from ...number_format import nearest_power_of_two
from ..dc_loop import DcLoop

Spectrum = NDArray[np.complex128]

TAPS = 21
TAPS_PER_SLOT = 2.4  # at least; the filter's first image then falls beyond the average's second null
HIGH_PASS = 0.2  # of f_ac. The mean of i_dc belongs to the loop on v_Σ.
# Where the response is down to half, as a part of the ripple frequency. Near a whole level an arm's two edges
# coincide, and one edge a slot cannot tell f from f_slot − f.
NARROW_BAND, WIDE_BAND = 0.5, 0.7
BELOW_NULL, BELOW_SAMPLING = 0.7, 0.33  # the same, against the average's first null and the sampling rate
ROLL_OFF = 0.3  # either side of that frequency
# The cells' imbalance resonates near each multiple of f_sw, where the loop's angle can be anything within
# ±90°. A resistance is safe there and an exact inverse is fastest, so the filter turns this far to the first.
TURN = math.radians(35)
STOP_WEIGHT = 3
UNSEEN_WEIGHT = 0.3  # keeps the taps small at frequencies that the sensors hide
GRID = 400


@dataclass(frozen=True)
class LearningFilter:
    """A high-pass, a lag that stands for the cells' capacitance, a sum over one average's span, and taps::

        h = e − b;  b += α h
        c ← (1 − α) c + β h
        residual[k] = Σ_j taps[j] · Σ_{n<p} (h + c)[k − 1 − j·stride − n]

    The taps are fitted so that all of this is the inverse of :class:`DcLoop`, ``lead`` samples late, in the
    band. Outside it they must pass almost nothing, since the switching ripple can be as large as i_dc itself.
    """

    loop: DcLoop

    @property
    def alpha(self) -> float:
        t = self.loop.timing
        return nearest_power_of_two(HIGH_PASS * math.pi * t.t_sample / t.t_half_period)

    @property
    def beta(self) -> float:
        """Half of what the capacitance alone calls for. The PI's integral turns the loop's angle the rest."""
        loop, c = self.loop, self.loop.converter.circuit
        corner = (1 + loop.kp) / (c.c_eq * (loop.r_virtual + c.r_dc_loop))
        return nearest_power_of_two(corner * loop.timing.t_sample / 2)

    @property
    def stride(self) -> int:
        t = self.loop.timing
        return max(1, math.floor(2 * t.t_half_slot / t.t_sample / TAPS_PER_SLOT))

    @property
    def lead(self) -> int:
        """Samples from a duty to the residual that judges it."""
        t = self.loop.timing
        filtering = 1 + (TAPS - 1) / 2 * self.stride + (t.averaged_samples - 1) / 2
        return round((t.measuring_delay + t.acting_delay) / t.t_sample + filtering)

    @cached_property
    def narrow_taps(self) -> Array:
        return self._fit(NARROW_BAND)

    @cached_property
    def wide_taps(self) -> Array:
        return self._fit(WIDE_BAND)

    def loop_gain(self, taps: Array, loop: DcLoop, frequencies: Array) -> Spectrum:
        """From a learned voltage to its residual, around ``loop``. An exact inverse gives 1."""
        return self._responses(loop, frequencies)[0] @ taps

    def _fit(self, band: float) -> Array:
        t = self.loop.timing
        edge = min(band / (2 * t.t_half_slot), BELOW_SAMPLING / t.t_sample)
        if t.averaged_samples > 1:
            edge = min(edge, BELOW_NULL / (t.averaged_samples * t.t_sample))
        f = np.linspace(0.5 / t.t_half_period, 0.5 / (self.stride * t.t_sample), GRID)
        seen, unseen, impedance = self._responses(self.loop, f)
        size = np.cos(np.pi / 2 * np.clip((f / edge - 1 + ROLL_OFF) / (2 * ROLL_OFF), 0, 1)) ** 2
        wanted = size * np.exp(-1j * np.clip(np.angle(impedance), -TURN, TURN))
        stop = f > edge * (1 + ROLL_OFF)
        rows = np.vstack([seen * np.where(stop, STOP_WEIGHT, 1)[:, None], UNSEEN_WEIGHT * unseen[stop]])
        wanted = np.pad(wanted, (0, stop.sum()))
        return np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.hstack([wanted.real, wanted.imag]))[0]

    def _responses(self, loop: DcLoop, frequencies: Array) -> tuple[Spectrum, Spectrum, Spectrum]:
        """[frequency, tap] of the loop gain, the same without the sensors, and the loop's impedance."""
        t, s = loop.timing, 2j * np.pi * frequencies
        delay = np.exp(-s * t.t_sample)
        leaking = 1 - (1 - self.alpha) * delay
        summed = np.sum(delay[:, None] ** np.arange(t.averaged_samples), axis=1)
        ahead = (1 - delay) / leaking * (1 + self.beta * delay / leaking) * summed * delay ** (1 - self.lead)
        impedance, sensors = (np.array([part(x) for x in s]) for part in (loop.impedance, loop.delays))
        unseen = (ahead / impedance)[:, None] * delay[:, None] ** (self.stride * np.arange(TAPS))
        return unseen * sensors[:, None], unseen, impedance
