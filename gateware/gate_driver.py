"""Dead time and minimum pulse width for half-bridge cells."""

from functools import reduce
from operator import and_

from amaranth import Cat, Module, Mux, Signal, Value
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
    ``inserted`` and ``conducting``.

    No cell counts. At each change it notes when a dead time and a pulse would end by the one count that all
    share, and waits for the end that applies. That takes flip-flops in place of most of a counter's logic.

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
        self._now = Signal(timer_bits, name="now")
        self._expired = Signal(cells, init=2**cells - 1, name="expired")
        # One word holds the same bit of every cell's end, so a simulator checks them all at once.
        self._ends = [
            [Signal(cells, name=f"{name}_ends_bit{bit}") for bit in range(timer_bits)]
            for name in ("dead_time", "pulse")
        ]
        self.timers = [self._clocks_left(cell) for cell in range(cells)]
        self.timer = self.timers[0]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, cells, now = self.timing, len(self.request), self._now

        def for_all(bit: Value) -> Value:
            return bit.replicate(cells)

        expired, times = self._expired, (timing.dead_time_less_one, timing.min_pulse_less_one)
        free = ~self.conducting | expired
        stop = for_all(self.block) | (for_all(~self.enable) & free)
        change = ~stop & free & (self.request ^ self.inserted)
        opens = stop | (change & for_all(~timing.no_dead_time))
        loads = stop | change | (expired & ~self.conducting)
        conducting = (self.conducting | loads) & ~opens

        def reached(name: str, end: list[Signal]) -> Value:
            same = [plane ^ for_all(~bit) for plane, bit in zip(end, now, strict=True)]
            threes = {f"{name}{n}": reduce(and_, same[n : n + 3]) for n in range(0, len(now), 3)}
            return reduce(and_, (kept_apart(m, three, name, cells) for name, three in threes.items()))

        ending = _each(self.conducting, *map(reached, ("pulse_ending", "dead_time_ending"), self._ends[::-1]))
        at_once = _each(conducting, *(for_all(time == 0) for time in times[::-1]))
        m.d.sync += [
            now.eq(now + 1),
            expired.eq(_each(loads, at_once, expired | kept_apart(m, ending, "ending", cells))),
            self.inserted.eq(self.inserted ^ change),
            self.conducting.eq(conducting),
        ]
        coming = [now + time for time in times]
        with m.If(loads.any()):  # spares a simulator the loop
            for cell in range(cells):
                with m.If(loads[cell]):
                    m.d.sync += [
                        _of_cell(end, cell).eq(at) for end, at in zip(self._ends, coming, strict=True)
                    ]
        return m

    def _clocks_left(self, cell: int) -> Value:
        dead_time, pulse = (_of_cell(planes, cell) for planes in self._ends)
        left = (Mux(self.conducting[cell], pulse, dead_time) - self._now)[: len(self._now)]
        return Mux(self._expired[cell], 0, left + 1)


def _each(choice: Value, if_set: Value, if_clear: Value) -> Value:
    """A multiplexer for each bit."""
    return (choice & if_set) | (~choice & if_clear)


def _of_cell(planes: list[Signal], cell: int) -> Value:
    return Cat(plane[cell] for plane in planes)
