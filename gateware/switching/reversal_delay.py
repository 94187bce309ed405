"""Lets the arms that start to rest reverse a little after the others."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class ReversalDelay(wiring.Component):
    """At a reversal, the arm with the load current inserts cells at once, and the other bypasses its own only
    after the dead time. Holding the first back keeps that difference off the DC loop.

    Members
    -------
    reversal_next : In(1)
    delay : In
        In clocks, taken with ``reversal_next``.
    waiting : Out(1)
        High for ``delay`` clocks, from the reversal.
    follows, follows_next : Out(1)
        The clock after those, and the one before it.
    """

    def __init__(self, *, longest: int) -> None:
        super().__init__(
            {"reversal_next": In(1), "delay": In(range(longest + 1))}
            | dict.fromkeys(("waiting", "follows", "follows_next"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        remaining = Signal(max(len(self.delay), 1))
        m.d.comb += self.follows_next.eq(Mux(self.reversal_next, self.delay == 0, remaining == 1))
        m.d.sync += self.follows.eq(self.follows_next)
        with m.If(self.reversal_next):
            m.d.sync += [remaining.eq(self.delay), self.waiting.eq(self.delay != 0)]
        with m.Elif(self.waiting):
            m.d.sync += [remaining.eq(remaining - 1), self.waiting.eq(remaining != 1)]
        return m
