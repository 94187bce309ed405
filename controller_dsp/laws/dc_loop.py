"""The enhanced law's model of the DC loop, and the gains that follow from it. All values are in SI units."""

import math
from dataclasses import dataclass

import numpy as np

from ..averaged_model import operating_point
from ..description.converter import Converter
from ..noise import Noise
from ..timing import Timing

# A loop of L and a delay T_d has about 60° of phase margin with this part of L / T_d as its resistance.
DAMPING = 0.55
LARGEST_PUSH = 1 / 8  # per unit, from the error of i_dc. The limiter would refuse twice as much.
# v_Σ's bandwidth stays this far below 1 / T_d, and below a few ω, past which it only fights the 2ω ripple.
BANDWIDTH_BY_DELAY, BANDWIDTH_BY_OMEGA = 0.15, 2.5
# Raising i_dc first takes the inductance's energy from the cells: a zero at +V_dc / L'_dc i_dc.
BANDWIDTH_BY_ZERO = 0.03
PI_CORNER = 0.25  # of that bandwidth, or of ω if that is lower
# Per unit: the current with which the integral charges the cells, for their error. The sensors' gains differ
# by tenths of a percent, and large cells must not take the rated current to follow that.
CHARGING = 16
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
        noise = Noise(converter, timing)
        quiet = noise.most_to_voltage(noise.measured("i_dc"))
        r_virtual = options.r_virtual or min(DAMPING * c.l_dc_loop / delay, quiet)
        ohms = c.r_dc_loop + r_virtual
        # The capacitors already push back with a gain of 1, which alone gives v_Σ this time constant.
        natural = ohms * c.c_eq
        bandwidth = min(
            BANDWIDTH_BY_DELAY / delay, BANDWIDTH_BY_OMEGA * omega, BANDWIDTH_BY_ZERO * c.z_base / c.l_dc_loop
        )
        # The loop's current follows a voltage as a mean over twice its time constant would.
        quiet = min(
            ohms * noise.most_to_current(noise.over("v_sigma", 2 * c.l_dc_loop / ohms)),
            noise.most_to_voltage(noise.measured("v_sigma")),
        )
        kp = min(max(0, natural * bandwidth - 1), quiet) if options.kp is None else options.kp
        corner = min(PI_CORNER * omega, PI_CORNER * (1 + kp) / natural, CHARGING / (c.c_eq * c.z_base))
        ki = (1 + kp) * corner if options.ki is None else options.ki
        return cls(converter, timing, r_virtual, kp, ki)

    @property
    def largest_error(self) -> float:
        """Of i_dc, that the law answers. This also bounds what one wrong sample can do."""
        c = self.converter.circuit
        return min(c.i_base, LARGEST_PUSH * c.v_dc / self.r_virtual)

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
