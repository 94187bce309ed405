"""Resonators that remove 2ω and 4ω from i_dc within about an AC period."""

import cmath
import math

import numpy as np

from ..graph import Graph, Node
from ..number_format import COEFFICIENT_BITS, round_to_bits
from .dc_loop import DcLoop

HARMONICS = (2, 4)
HIGHEST = 0.7  # of the ripple frequency, past which the edges are too few to act
DECAY = 0.8  # nepers in each AC period
# Turning a pole by all of the loop's angle would make the resonator a passive impedance, which cannot upset
# the cells' natural balance. Turning it by none would tolerate the largest error in the delay.
POLE_TURN = 0.65
LIMIT = 0.25  # per unit, on each resonator's voltage


class Resonators:
    """``x += gain_x·e − rotation·y``, then ``y += gain_y·e + rotation·x``; the voltage is Σx.

    This coupled form has a determinant of 1 however ``rotation`` is rounded. The gains are in ohms.
    """

    def __init__(self, loop: DcLoop) -> None:
        converter, t_sample = loop.converter, loop.timing.t_sample
        f_ac, self._z_base = converter.modulator.f_ac, converter.circuit.z_base
        self.harmonics = np.array([n for n in HARMONICS if n * f_ac <= HIGHEST * converter.f_slot])
        # Rounded here, so that the reference resonates at the same frequencies as the gateware.
        rotations = 2 * np.sin(np.pi * self.harmonics * f_ac * t_sample)
        self.rotations = np.array([round_to_bits(rotation, COEFFICIENT_BITS) for rotation in rotations])
        gains = [_gains(loop, rotation, DECAY * f_ac) for rotation in self.rotations]
        self.gains_x, self.gains_y = np.transpose(gains)

    def voltage(self, g: Graph, error: Node, running: Node) -> Node:
        """Per unit, from the errors before this sample. They are cleared while ``running`` is clear."""
        voltages = []
        for n, rotation, *ohms in zip(
            self.harmonics, self.rotations, self.gains_x, self.gains_y, strict=True
        ):
            x, y = (g.state(f"resonator_{n}_{name}", LIMIT) for name in "xy")
            gain_x, gain_y = (float(gain / self._z_base) for gain in ohms)
            turned = x - y * float(rotation)
            x.update(g.select(running, turned + error * gain_x, 0))
            y.update(g.select(running, y + turned * float(rotation) + error * gain_y, 0))
            voltages.append(x)
        return sum(voltages[1:], voltages[0])


def _gains(loop: DcLoop, rotation: float, decay: float) -> tuple[float, float]:
    """The two input gains that place one resonator's closed-loop pole."""
    t_sample = loop.timing.t_sample
    resonance = 2j * math.asin(rotation / 2) / t_sample
    pole = resonance - decay * cmath.exp(-1j * POLE_TURN * cmath.phase(loop.impedance(resonance)))
    z = cmath.exp(pole * t_sample)
    per_gain = np.array([z - 1 + rotation**2, -rotation]) / (z * z - (2 - rotation**2) * z + 1)
    needed = -loop.impedance(pole) / loop.delays(pole)
    gain_x, gain_y = np.linalg.solve([per_gain.real, per_gain.imag], [needed.real, needed.imag])
    return gain_x, gain_y
