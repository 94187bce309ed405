"""Free-running phase-shifted carriers."""

from amaranth import Cat, Module, Mux
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC
from gateware import carriers
from gateware.pipeline import delayed
from gateware.timebase.block import Timebase

from .parameters import Quantity, timing_of

_SLOWEST_SQUARE_WAVE = 10  # hertz; the timebase needs one, and nothing here uses it


class Carriers(wiring.Component):
    """``cells`` triangles at exactly ``f_sw``, each 1 / ``cells`` of a period behind the one before.

    Members
    -------
    rotation : In(range(cells))
        Cell ``c`` gets the carrier of cell ``c + rotation``. :class:`CellSwapper` gives it.
    values : Out
        For each cell, from 0 up to ``peak`` and back. Insert a cell while ``duty * peak`` is above its value.
    falling : Out(cells)
        A bit for each. Both lag the count of clocks since reset, and ``rotation``, by ``LATENCY``.
    """

    LATENCY = 3

    def __init__(
        self, *, cells: int, f_sw: Quantity, f_clk: Quantity = 100e6, inverted: bool = False
    ) -> None:
        given = {"f_sw": f_sw, "f_clk": f_clk, "f_ac": _SLOWEST_SQUARE_WAVE, "dead_time": 0}
        self._timing, self._inverted = timing_of("Carriers", cells, **given), inverted
        self.peak: int = cells << LEVEL_FRAC
        values = data.ArrayLayout(range(self.peak), cells)
        super().__init__({"rotation": In(range(cells)), "values": Out(values), "falling": Out(cells)})

    def elaborate(self, platform: object) -> Module:
        m, timing = Module(), self._timing
        m.submodules.timebase = timebase = Timebase(timing=timing)
        m.submodules.bands = bands = carriers.Carriers(cells=timing.cells, inverted=self._inverted)
        m.d.comb += [
            bands.half_slot.eq(timebase.carrier.half_slot),
            bands.rotation.eq(self.rotation),
            self.falling.eq(bands.falling),
        ]
        fraction = delayed(m, timebase.carrier.fraction, self.LATENCY, "fraction")
        for value, band, falling in zip(self.values, bands.band, bands.falling, strict=True):
            m.d.comb += value.eq(Cat(Mux(falling, ~fraction, fraction), band))
        return m
