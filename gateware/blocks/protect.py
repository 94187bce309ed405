"""A side's trips."""

import math
from collections.abc import Iterator

from amaranth import Module, Mux
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.number_format import Format
from controller_dsp.sequencer import FLAG

from ..protection import LIMITS, SAMPLE_LATENCY, SOFT_START_BITS, Protection, finding_layout
from ..register import Register, count
from ..supervisor import State
from .block import Block, unit_and_range
from .interfaces import ASSESSMENT, MODE, codes, samples


class Protect(Block):
    """:class:`Protection`, with its limits as registers.

    Members
    -------
    adc : In(samples(cells))
    held : Out
        The last sample's codes.
    fault : In(1)
    mode : In(MODE)
    assessment : In(ASSESSMENT)
    finding, danger : Out
        Follow a sample by ``latency`` clocks.
    """

    latency = SAMPLE_LATENCY

    def __init__(self, design: Design) -> None:
        cells = design.cells
        self.protection = Protection(cells=cells)
        inputs = {"adc": In(samples(cells)), "fault": In(1), "mode": In(MODE), "assessment": In(ASSESSMENT)}
        outputs = {"held": Out(codes(cells)), "finding": Out(finding_layout(cells)), "danger": Out(1)}
        super().__init__(design, inputs | outputs)

    @staticmethod
    def declare(design: Design, fixed: bool) -> Iterator[Register]:
        timing, clock = design.timing, 1 / design.timing.f_clk
        for index, name in enumerate(LIMITS):
            level = (*unit_and_range(design, name.rpartition("_")[0]), design.converter.limits[name])
            format = Format.word(15, 15, signed=False)
            yield Register(name, 0x80 + 4 * index, "staged", format, "Trip level, before calibration", *level)
        gap = math.ceil(3 / timing.sample_rate) * clock
        yield Register(
            "sample_timeout", 0x98, "staged", count(24), "Longest wait for a sample", "s", clock, gap
        )
        yield Register(
            "watchdog", 0x9C, "staged", count(32), "Longest wait for FEED or COMMIT; 0 is off", "s", clock
        )
        yield Register(
            "stuck_check", 0xA0, "staged", FLAG, "Trip on a code that stays the same under load", default=1
        )
        yield Register("sensor_check", 0xA4, "staged", FLAG, "Trip on sensors that disagree", default=1)
        periods, period = Format(1, 2**SOFT_START_BITS - 1, 0), 2 * timing.t_half_period
        longest = min(design.soft_start_periods, periods.raw_max) * period
        yield Register("soft_start_timeout", 0xA8, "staged", periods, "Its time limit", "s", period, longest)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.protection = protection = self.protection
        settings, mode = self.settings, self.mode
        m.d.comb += [protection.limits[name].eq(getattr(settings, name)) for name in LIMITS]
        m.d.comb += [
            protection.fault_pin.eq(self.fault),
            protection.strobe.eq(self.adc.valid),
            protection.adc.eq(self.adc.payload),
            protection.sample_timeout.eq(settings.sample_timeout),
            protection.watchdog_timeout.eq(settings.watchdog),
            protection.soft_start_timeout.eq(settings.soft_start_timeout),
            protection.feed_watchdog.eq(mode.host_alive),
            protection.armed.eq(mode.armed),
            protection.charged.eq(mode.charged),
            protection.loaded.eq(settings.stuck_check & (mode.state == State.RUN) & self.assessment.heavy),
            protection.period_start.eq(mode.period_start),
            protection.charging.eq(mode.state == State.SOFT_START),
            protection.suspect.eq(Mux(mode.transferring, self.assessment.suspect, 0)),
            protection.block.eq(mode.block),
            self.held.eq(protection.codes),
            self.finding.eq(protection.finding),
            self.danger.eq(protection.danger),
        ]
        return m
