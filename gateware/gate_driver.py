"""Dead time and minimum pulse width for one half-bridge cell."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


def gate_timing(bits: int) -> wiring.Signature:
    """Dead time and minimum pulse, in the form that every cell's timer can load without arithmetic."""
    return wiring.Signature(
        {"no_dead_time": Out(1), "dead_time_less_one": Out(bits), "min_pulse_less_one": Out(bits)}
    )


class GateDriver(wiring.Component):
    """Decides which of a cell's switches may conduct. One bit chooses, so both never can.

    A request that is withdrawn during the dead time turns nothing on. Once a switch is on, it stays on for
    the minimum pulse, unless ``block`` cuts it short.

    Members
    -------
    request : In(1)
        Insert the cell.
    enable : In(1)
        When low, the switch turns off as soon as its minimum pulse is over.
    block : In(1)
        Turns the switch off on the next clock.
    inserted : Out(1)
        The side that has been chosen, one clock after an accepted request.
    conducting : Out(1)
        The chosen side's switch is on.
    """

    def __init__(self, *, timer_bits: int) -> None:
        self.timer = Signal(timer_bits)
        super().__init__(
            {
                "timing": In(gate_timing(timer_bits)),
                "request": In(1),
                "enable": In(1),
                "block": In(1),
                "inserted": Out(1),
                "conducting": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing = self.timing
        # Stored inverted, because a carry chain counts up with no LUTs.
        count = Signal.like(self.timer, name="count", init=2 ** len(self.timer) - 1)
        m.d.comb += self.timer.eq(~count)
        expired = count.all()
        free = ~self.conducting | expired
        stop = self.block | (~self.enable & free)
        change = ~stop & free & (self.request != self.inserted)
        with m.If(change):
            m.d.sync += self.inserted.eq(self.request)
        with m.If(stop | (change & ~timing.no_dead_time)):
            m.d.sync += [self.conducting.eq(0), count.eq(~timing.dead_time_less_one)]
        with m.Elif(change | (expired & ~self.conducting)):
            m.d.sync += [self.conducting.eq(1), count.eq(~timing.min_pulse_less_one)]
        with m.Elif(~expired):
            m.d.sync += count.eq(count + 1)
        return m
