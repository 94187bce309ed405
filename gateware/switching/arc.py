"""Finds the cells whose carriers lie below an arm's level."""

from amaranth import Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


def count_shape(cells: int) -> Shape:
    """A number of bands, with room for a trim and a carry on either side."""
    return signed((cells + 3).bit_length() + 1)


class Arc(wiring.Component):
    """An arm's cells form a ring, around which the carriers' valley travels. The cells to insert are always
    an arc about that valley, so two pointers do the work of a comparison for each cell.

    Members
    -------
    position : In(range(2 * cells))
        Of :class:`Carriers`.
    rising_count, falling_count : In(count_shape(cells))
    wanted : Out(cells)
        One clock later: the cells whose ``band`` is less than the count for their slope.
    """

    def __init__(self, *, cells: int) -> None:
        self._cells = cells
        counts = dict.fromkeys(("rising_count", "falling_count"), In(count_shape(cells)))
        super().__init__({"position": In(range(2 * cells)), **counts, "wanted": Out(cells)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells = self._cells

        def bands(count: Value) -> Value:
            return Mux(count[-1], 0, Mux(count[:-1] >= cells, cells, count[: cells.bit_length()]))

        # Cell c has its valley at position 2 c. The arc is the cells after `tail`, up to `head`.
        behind = (self.position - bands(self.rising_count)).shift_right(1)
        ahead = (self.position + bands(self.falling_count)).shift_right(1)
        tail, head, wraps = Signal(range(cells)), Signal(range(cells)), Signal()
        m.d.sync += [
            tail.eq(Mux(behind[-1], behind + cells, behind)),
            head.eq(Mux(ahead >= cells, ahead - cells, ahead)),
            wraps.eq(behind[-1] | (ahead >= cells)),
        ]
        past_tail, past_head = ((Const(-2, cells) << pointer)[:cells] for pointer in (tail, head))
        m.d.comb += self.wanted.eq(past_tail ^ past_head ^ wraps.replicate(cells))
        return m
