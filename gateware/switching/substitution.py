"""Lets one cell of an arm take another's pulses."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS

from ..interfaces import cell_pair
from ..pipeline import delayed

SUBSTITUTION_LATENCY = 1  # from a pair until it looks at the requests


class Substitution(wiring.Component):
    """The gainer is inserted while either cell of the pair is asked for, and the loser only while both are.

    So the arm's level stays, and no terminal sees it. A trim moves a part of one cell's level, which is less
    of a cell's duty the more cells there are; this moves whole pulses. An edge that passes from one cell to
    the other is a clock late.

    Members
    -------
    pair : In(cell_pair(cells))
        Each arm keeps its last.
    asked, request : In(4 * cells), Out(4 * cells)
    """

    def __init__(self, *, cells: int) -> None:
        self._cells, everyone = cells, len(ARMS) * cells
        super().__init__({"pair": In(cell_pair(cells)), "asked": In(everyone), "request": Out(everyone)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, pair = self._cells, self.pair
        named = [
            Cat(pair.needed & (role == cell) for cell in range(cells)) for role in (pair.gainer, pair.loser)
        ]
        for index, arm in enumerate(ARMS):
            gainer, loser = Signal(cells, name=f"{arm}_gainer"), Signal(cells, name=f"{arm}_loser")
            with m.If(pair.valid & (pair.arm == index)):
                m.d.sync += [gainer.eq(named[0]), loser.eq(named[1])]
            asked = self.asked.word_select(index, cells)
            takes = delayed(m, (asked & loser).any(), 1, f"{arm}_takes").replicate(cells)
            yields = delayed(m, ~(asked & gainer).any(), 1, f"{arm}_yields").replicate(cells)
            raised = delayed(m, gainer, 1, gainer.name) & takes
            lowered = delayed(m, loser, 1, loser.name) & yields
            m.d.comb += self.request.word_select(index, cells).eq((asked | raised) & ~lowered)
        return m
