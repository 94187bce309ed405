"""The enhanced law's model of the DC loop, and the gains that follow from it. All values are in SI units."""

import math
from dataclasses import dataclass

import numpy as np

from ..averaged_model import operating_point
from ..converter import Converter
from ..timing import Timing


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
        r_virtual = options.r_virtual or 0.55 * c.l_dc_loop / delay
        # The capacitors already push back with a gain of 1, which alone gives v_Σ this time constant.
        natural = (c.r_dc_loop + r_virtual) * c.c_eq
        kp = max(0, natural * min(0.15 / delay, 2.5 * omega) - 1) if options.kp is None else options.kp
        ki = (1 + kp) * min(omega, (1 + kp) / natural) / 4 if options.ki is None else options.ki
        return cls(converter, timing, r_virtual, kp, ki)

    def delays(self, s: complex) -> complex:
        """From the true current, through the sensors, the average and the duty's hold, to the arm voltage."""
        t, hold = self.timing, s * self.timing.t_sample / 2
        average = np.mean(np.exp(-s * t.t_sample * np.arange(t.averaged_samples)))
        pure = np.exp(-s * (t.sensor_delay / t.f_clk + t.acting_delay))
        return complex(pure * average * np.sinh(hold) / hold / (1 + s * t.filter_time))

    def impedance(self, s: complex, *, with_v_delta: bool = True) -> complex:
        """What a voltage added to ``u`` sees, at three quarters of rated power."""
        c = self.converter.circuit
        d_ac = operating_point(c, 0.75 * c.power).d_ac
        v_sigma = 1 / (s * c.c_eq + d_ac**2 / (c.r_ac_loop + s * c.l_ac_loop))
        v_delta = d_ac**2 / (s * c.c_eq) if with_v_delta else 0
        # The cells' sums are one sample older than the currents.
        feedback = self.r_virtual + (self.kp + self.ki / s) * v_sigma * np.exp(-s * self.timing.t_sample)
        return complex(c.r_dc_loop + s * c.l_dc_loop + v_sigma + v_delta + feedback * self.delays(s))

    def arm_balancing(self) -> tuple[float, float]:
        """Weights of a square and a triangle wave in ``u`` that drain an offset of v_Δ.

        Together they drive a current at f_ac, in phase with the square wave, through :meth:`impedance`.
        """
        c, f_ac = self.converter.circuit, self.converter.modulator.f_ac
        d_ac = operating_point(c, c.power).d_ac
        # Holding v_Σ still turns the load's own damping of v_Δ into growth at this rate.
        growth = max(0, 2 * d_ac**2 - 1) / (c.r_ac_loop * c.c_eq)
        volts = (
            (f_ac / 4 + growth) * c.c_eq / d_ac**2 * self.impedance(2j * math.pi * f_ac, with_v_delta=False)
        )
        # The constant keeps some of the natural balancing, which needs no model.
        return volts.real + 0.25, -math.pi * volts.imag
