"""The enhanced law's model of the DC loop, and the gains that follow from it. All values are in SI units."""

import math
from dataclasses import dataclass

import numpy as np

from ..averaged_model import operating_point
from ..description.converter import Converter
from ..timing import Timing

# A loop of L and a delay T_d has about 60° of phase margin with this part of L / T_d as its resistance.
DAMPING = 0.55
# v_Σ's bandwidth stays this far below 1 / T_d, and below a few ω, past which it only fights the 2ω ripple.
BANDWIDTH_BY_DELAY, BANDWIDTH_BY_OMEGA = 0.15, 2.5
# Raising i_dc first takes the inductance's energy from the cells: a zero at +V_dc / L'_dc i_dc.
BANDWIDTH_BY_ZERO = 0.03
PI_CORNER = 0.25  # of that bandwidth, or of ω if that is lower
DESIGN_POWER = 0.75  # of rated


@dataclass(frozen=True)
class DcLoop:
    """The loop under ``u = r_virtual·(i_dc* − i_dc) + (kp + ki/s)·(v_Σ* − v_Σ)``."""

    converter: Converter
    timing: Timing
    r_virtual: float
    kp: float
    ki: float

    @classmethod
    def designed(cls, converter: Converter, timing: Timing) -> "DcLoop":
        c, options = converter.circuit, converter.control.enhanced
        omega = 2 * math.pi * converter.modulator.f_ac
        # At its worst: a duty can wait a further quarter of a slot, on average, for an edge to move.
        delay = timing.measuring_delay + timing.acting_delay + timing.t_half_slot / 2
        r_virtual = options.r_virtual or DAMPING * c.l_dc_loop / delay
        # The capacitors already push back with a gain of 1, which alone gives v_Σ this time constant.
        natural = (c.r_dc_loop + r_virtual) * c.c_eq
        bandwidth = min(
            BANDWIDTH_BY_DELAY / delay, BANDWIDTH_BY_OMEGA * omega, BANDWIDTH_BY_ZERO * c.z_base / c.l_dc_loop
        )
        kp = max(0, natural * bandwidth - 1) if options.kp is None else options.kp
        ki = PI_CORNER * (1 + kp) * min(omega, (1 + kp) / natural) if options.ki is None else options.ki
        return cls(converter, timing, r_virtual, kp, ki)

    def delays(self, s: complex) -> complex:
        """From the true current, through the sensors, the average and the duty's hold, to the arm voltage."""
        t, hold = self.timing, s * self.timing.t_sample / 2
        average = np.mean(np.exp(-s * t.t_sample * np.arange(t.averaged_samples)))
        pure = np.exp(-s * (t.sensor_delay / t.f_clk + t.acting_delay))
        return complex(pure * average * np.sinh(hold) / hold / (1 + s * t.filter_time))

    def impedance(self, s: complex) -> complex:
        """What a voltage added to ``u`` sees, at ``DESIGN_POWER``. The law cancels v_Δ's share."""
        c = self.converter.circuit
        d_ac = operating_point(c, DESIGN_POWER * c.power).d_ac
        v_sigma = 1 / (s * c.c_eq + d_ac**2 / (c.r_ac_loop + s * c.l_ac_loop))
        # The cells' sums are one sample older than the currents.
        feedback = self.r_virtual + (self.kp + self.ki / s) * v_sigma * np.exp(-s * self.timing.t_sample)
        return complex(c.r_dc_loop + s * c.l_dc_loop + v_sigma + feedback * self.delays(s))
