"""Finds the cells that switch next, and fetches their balancing trims."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC

from ..interfaces import TRIM, trim_lookup
from ..pipeline import delayed
from ..timebase.block import carrier_time
from .arm import level_shape

LOOKUP_LATENCY = 3  # from a boundary until the first trim is read
LONGEST_TRIM = 3 << LEVEL_FRAC - 3  # under half a cell, which would reach a third carrier


class TrimSelector(wiring.Component):
    """Gives each leg the trims of the cells that its conducting arm next bypasses and next inserts.

    Those two carriers are in the bands on either side of the nearest whole level. Others of their slope are
    two bands away, so a trim can cross a whole level and still move only its own cell's edge. It never takes
    more than half of a pulse, since a pulse that vanished in one arm would put a voltage on the DC loop.

    Members
    -------
    low, high : In
        The levels of the conducting arms and of the resting ones.
    upper_position, lower_position : In
        From :class:`Carriers`, so 2 clocks behind ``time``.
    trims, falling_trims : Out
        For the rising carrier and the falling one, of legs A and B. They hold for a half slot, from its
        boundary.
    """

    def __init__(self, *, cells: int) -> None:
        self._cells = cells
        super().__init__(
            {
                "time": In(carrier_time(cells)),
                "low": In(level_shape(cells)),
                "high": In(level_shape(cells)),
                "upper_position": In(range(2 * cells)),
                "lower_position": In(range(2 * cells)),
                "lookup": Out(trim_lookup(cells)),
                "trims": Out(data.ArrayLayout(TRIM, 2)),
                "falling_trims": Out(data.ArrayLayout(TRIM, 2)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, time, half = self._cells, self.time, 1 << LEVEL_FRAC - 1
        nearest, negative = Signal(range(cells + 1)), Signal()
        inserted, bypassed, least = Signal.like(self.low), Signal.like(self.high), Signal(TRIM)
        with m.If(time.boundary):
            m.d.sync += [
                nearest.eq(self.low[LEVEL_FRAC - 1 :] + 1 >> 1),
                negative.eq(time.negative),
                inserted.eq(self.low),
                bypassed.eq((cells << LEVEL_FRAC) - self.high),
            ]
        shortest = delayed(m, Mux(inserted < bypassed, inserted, bypassed), 1, "shortest")
        m.d.sync += least.eq(-(Mux(shortest >= half, half, shortest) >> 1))

        since = Signal(6, name="since_boundary")  # bit n is high n + 1 clocks after it
        m.d.sync += since.eq(Cat(time.boundary, since))
        coming = Mux(negative, self.lower_position, self.upper_position) + 2
        cell, falling_cell = Signal(range(-cells, 2 * cells)), Signal(range(2 * cells))
        m.d.sync += [
            cell.eq(Mux(since[1], coming - nearest >> 1, falling_cell)),
            falling_cell.eq(coming + nearest >> 1),
        ]
        m.d.comb += [
            self.lookup.cell.eq(Mux(cell < 0, cell + cells, Mux(cell >= cells, cell - cells, cell))),
            self.lookup.read.eq(since[LOOKUP_LATENCY - 1] | since[LOOKUP_LATENCY]),
        ]

        ap, an, bp, bn = self.lookup.trims
        for leg, trim in enumerate((Mux(negative, an, ap), Mux(negative, bp, bn))):
            fetched = delayed(m, trim, 1, f"fetched{leg}")
            limited = Mux(fetched < least, least, Mux(fetched >= LONGEST_TRIM, LONGEST_TRIM, fetched))
            for slope, trims in enumerate((self.trims, self.falling_trims)):
                following = Signal(TRIM, name=f"leg{leg}_slope{slope}")
                with m.If(since[4 + slope]):
                    m.d.sync += following.eq(limited)
                with m.If(time.boundary_next):
                    m.d.sync += trims[leg].eq(following)
        return m
