"""Rates and clock counts, derived once for the gateware and for its software model."""

import math
from dataclasses import dataclass
from fractions import Fraction

from .converter import Converter

PHASE_BITS = 16  # of a half slot or a half period
LEVEL_FRAC = 16  # of an arm's level, which is its duty in cells
DUTY_FRAC = 20
# The time that the datapath is allowed from a strobe to the new duty, and to its last state update.
NOMINAL_LATENCY_CLOCKS = 40
MIN_SAMPLE_CLOCKS = 80
MAX_SAMPLES_PER_SLOT = 64


def exact(frequency: float) -> Fraction:
    """The frequency as the decimal that the user wrote, so that whole ratios stay whole."""
    return Fraction(frequency).limit_denominator(1000)


def clocks_at_least(seconds: float, f_clk: float) -> int:
    # The margin forgives only floating-point error: 70 ns is 7.000000000000001 clocks.
    return math.ceil(seconds * f_clk * (1 - 1e-12))


@dataclass(frozen=True)
class Timing:
    """Rates are exact fractions, in events per clock. Counts are in clocks unless named otherwise."""

    f_clk: float
    cells: int
    half_slot_rate: Fraction
    half_period_rate: Fraction
    sample_rate: Fraction
    samples_per_slot: int
    sensor_delay: int
    dead_time: int
    min_pulse: int
    filter_time: float

    @classmethod
    def of(cls, converter: Converter) -> "Timing":
        m, cells = converter.modulator, converter.circuit.cells_per_arm
        clock = exact(m.f_clk)
        slot_rate = cells * exact(m.f_sw) / clock
        fastest = min(exact(converter.sensors.f_sample) / clock, Fraction(1, MIN_SAMPLE_CLOCKS))
        # In step with the carriers, a moving average over one slot removes the switching ripple entirely.
        per_slot = min(math.floor(fastest / slot_rate), MAX_SAMPLES_PER_SLOT)
        return cls(
            f_clk=m.f_clk,
            cells=cells,
            half_slot_rate=2 * slot_rate,
            half_period_rate=2 * exact(m.f_ac) / clock,
            sample_rate=slot_rate * per_slot if per_slot else slot_rate / math.ceil(slot_rate / fastest),
            samples_per_slot=max(per_slot, 1),
            sensor_delay=clocks_at_least(converter.sensors.delay, m.f_clk),
            dead_time=clocks_at_least(m.dead_time, m.f_clk),
            min_pulse=max(1, clocks_at_least(m.shortest_pulse, m.f_clk)),
            filter_time=1 / (2 * math.pi * converter.sensors.bandwidth),
        )

    def seconds(self, rate: Fraction) -> float:
        return float(1 / rate) / self.f_clk

    @property
    def t_sample(self) -> float:
        return self.seconds(self.sample_rate)

    @property
    def t_half_period(self) -> float:
        return self.seconds(self.half_period_rate)

    @property
    def t_half_slot(self) -> float:
        return self.seconds(self.half_slot_rate)

    @property
    def carrier_count(self) -> float:
        """The duty that one clock is worth on one slope of a carrier."""
        return float(self.half_slot_rate) / self.cells

    @property
    def measuring_delay(self) -> float:
        """Mean age in seconds of a ripple-averaged measurement, at its strobe."""
        return self.filter_time + self.sensor_delay / self.f_clk + (self.samples_per_slot - 1) / 2 * self.t_sample

    @property
    def acting_delay(self) -> float:
        """Mean time in seconds from a strobe until its duty has moved an edge."""
        return NOMINAL_LATENCY_CLOCKS / self.f_clk + self.t_sample / 2 + self.t_half_slot / 2

    @property
    def phase_lag(self) -> int:
        """How far the square wave has moved between a conversion and its strobe, in phase counts."""
        return math.ceil((self.sensor_delay + 1) * self.half_period_rate * 2**PHASE_BITS)

    @property
    def phase_lead(self) -> int:
        """How far the square wave moves from a strobe to the middle of its duty's life, in phase counts."""
        return round((NOMINAL_LATENCY_CLOCKS + 1 / self.sample_rate / 2) * self.half_period_rate * 2**PHASE_BITS)

    @property
    def update_offset(self) -> int:
        """Clocks by which a slow law's tick runs early, so that it gets the last sample before a reversal."""
        return math.ceil(1 / self.sample_rate) - self.sensor_delay

    @property
    def carry_shift(self) -> int:
        """An arm repays 0.4 to 0.8 of its volt-second debt in each half slot. At 1 it could ring."""
        return math.ceil(math.log2(1.25 / self.half_slot_rate))
