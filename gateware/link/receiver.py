"""Reads one cell's frames."""

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from .protocol import CRC, FRAME_BITS, FRAME_GAP, LONG_PULSE, LOST_AGE, REPORT, SHORT_PULSE

SAMPLED_AFTER = (SHORT_PULSE + LONG_PULSE) // 2


class FrameReceiver(wiring.Component):
    """Each pulse times itself, and a marker ahead of the bits counts them, so it needs little but flip-flops.

    Members
    -------
    line : In(1)
        Asynchronous.
    tick : In(1)
        Once in ``AGE_TICK`` clocks.
    forget : In(1)
        Clears the report of a lost link.
    report : Out(REPORT)
        The last good frame.
    lost : Out(1)
    renewed, spoiled : Out(1)
        Pulse after a good frame, and after a bad one.
    """

    def __init__(self) -> None:
        outputs = {"report": Out(REPORT), "lost": Out(1, init=1), "renewed": Out(1), "spoiled": Out(1)}
        super().__init__(dict.fromkeys(("line", "tick", "forget"), In(1)) | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        light, before, rises = Signal(), Signal(reset_less=True), Signal(FRAME_GAP + 1, reset_less=True)
        m.submodules.line_synchroniser = cdc.FFSynchronizer(self.line, light)
        ended, takes = Signal(reset_less=True), rises[SAMPLED_AFTER - 1]
        m.d.sync += [before.eq(light), rises.eq(Cat(light & ~before, rises))]
        m.d.sync += ended.eq(rises == 1 << FRAME_GAP)

        bits, too_long = Signal(FRAME_BITS + 1, init=1, reset_less=True), Signal(reset_less=True)
        m.submodules.check = check = ResetInserter(ended)(CRC(data_width=1).create())
        m.d.comb += [check.valid.eq(takes), check.data.eq(light)]
        with m.If(takes):
            m.d.sync += [bits.eq(Cat(light, bits)), too_long.eq(too_long | bits[-1])]
        with m.If(ended):
            m.d.sync += [bits.eq(1), too_long.eq(0)]

        whole = bits[-1] & ~too_long & check.match_detected
        m.d.sync += [self.renewed.eq(ended & whole), self.spoiled.eq(ended & ~whole)]
        age = Signal(range(LOST_AGE), reset_less=True)
        with m.If(self.tick):
            m.d.sync += [age.eq(age + 1), self.lost.eq(self.lost | (age == LOST_AGE - 1))]
        with m.If(self.lost & self.forget):
            m.d.sync += self.report.eq(0)
        with m.If(ended & whole):
            m.d.sync += [self.report.eq(bits[CRC.crc_width :]), age.eq(0), self.lost.eq(0)]
        return m
