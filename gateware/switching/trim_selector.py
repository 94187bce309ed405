"""Finds the cells that switch next, and fetches their balancing trims."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC

from ..interfaces import TRIM, trim_lookup
from ..pipeline import chosen, delayed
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
        inserted, bypassed = Signal(LEVEL_FRAC), Signal(LEVEL_FRAC)  # up to half a cell
        room = (cells << LEVEL_FRAC) - self.high
        with m.If(time.boundary):
            m.d.sync += [
                nearest.eq(self.low[LEVEL_FRAC - 1 :] + 1 >> 1),
                negative.eq(time.negative),
                inserted.eq(Mux(self.low[LEVEL_FRAC - 1 :].any(), half, self.low)),
                bypassed.eq(Mux(room[LEVEL_FRAC - 1 : len(self.high)].any(), half, room)),
            ]

        # Bit n is high n + 1 clocks after the boundary. The reads are rising A and B, then falling A and B.
        since = Signal(LOOKUP_LATENCY + 5, name="since_boundary")
        reads, fetches = since[LOOKUP_LATENCY - 1 :][:4], since[LOOKUP_LATENCY + 1 :]
        coming = Mux(negative, self.lower_position, self.upper_position) + 2
        cell, falling_cell = Signal(range(-cells, 2 * cells)), Signal(range(2 * cells))
        m.d.sync += since.eq(Cat(time.boundary, since))
        with m.If(since[LOOKUP_LATENCY - 2]):
            m.d.sync += [cell.eq(coming - nearest >> 1), falling_cell.eq(coming + nearest >> 1)]
        with m.Elif(reads[1]):
            m.d.sync += cell.eq(falling_cell)
        leg_b = reads[1] | reads[3]
        m.d.comb += [
            self.lookup.arm.eq(Cat(negative ^ leg_b, leg_b)),  # AP or AN, and BN or BP
            self.lookup.cell.eq(Mux(cell < 0, cell + cells, Mux(cell >= cells, cell - cells, cell))),
            self.lookup.read.eq(reads.any()),
        ]

        least = delayed(m, -Mux(inserted < bypassed, inserted, bypassed)[1:], 1, "least", enable=since[0])
        fetched = delayed(
            m, chosen(delayed(m, self.lookup.arm, 1, "arm"), list(self.lookup.trims)), 1, "fetched"
        )
        limited = Mux(fetched < least, least, Mux(fetched >= LONGEST_TRIM, LONGEST_TRIM, fetched))
        for n, (fetch, trim) in enumerate(zip(fetches, [*self.trims, *self.falling_trims], strict=True)):
            following = delayed(m, limited, 1, f"following{n}", enable=fetch)
            with m.If(time.boundary_next):
                m.d.sync += trim.eq(following)
        return m
