"""What makes one machine of a design's sides."""

from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design

from ..interfaces import report
from ..protection.causes import WITHOUT_CHANNEL, Cause, channel_names


class Joint(wiring.Component):
    """Merges the reports of one side or two.

    Of several findings the primary's comes first. The secondary's channels count on from the primary's.

    Members
    -------
    side, secondary_side : In(report(cells))
        ``sides`` lists those that there are.
    report : Out(report(cells, secondary_cells))
        It waits for no clock, so a danger stops the far side as soon as the near one.
    """

    def __init__(self, design: Design) -> None:
        self._first_channel = len(channel_names(design.cells))
        inputs = {f"{side.prefix}side": In(report(side.cells)) for side in design.sides}
        super().__init__(inputs | {"report": Out(report(design.cells, design.secondary_cells))})
        self.sides = [getattr(self, name) for name in inputs]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        finding, saturating = self.report.finding, Cat(side.saturating for side in self.sides).any()
        m.d.comb += [
            self.report.danger.eq(Cat(side.danger for side in self.sides).any() | saturating),
            self.report.saturating.eq(saturating),
            self.report.needs_charge.eq(Cat(side.needs_charge for side in self.sides).any()),
            self.report.connected.eq(Cat(side.connected for side in self.sides).all()),
        ]
        first, *others = (side.finding for side in self.sides)
        with m.If(first.cause != Cause.NONE):
            m.d.comb += [finding.cause.eq(first.cause), finding.channel.eq(first.channel)]
        for second in others:
            with m.Elif(second.cause != Cause.NONE):
                nowhere = second.cause.as_value().matches(*WITHOUT_CHANNEL)
                channel = Mux(nowhere, 0, second.channel + self._first_channel)
                m.d.comb += [finding.cause.eq(second.cause), finding.channel.eq(channel)]
        with m.Elif(saturating):
            m.d.comb += finding.cause.eq(Cause.MAGNETISING)
        return m
