"""Rates and clock counts, derived once for the gateware and for its software model."""

import itertools
import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from .description.converter import Converter

PHASE_BITS = 16  # of a half slot or a half period
LEVEL_FRAC = 16  # of an arm's level, which is its duty in cells
DUTY_FRAC = 20
LATENCY = 80  # from a strobe until its duty is at the comparators, unless the law needs more
MODULATOR_LATENCY = 5  # the modulator's part of that
GATE_LATENCY = 6  # from the timebase to the gate outputs
SWITCHING_CLOCKS = 15  # from the comparators to a typical edge, with half of its dead time
LINK_WORD = 16  # the least between two edges of a cell on a link
LINK_LATENCY = 30  # that a link's two ends add to an edge, besides the wait for the cell's clock
MIN_SAMPLE_CLOCKS = 80
MAX_AVERAGED_SAMPLES = 64
MAX_PERIOD_SAMPLES = 32_768  # what a synchronous law may have to remember


def exact(frequency: float) -> Fraction:
    """The frequency as the decimal that the user wrote, so that whole ratios stay whole."""
    return Fraction(frequency).limit_denominator(1000)


def clocks_at_least(seconds: float, f_clk: float) -> int:
    # The margin forgives only floating-point error: 70 ns is 7.000000000000001 clocks.
    return math.ceil(seconds * f_clk * (1 - 1e-12))


def _samples_per_slot(most: Fraction) -> Fraction:
    """The simplest ratio near ``most`` that samples the ripple at three or more different phases."""
    for slots in itertools.count(1):
        for samples in range(min(math.floor(most * slots), MAX_AVERAGED_SAMPLES), 2, -1):
            if math.gcd(samples, slots) == 1 and (slots == 1 or samples >= 0.75 * most * slots):
                return Fraction(samples, slots)
    raise AssertionError("The loop above is endless")


def _samples_per_slot_averaging_briefly(most: Fraction) -> Fraction:
    """Below three samples a slot, a short average is worth more to a fast loop than a third phase is."""
    if most >= 2:
        return Fraction(min(math.floor(most), MAX_AVERAGED_SAMPLES))
    return Fraction(3, 2) if most >= 1.5 else Fraction(1, math.ceil(1 / most))


def _switches(converter: Converter) -> dict[str, Any]:
    m, linked = converter.modulator, converter.linked
    dead_time = clocks_at_least(m.dead_time, m.f_clk)
    return {
        "cells": converter.circuit.cells_per_arm,
        "dead_time": dead_time,
        "min_pulse": max(1, clocks_at_least(m.shortest_pulse, m.f_clk), linked * (LINK_WORD - dead_time)),
        "gate_delay": round((converter.gates.delay + linked * converter.link.delay) * m.f_clk)
        + linked * LINK_LATENCY,
    }


