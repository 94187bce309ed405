"""Dead time and minimum pulse width for half-bridge cells."""

from functools import reduce
from operator import or_

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .pipeline import kept_apart


def gate_timing(bits: int) -> wiring.Signature:
    """Dead time and minimum pulse, in the form that every cell's timer can load without arithmetic."""
    return wiring.Signature(
        {"no_dead_time": Out(1), "dead_time_less_one": Out(bits), "min_pulse_less_one": Out(bits)}
    )


class GateDriver(wiring.Component):
    """Decides which of a cell's switches may conduct. One bit chooses, so both never can.

    A request that is withdrawn during the dead time turns nothing on. Once a switch is on, it stays on for
    the minimum pulse, unless ``block`` cuts it short. Each of ``cells`` has a bit of its own in ``request``,
    ``inserted`` and ``conducting``, and a timer.

    Members
    -------
    request : In(cells)
        Insert the cell.
    enable : In(1)
        When low, the switch turns off as soon as its minimum pulse is over.
    block : In(1)
        Turns the switch off on the next clock.
    inserted : Out(cells)
        The side that has been chosen, one clock after an accepted request.
    conducting : Out(cells)
        The chosen side's switch is on.
    """

    def __init__(self, *, timer_bits: int, cells: int = 1) -> None:
        # One word holds the same bit of every timer, so a simulator steps all cells in a few instructions.
        self._planes = [Signal(cells, name=f"timers_bit{bit}") for bit in range(timer_bits)]
        self.timers = [Cat(plane[cell] for plane in self._planes) for cell in range(cells)]
        self.timer = self.timers[0]
        super().__init__(
            {
                "timing": In(gate_timing(timer_bits)),
                "request": In(cells),
                "enable": In(1),
                "block": In(1),
                "inserted": Out(cells),
                "conducting": Out(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, cells = self.timing, len(self.request)

        def for_all(bit: Value) -> Value:
            return bit.replicate(cells)

        def named(name: str, value: Value) -> Signal:
            return kept_apart(m, value, name, cells)

        expired = named("expired", ~reduce(or_, self._planes))
        free = ~self.conducting | expired
        stop = for_all(self.block) | (for_all(~self.enable) & free)
        change = named("change", ~stop & free & (self.request ^ self.inserted))
        opens = named("opens", stop | (change & for_all(~timing.no_dead_time)))
        loads = named("loads", opens | change | (expired & ~self.conducting))
        m.d.sync += [
            self.inserted.eq(self.inserted ^ change),
            self.conducting.eq((self.conducting | loads) & ~opens),
        ]
        borrow = ~expired
        for bit, plane in enumerate(self._planes):
            dead, least = for_all(timing.dead_time_less_one[bit]), for_all(timing.min_pulse_less_one[bit])
            m.d.sync += plane.eq((opens & dead) | (~opens & ((loads & least) | (~loads & (plane ^ borrow)))))
            borrow &= ~plane
        return m
