"""From ADC codes to what a law works with: calibrated means, per unit."""

import math

from ..description.converter import ARMS
from ..graph import Graph, Node
from ..laws.base import Law, Signals
from ..number_format import COEFFICIENT_BITS, FLAG, Format, nearest_power_of_two, round_to_bits
from ..port_formats import CALIBRATION_GAIN, CODE, FAST_CHANNELS

FAR = 16  # per unit


def measure(g: Graph, law: Law) -> dict[str, Node]:
    c, ranges, count = law.circuit, law.converter.ranges, law.timing.averaged_samples
    codes = {name: g.input(f"{name}_code", CODE) - g.input(f"{name}_offset", CODE) for name in FAST_CHANNELS}
    gains = {name: g.input(f"{name}_gain", CALIBRATION_GAIN, initial=1) for name in FAST_CHANNELS}

    def calibrated(name: str, value: Node, samples: int = 1) -> Node:
        """The mean."""
        full_scale = _full_scale(law, name)
        # A single code is no wider than the multiplier's narrow input.
        total = g.moving_sum(value, samples) if samples > 1 else g.narrowed(value)
        scaled = total * (gains[name] * round_to_bits(full_scale / samples, COEFFICIENT_BITS))
        return g.saturate(scaled, Format.word(32, 31 - round(math.log2(largest(law, name)))))

    arm_sum = Format(CODE.raw_min * c.cells_per_arm, CODE.raw_max * c.cells_per_arm, CODE.frac)
    ap, an, bp, bn = (g.input(f"{arm}_sum", arm_sum) for arm in ARMS)
    upper, lower = ap + bn, an + bp
    per_arm = round_to_bits(ranges["v_cell"] / c.v_dc / 4 / count, COEFFICIENT_BITS)
    rectified = g.select(g.input("measured_negative", FLAG), -codes["i_ac"], codes["i_ac"])
    return {
        "v_dc_sample": calibrated("v_dc", codes["v_dc"]).named("v_dc_sample"),
        "v_sigma": g.moving_sum((upper + lower) * per_arm, count).named("v_sigma"),
        "v_delta": g.moving_sum((upper - lower) * per_arm, count).named("v_delta"),
        "i_dc": calibrated("i_dc", codes["i_dc"], count).named("i_dc"),
        "i_ac": calibrated("i_ac", rectified, count).named("i_ac"),
        "i_ac_sample": calibrated("i_ac", codes["i_ac"]).named("i_ac_sample"),
    }


def largest(law: Law, channel: str) -> float:
    """Where a measurement saturates: the sensor's range, rounded up to a power of two.

    An oversized sensor's stops far beyond the trip limit, since wider values make the program longer.
    """
    full_scale, converter = _full_scale(law, channel), law.converter
    limit = full_scale * converter.limits[f"{channel}_max"] / converter.ranges[channel]
    return 2.0 ** math.ceil(math.log2(min(full_scale, max(FAR, 2 * limit))))


def _full_scale(law: Law, channel: str) -> float:
    return law.converter.ranges[channel] / (law.circuit.v_dc if channel == "v_dc" else law.circuit.i_base)


def half_period_step(law: Law) -> float:
    """A filter's coefficient for a time constant near a half period."""
    return nearest_power_of_two(law.timing.t_sample / law.timing.t_half_period)


def median_v_dc(g: Graph, s: Signals) -> Node:
    """Of three samples, so that one wrong sample moves nothing."""
    assert s.v_dc_sample is not None
    before, earlier = g.previous(s.v_dc_sample), g.previous(s.v_dc_sample, 2)
    return g.clip(s.v_dc_sample, g.minimum(before, earlier), g.maximum(before, earlier))
