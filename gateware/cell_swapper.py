"""The paper's open-loop cell swapping (Table A-2)."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class CellSwapper(wiring.Component):
    """The 2N-state machine. Cell ``c`` of an arm follows carrier ``(c + rotation) mod N``.

    An arm rotates by ``stride`` as it enters the half period in which it carries almost no current.

    Members
    -------
    advance : In(1)
        The outputs show the next state one clock later.
    upper_rotation : Out(range(cells))
        For AP and BN.
    lower_rotation : Out(range(cells))
        For AN and BP.
    """

    def __init__(self, *, cells: int, stride: int = 1) -> None:
        if cells < 2:
            raise ValueError(f"Swapping needs at least 2 cells, not {cells}")
        if not 0 < stride < cells:
            raise ValueError(f"The stride must lie between 1 and {cells - 1}, not {stride}")
        self._cells, self._stride = cells, stride
        super().__init__(
            {
                "advance": In(1),
                "upper_rotation": Out(range(cells)),
                "lower_rotation": Out(range(cells), init=stride),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        upper, lower = self.upper_rotation, self.lower_rotation
        wraps_from = self._cells - self._stride
        # The two rotations are the whole state: lower is ahead in even states, and equal in odd ones.
        with m.If(self.advance & (upper != lower)):
            m.d.sync += upper.eq(lower)
        with m.Elif(self.advance):
            m.d.sync += lower.eq(Mux(lower >= wraps_from, lower - wraps_from, lower + self._stride))
        return m
