"""Finds an arm's lowest cell and its highest, as a scan goes by."""

from amaranth import Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import cell_pair

PAIR_LATENCY = 2  # from an arm's last cell until its pair is shown


class PairPicker(wiring.Component):
    """The lowest cell gains while the current charges, and the highest while it discharges.

    Members
    -------
    valid, arm, cell : In
        An arm's cells come in order.
    deficit : In(shape)
        How far the cell is below the others. Of equals, the first counts.
    strayed : In(1)
        It is far from them. Only an arm with such a cell has a pair.
    loaded : In(1)
        The trims work with the load's current. An arm whose furthest cell is a high one then has no pair:
        that is how an open switch shows, and a pair would hide it from the cell's trip.
    discharging : In(1)
    pair : Out(cell_pair(cells))
    """

    def __init__(self, *, cells: int, shape: Shape) -> None:
        self._cells = cells
        flags = dict.fromkeys(("valid", "strayed", "loaded", "discharging"), In(1))
        scan = {"arm": In(2), "cell": In(range(cells)), "deficit": In(shape)}
        super().__init__(flags | scan | {"pair": Out(cell_pair(cells))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pair, first = self.pair, self.cell == 0
        most, least = Signal.like(self.deficit, name="most"), Signal.like(self.deficit, name="least")
        lowest, highest = Signal.like(self.cell, name="lowest"), Signal.like(self.cell, name="highest")
        arm, needed, loaded, discharging, done = Signal(2), Signal(), Signal(), Signal(), Signal()
        with m.If(self.valid):
            m.d.sync += [
                arm.eq(self.arm),
                needed.eq(self.strayed | (needed & ~first)),
                loaded.eq(self.loaded),
                discharging.eq(self.discharging),
            ]
            with m.If(first | (self.deficit > most)):
                m.d.sync += [most.eq(self.deficit), lowest.eq(self.cell)]
            with m.If(first | (self.deficit < least)):
                m.d.sync += [least.eq(self.deficit), highest.eq(self.cell)]
        m.d.sync += [done.eq(self.valid & (self.cell == self._cells - 1)), pair.valid.eq(done)]
        with m.If(done):
            m.d.sync += [
                pair.arm.eq(arm),
                pair.needed.eq(needed & (~loaded | (most > ~least))),
                pair.gainer.eq(Mux(discharging, highest, lowest)),
                pair.loser.eq(Mux(discharging, lowest, highest)),
            ]
        return m
