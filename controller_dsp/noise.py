"""The noise of what a law measures, and the largest gain that each may get."""

import math
from dataclasses import dataclass

from .description.converter import Converter
from .timing import Timing

# RMS, per unit: what the noise behind any one gain may put on i_dc, and on a duty.
CURRENT_NOISE, DUTY_NOISE = 1.5e-3, 5e-4
LIGHT_LOAD = 0.05  # of i_base, into the cells of a conducting arm
LEAST_SWING, LEAST_DITHER = 2, 0.3  # codes


@dataclass(frozen=True)
class Noise:
    """RMS values in SI units. The sensors' noise is white, so a mean over n samples has 1 / √n of it."""

    converter: Converter
    timing: Timing

    def of_sample(self, channel: str) -> float:
        """With the rounding to a code. ``v_sigma`` stands for v_Δ too."""
        if channel == "v_sigma":
            return self.of_sample("v_cell") * math.sqrt(self.timing.cells) / 2
        part = math.hypot(self.converter.sensors.noise, _code_step(self.converter) / math.sqrt(12))
        return part * self.converter.ranges[channel]

    def over(self, channel: str, seconds: float) -> float:
        """Of a mean over this time."""
        return self.of_sample(channel) * math.sqrt(min(self.timing.t_sample / seconds, 1))

    def measured(self, channel: str) -> float:
        """As a law sees it, behind the average over the switching ripple."""
        return self.over(channel, self.timing.averaged_samples * self.timing.t_sample)

    def most_to_current(self, noise: float) -> float:
        """The largest gain from a signal with this noise to i_dc."""
        return CURRENT_NOISE * self.converter.circuit.i_base / noise

    def most_to_voltage(self, noise: float) -> float:
        """The largest gain from a signal with this noise to the arms' voltage."""
        return DUTY_NOISE * self.converter.circuit.v_dc / noise


def cell_codes_move(converter: Converter) -> bool:
    """Whether a sound cell's code changes in every AC period under load, by its noise or by its swing."""
    c, step = converter.circuit, _code_step(converter)
    swing = LIGHT_LOAD * c.i_base / (2 * converter.modulator.f_ac * c.c_eq * c.cells_per_arm)
    return (
        swing > LEAST_SWING * step * converter.ranges["v_cell"]
        or converter.sensors.noise >= LEAST_DITHER * step
    )


def _code_step(converter: Converter) -> float:
    """As a part of a channel's range."""
    return 2.0 ** (1 - converter.sensors.bits)
