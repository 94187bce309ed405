"""N phase-shifted triangular carriers, dealt out to an arm's cells."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .pipeline import delayed


class Carriers(wiring.Component):
    """Triangles that run from 0 to N and back, each two half slots behind the one before.

    Every carrier is a whole ``band`` plus the timebase's fraction (or its complement while ``falling``), and
    no two are ever in the same band. So one wide comparison and N narrow ones do the work of N wide ones.

    Members
    -------
    half_slot, rotation : In
    interleave : In(1)
        Moves the carriers on by one half slot.
    position : Out(range(2 * cells))
        Half slots since the valley of cell 0's carrier; 2 clocks after the inputs.
    band, falling : Out
        For each cell; 3 clocks after the inputs.
    """

    def __init__(self, *, cells: int, inverted: bool) -> None:
        self._cells = cells
        self._inverted = inverted
        super().__init__(
            {
                "half_slot": In(range(2 * cells)),
                "rotation": In(range(cells)),
                "interleave": In(1),
                "position": Out(range(2 * cells)),
                "band": Out(data.ArrayLayout(range(cells), cells)),
                "falling": Out(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, period = self._cells, 2 * self._cells
        rotated = Signal(range(period))
        back = self.half_slot - 2 * self.rotation
        # An inverted triangle is the same triangle half a period later.
        ahead = rotated + cells * self._inverted + delayed(m, self.interleave, 1, "interleave")
        m.d.sync += [
            rotated.eq(Mux(back < 0, back + period, back)),
            self.position.eq(Mux(ahead >= period, ahead - period, ahead)),
        ]
        with m.Switch(self.position):
            for position in range(period):
                since_valley = [(position - 2 * cell) % period for cell in range(cells)]
                with m.Case(position):
                    m.d.sync += [
                        self.band.eq(self.band.shape().const([min(n, period - 1 - n) for n in since_valley])),
                        self.falling.eq(sum((n >= cells) << cell for cell, n in enumerate(since_valley))),
                    ]
        return m
