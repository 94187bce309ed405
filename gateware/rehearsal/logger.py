"""Records a whole scenario in block RAM: first in long rows, and then its end in short ones."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..board.scope import SAMPLE
from ..pipeline import chosen, delayed

SAMPLES = 3 * 2**14  # what a transformer leaves of the XC7K70T's block RAM
CLOCK_BITS, WEIGHT_FRAC = 22, 24
ROWS = wiring.Signature(
    {"coarse_rows": Out(range(SAMPLES)), "rectifies": Out(1)}
    | {f"{kind}_clocks": Out(CLOCK_BITS) for kind in ("coarse", "fine")}
    | {f"{kind}_weight": Out(WEIGHT_FRAC) for kind in ("coarse", "fine")}
)


class Logger(wiring.Component):
    """A row has the means of ``averaged`` over its clocks, and then ``sampled`` as they are just after it.

    Members
    -------
    running : In(1)
        Low rewinds it. It stops when it is full.
    rows : In(ROWS)
        A weight is one over its row's clocks, rounded down. A row must be longer than it has lanes.
    rectifying : Out(1)
        During the coarse rows, if ``rows.rectifies``.
    stored : Out(1)
        A row has been, so ``sampled`` may change.
    read_address, read_data
        A word holds two samples, the earlier in its low half. It takes 2 clocks.
    """

    def __init__(self, *, averaged: int, sampled: int) -> None:
        lanes = {"averaged": In(data.ArrayLayout(SAMPLE, averaged))}
        lanes |= {"sampled": In(data.ArrayLayout(SAMPLE, sampled))}
        reading = {"read_address": In(range(SAMPLES // 2)), "read_data": Out(32)}
        super().__init__(
            lanes | reading | {"running": In(1), "rows": In(ROWS), "stored": Out(1), "rectifying": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rows, ends, coarse = self.rows, Signal(), Signal()
        row, age, weight = Signal.like(rows.coarse_rows), Signal(CLOCK_BITS), Signal(WEIGHT_FRAC)
        m.d.sync += [row.eq(row + ends), age.eq(Mux(ends, 2, age + 1))]
        m.d.sync += coarse.eq(
            ~self.running | (coarse & ~(ends & delayed(m, row + 1 == rows.coarse_rows, 1, "last")))
        )
        m.d.sync += ends.eq(age == Mux(coarse, rows.coarse_clocks, rows.fine_clocks))
        m.d.sync += weight.eq(Mux(coarse, rows.coarse_weight, rows.fine_weight))

        m.d.sync += self.rectifying.eq(coarse & rows.rectifies)

        lanes, first = [], delayed(m, ends | ~self.running, 2, "first")
        for n, value in enumerate(self.averaged):
            part, total = (
                Signal(signed(SAMPLE.width + WEIGHT_FRAC), name=f"{name}{n}", reset_less=True)
                for name in ("part", "total")
            )
            m.d.sync += [
                part.eq(value * weight),
                total.eq(Mux(delayed(m, first, 1, "anew"), 0, total) + part),
            ]
            lanes.append(delayed(m, total[WEIGHT_FRAC:], 1, f"mean{n}", enable=delayed(m, first, 1, "whole")))
        lanes += [value.as_unsigned() for value in self.sampled]

        lane, scanning, place = Signal(range(len(lanes))), Signal(), Signal(range(SAMPLES + 1))
        full = place[-2:].all()
        m.d.sync += self.stored.eq(scanning & (lane == len(lanes) - 1))
        m.d.sync += scanning.eq(delayed(m, ends, 3, "ended") | (scanning & (lane != len(lanes) - 1)))
        m.d.sync += lane.eq(Mux(scanning, lane + 1, 0))
        value, storing = delayed(m, chosen(lane, lanes), 1, "value"), Signal()
        m.d.sync += [storing.eq(scanning), place.eq(place + (storing & ~full))]

        m.submodules.memory = memory = Memory(shape=32, depth=SAMPLES // 2, init=[])
        write, read = memory.write_port(granularity=16), memory.read_port()
        m.d.comb += [write.addr.eq(place[1:]), write.data.eq(Cat(value, value))]
        m.d.comb += write.en.eq(Mux(storing & ~full, Cat(~place[0], place[0]), 0))
        m.d.comb += read.addr.eq(self.read_address)
        m.d.sync += self.read_data.eq(read.data)

        with m.If(~self.running):
            m.d.sync += [age.eq(2), *(each.eq(0) for each in (ends, row, scanning, storing, place))]
        return m
