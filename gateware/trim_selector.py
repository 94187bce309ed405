"""Finds the cell that switches in the next half slot, and fetches its balancing trim."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC

from .arm_modulator import level_shape
from .pipeline import delayed
from .timebase import carrier_time

TRIM = signed(LEVEL_FRAC)


def trim_lookup(cells: int) -> wiring.Signature:
    """Asks the balancer for one cell's trim in every arm, which is valid from one clock after ``read``."""
    return wiring.Signature(
        {"cell": Out(range(cells)), "read": Out(1), "trims": In(data.ArrayLayout(TRIM, 4))}
    )


class TrimSelector(wiring.Component):
    """Gives each leg the trim of the cell that its conducting arm is about to switch.

    A trim goes at most half way to either arm's next whole level. Past that level it would move another
    cell's edge, in one arm only, and so put a voltage on the DC loop.

    Members
    -------
    low, high : In
        The levels of the conducting arms and of the resting ones.
    upper_position, lower_position : In
        From :class:`Carriers`, so 2 clocks behind ``time``.
    trims : Out
        For legs A and B. They hold for a whole half slot, from its boundary.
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
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, time = self._cells, self.time
        band, negative = Signal(range(cells)), Signal()
        low, high, least, most = Signal(LEVEL_FRAC), Signal(LEVEL_FRAC), Signal(TRIM), Signal(TRIM)
        with m.If(time.boundary):
            whole = self.low[LEVEL_FRAC:]
            m.d.sync += [
                band.eq(Mux(whole >= cells, cells - 1, whole)),
                negative.eq(time.negative),
                low.eq(self.low),
                high.eq(self.high),
            ]
        low_is_nearer = delayed(m, low < ~high, 1, "low_is_nearer")
        m.d.sync += [
            least.eq(-(Mux(low_is_nearer, low, ~high) >> 1)),
            most.eq(Mux(low_is_nearer, high, ~low) >> 1),
        ]

        coming = Mux(negative, self.lower_position, self.upper_position) + 1
        cell = Signal(range(-cells, 2 * cells))
        m.d.sync += cell.eq(Mux(coming[0] == band[0], coming - band, coming + band + 1) >> 1)
        m.d.comb += [
            self.lookup.cell.eq(Mux(cell < 0, cell + cells, Mux(cell >= cells, cell - cells, cell))),
            self.lookup.read.eq(delayed(m, time.boundary, 3, "boundary")),
        ]

        ap, an, bp, bn = self.lookup.trims
        for leg, trim in enumerate((Mux(negative, an, ap), Mux(negative, bp, bn))):
            fetched = delayed(m, trim, 1, f"fetched{leg}")
            with m.If(time.boundary_next):
                m.d.sync += self.trims[leg].eq(
                    Mux(fetched < least, least, Mux(fetched > most, most, fetched))
                )
        return m
