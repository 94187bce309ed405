"""A bank of resonators, one in each lane, that removes the even harmonics of f_ac from i_dc."""

import cmath
import math

import numpy as np

from ..graph import NARROW_PORT, Graph, Node
from ..number_format import frac_for
from .dc_loop import DcLoop

HIGHEST_HARMONIC = 20
LIMIT = 0.25  # per unit, on each resonator's voltage


class Resonators:
    """``x += gain_x·e − rotation·y``, then ``y += gain_y·e + rotation·x − leak·y``; the output is Σx.

    This coupled form has a determinant of 1 however ``rotation`` is rounded, so only ``leak`` damps it.
    """

    def __init__(self, loop: DcLoop) -> None:
        converter, t_sample = loop.converter, loop.timing.t_sample
        f_ac, f_slot = converter.modulator.f_ac, converter.f_slot
        highest = min(f_ac * HIGHEST_HARMONIC, 0.7 * f_slot, 0.2 / t_sample)
        self.harmonics = np.arange(2, max(2, math.floor(highest / f_ac + 1e-9)) + 1, 2)
        frequencies = self.harmonics * f_ac
        # Rounded here, so that the float engine resonates at the same frequencies as the gateware.
        rotations = 2 * np.sin(np.pi * frequencies * t_sample)
        step = 2.0 ** -frac_for(0, rotations.max(), NARROW_PORT)
        self.rotations = np.round(rotations / step) * step
        # 2ω and 4ω fall to a quarter in each AC period. The rest go slower, as their model is less sure.
        decays = f_ac * np.where(self.harmonics <= 4, 1.4, 4 / self.harmonics)
        gains = [
            _gains(loop, rotation, decay) for rotation, decay in zip(self.rotations, decays, strict=True)
        ]
        self.gains_x, self.gains_y = np.transpose(gains) / converter.circuit.z_base
        # Unequal cells resonate at multiples of f_sw, and two lossless resonators in series never settle.
        self.leaks = np.where(frequencies > 0.7 * converter.modulator.f_sw, 0.02 * decays * t_sample, 0)
        # Near a whole level an arm's two edges coincide, and one edge a slot cannot act above f_slot / 2.
        self.whole_level_leaks = np.where(frequencies >= f_slot / 2, 6 * decays * t_sample, self.leaks)

    def build(self, g: Graph, error: Node, running: Node, near_whole_level: Node) -> Node:
        """Their voltage for the next sample. They are cleared while ``running`` is clear."""
        lanes = len(self.harmonics)
        x, y = (g.state(f"resonator_{name}", LIMIT, lanes=lanes, bits=28) for name in "xy")
        rotation = g.constants(self.rotations.tolist())
        turned = g.saturate(x - y * rotation, x.format)
        x.update(g.select(running, turned + error * g.constants(self.gains_x.tolist()), 0))
        rise = turned * rotation + error * g.constants(self.gains_y.tolist())
        kept = y
        if self.whole_level_leaks.any():
            leak = g.constants(self.leaks.tolist()) if self.leaks.any() else 0.0
            if (self.whole_level_leaks != self.leaks).any():
                leak = g.select(near_whole_level, g.constants(self.whole_level_leaks.tolist()), leak)
            # At the state's precision. `rise` is too coarse: the rounding would drive the resonator in step.
            kept = y - y * leak
        y.update(g.select(running, kept + rise, 0))
        return g.total(x)


def _gains(loop: DcLoop, rotation: float, decay: float) -> tuple[float, float]:
    """The two input gains, in ohms, that place one resonator's closed-loop pole."""
    t_sample = loop.timing.t_sample
    resonance = 2j * math.asin(rotation / 2) / t_sample
    # Turning the pole by all of the loop's angle would make the resonator a passive impedance, which cannot
    # upset the cells' natural balance. Turning it by none would tolerate the largest error in the delay.
    pole = resonance - decay * cmath.exp(-0.65j * cmath.phase(loop.impedance(resonance)))
    z = cmath.exp(pole * t_sample)
    per_gain = np.array([z - 1 + rotation**2, -rotation]) / (z * z - (2 - rotation**2) * z + 1)
    needed = -loop.impedance(pole) / loop.delays(pole)
    gain_x, gain_y = np.linalg.solve([per_gain.real, per_gain.imag], [needed.real, needed.imag])
    return gain_x, gain_y