@dataclass(frozen=True)
class Timing:
    """Rates are exact fractions, in events per clock. Counts are in clocks unless named otherwise.

    If ``synchronous``, an AC period is a whole number of slots and of samples, so that each repeats the last.
    The carriers then run at the nearest frequency that allows it, and never above the file's.
    """

    f_clk: float
    cells: int
    half_slot_rate: Fraction
    half_period_rate: Fraction
    sample_rate: Fraction
    averaged_samples: int
    sensor_delay: int
    dead_time: int
    min_pulse: int
    filter_time: float
    gate_delay: int = 0
    synchronous: bool = False
    longest_shift: int = field(default=0, repr=False)  # of a reversal, either way; only a transformer has one
    # Registers count time in ticks. They are the samples, or up to twice as many, as the ADC could give.
    tick_rate: Fraction | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, converter: Converter, *, synchronous: bool = False, least_clocks: int = MIN_SAMPLE_CLOCKS
    ) -> "Timing":
        """Samples are at least ``least_clocks`` apart."""
        m, cells = converter.modulator, converter.circuit.cells_per_arm
        clock = exact(m.f_clk)
        slot_rate = cells * exact(m.f_sw) / clock
        fastest = min(exact(converter.sensors.f_sample) / clock, Fraction(1, least_clocks))
        # In step with the carriers, a moving average over whole slots removes the switching ripple entirely.
        per_slot = _samples_per_slot(fastest / slot_rate)
        if synchronous:
            period_rate = exact(m.f_ac) / clock
            fastest = min(fastest, MAX_PERIOD_SAMPLES * period_rate)
            per_slot = _samples_per_slot_averaging_briefly(fastest / slot_rate)
            slot_rate -= slot_rate % (period_rate * per_slot.denominator)
        return cls(
            f_clk=m.f_clk,
            half_slot_rate=2 * slot_rate,
            half_period_rate=2 * exact(m.f_ac) / clock,
            sample_rate=slot_rate * per_slot,
            averaged_samples=per_slot.numerator,
            sensor_delay=clocks_at_least(converter.sensors.delay, m.f_clk),
            filter_time=1 / (2 * math.pi * converter.sensors.bandwidth),
            synchronous=synchronous,
            **_switches(converter),
        )

    def with_switches_of(self, converter: Converter) -> "Timing":
        return replace(self, **_switches(converter))

    def seconds(self, rate: Fraction) -> float:
        return float(1 / rate) / self.f_clk

    @property
    def t_sample(self) -> float:
        return self.seconds(self.sample_rate)

    @property
    def sample_clocks(self) -> int:
        """The fewest between two samples."""
        return math.floor(1 / self.sample_rate)

    @property
    def t_half_period(self) -> float:
        return self.seconds(self.half_period_rate)

    @property
    def t_half_slot(self) -> float:
        return self.seconds(self.half_slot_rate)

    @property
    def period_samples(self) -> int:
        """The whole number of samples that is nearest to an AC period."""
        return round(2 * self.sample_rate / self.half_period_rate)

    @property
    def t_tick(self) -> float:
        return self.seconds(self.tick_rate or self.sample_rate)

    @property
    def period_ticks(self) -> int:
        return round(2 * (self.tick_rate or self.sample_rate) / self.half_period_rate)

    @property
    def f_carrier(self) -> float:
        return 1 / (2 * self.cells * self.t_half_slot)

    @property
    def dead_duty(self) -> float:
        """The most by which dead time moves d_dc or d_ac."""
        return 2 * self.dead_time / self.f_clk * (self.f_carrier + 1 / self.t_half_period)

    @property
    def carrier_count(self) -> float:
        """The duty that one clock is worth on one slope of a carrier."""
        return float(self.half_slot_rate) / self.cells

    @property
    def measuring_delay(self) -> float:
        """Mean age in seconds of a ripple-averaged measurement, at its strobe."""
        return (
            self.filter_time
            + self.sensor_delay / self.f_clk
            + (self.averaged_samples - 1) / 2 * self.t_sample
        )

    @property
    def acting_delay(self) -> float:
        """Mean age in seconds, from its strobe, of the duty that sets an edge. Natural sampling adds none."""
        return (LATENCY + self.gate_delay + self.dead_time / 2) / self.f_clk + self.t_sample / 2

    @property
    def phase_lag(self) -> int:
        """How far the square wave has moved between a conversion and its strobe, in phase counts."""
        return self.phase_counts(self.sensor_delay + 1)

    @property
    def phase_lead(self) -> int:
        """How far the square wave moves from a strobe to the instant that its duty is for, in phase counts.

        That is the middle of the duty's life at the switches. If ``synchronous`` it is three quarters of its
        life at the comparators, as a duty from before a reversal does more harm after it than the reverse.
        """
        wait, into_life = (0, Fraction(3, 4)) if self.synchronous else (SWITCHING_CLOCKS, Fraction(1, 2))
        clocks = LATENCY + wait + into_life / self.sample_rate
        return round(clocks * self.half_period_rate * 2**PHASE_BITS)

    @property
    def sample_offset(self) -> int:
        """Clocks from a carrier's valley to a sample, such that the first harmonic to alias is at its zero.

        Current ripple is odd about the middle of a pulse, which gates, dead time and filter all delay.
        Dead time delays two of a leg's four edges, or only one if the resting arm's current ripples through
        zero. Which it is changes with the load, so this takes the middle.
        """
        omega = math.pi / self.t_half_slot * self.averaged_samples
        return (
            GATE_LATENCY
            + self.gate_delay
            + round(self.dead_time * 3 / 8 + math.atan(omega * self.filter_time) / omega * self.f_clk)
        )

    @property
    def swap_stride(self) -> int:
        """Carriers by which an arm rotates in each AC period: the paper's 1, unless f_sw / f_ac is not whole.

        The carriers then slip against the square wave, and the slip can undo the rotation. A cell's voltage
        wanders in proportion to 1 / sin of half the net rotation, in each harmonic k of the carrier.
        """
        cells, slip = self.cells, float(self.half_slot_rate / self.half_period_rate % self.cells)

        def wander(stride: int) -> float:
            sines = (abs(math.sin(math.pi * k * (stride - slip) / cells)) for k in range(1, cells))
            return sum(1 / (k * (sine + 1e-3)) ** 2 for k, sine in enumerate(sines, 1))

        return min(range(1, cells), key=wander) if slip else 1

    @property
    def carry_shift(self) -> int:
        """An arm repays 0.2 to 0.4 of its volt-second debt in a half slot. More bends its phase.

        Where each edge hands its remainder to the next, only stretched pulses are left to repay, and slowly.
        """
        half_slots = 80 if self.remainder_bits else 2.5
        return math.ceil(math.log2(half_slots / self.half_slot_rate))

    @property
    def clock_level(self) -> int:
        """The level that a carrier passes in one clock."""
        return math.floor(self.half_slot_rate * 2**LEVEL_FRAC)

    @property
    def remainder_bits(self) -> int:
        """Of what an edge may hand to the next, which is at least two clocks' worth; 0 if none does."""
        return (2 * self.clock_level).bit_length() + 1 if self.synchronous else 0

    @property
    def shift_room(self) -> int:
        """The longest shift that a transformer's build allows."""
        return int(1 / self.half_period_rate / 4)

    @property
    def longest_reversal_delay(self) -> int:
        """The dead time, and a quarter more for the switching nodes."""
        return math.ceil(self.dead_time * 5 / 4) if self.synchronous else 0

    def phase_counts(self, clocks: int) -> int:
        """How far the square wave moves in ``clocks``, rounded up."""
        return math.ceil(clocks * self.half_period_rate * 2**PHASE_BITS)
