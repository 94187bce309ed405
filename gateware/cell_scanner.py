"""Calibrates one arm's cell voltages, one per clock, and adds them up."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.sequencer import CALIBRATION_GAIN

from .averager import Averager
from .pipeline import delayed, saturated

CODE = signed(16)
SCAN_OVERHEAD = 11  # a scan, and the balancing that follows it, is over N + this many clocks after its start


def cell_stream(cells: int) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "cell": Out(range(cells)), "code": Out(CODE)})


def cell_tables(cells: int) -> wiring.Signature:
    """The host's access to the tables. Read data follows ``cell`` by one clock."""
    return wiring.Signature(
        {
            "cell": Out(range(cells)),
            "data": Out(16),
            "write_offset": Out(1),
            "write_gain": Out(1),
            "offset": In(CODE),
            "gain": In(16),
            "voltage": In(CODE),
            "mean": In(CODE),
        }
    )


class CellScanner(wiring.Component):
    """``calibrated = (code - offset) * gain``, saturated. The tables are RAM, which a reset leaves alone.

    Members
    -------
    start : In(1)
    tables : In(cell_tables(cells))
        ``mean`` is over ``period_samples`` scans, as :class:`Averager` scales it.
    codes : In
        Must hold for N clocks from the clock after ``start``.
    calibrated : Out(cell_stream(cells))
        Cell ``i`` appears ``6 + i`` clocks after ``start``.
    total : Out
        Changes ``N + 6`` clocks after ``start``.
    """

    def __init__(self, *, cells: int, period_samples: int = 1) -> None:
        self._cells, self._period_samples = cells, period_samples
        super().__init__(
            {
                "start": In(1),
                "codes": In(data.ArrayLayout(CODE, cells)),
                "tables": In(cell_tables(cells)),
                "calibrated": Out(cell_stream(cells)),
                "total": Out(range(-cells << 15, cells << 15)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, out, host = self._cells, self.calibrated, self.tables
        scanning, cell = Signal(), Signal(range(cells))
        with m.If(self.start):
            m.d.sync += [scanning.eq(1), cell.eq(0)]
        with m.Elif(cell == cells - 1):
            m.d.sync += scanning.eq(0)
        with m.Elif(scanning):
            m.d.sync += cell.eq(cell + 1)

        m.submodules.offsets = offsets = Memory(shape=CODE, depth=cells, init=[])
        m.submodules.gains = gains = Memory(shape=16, depth=cells, init=[1 << CALIBRATION_GAIN.frac] * cells)
        m.submodules.voltages = voltages = Memory(shape=CODE, depth=cells, init=[])
        m.submodules.means = means = Memory(shape=CODE, depth=cells, init=[])
        m.submodules.averager = averager = Averager(channels=cells, bits=16, samples=self._period_samples)
        given, mean = averager.values, averager.means
        m.d.comb += [given.valid.eq(out.valid), given.channel.eq(out.cell), given.value.eq(out.code)]
        for memory, enable, address, value, result in (
            (offsets, host.write_offset, host.cell, host.data, host.offset),
            (gains, host.write_gain, host.cell, host.data, host.gain),
            (voltages, out.valid, out.cell, out.code, host.voltage),
            (means, mean.valid, mean.channel, mean.value, host.mean),
        ):
            write, read = memory.write_port(), memory.read_port()
            m.d.comb += [write.en.eq(enable), write.addr.eq(address), write.data.eq(value)]
            m.d.comb += [read.addr.eq(host.cell), result.eq(read.data)]

        # Between scans the pipeline is disabled, which saves power and simulation time.
        working, under_way = Signal(), Signal(5)
        m.d.sync += [
            under_way.eq(Cat(scanning, under_way)),
            working.eq(self.start | scanning | under_way.any()),
        ]

        def stage(value: Value, clocks: int, name: str) -> Value:
            return delayed(m, value, clocks, name, enable=working)

        offset, gain = offsets.read_port(), gains.read_port()
        m.d.comb += [offset.addr.eq(cell), offset.en.eq(working), gain.addr.eq(cell), gain.en.eq(working)]
        centred = stage(stage(self.codes[cell], 1, "code") - offset.data, 1, "centred")
        product = stage(centred * stage(gain.data, 1, "gain"), 2, "product")
        m.d.comb += [
            out.code.eq(stage(saturated(product[CALIBRATION_GAIN.frac :].as_signed(), 16), 1, "calibrated")),
            out.cell.eq(stage(cell, 5, "cell")),
            out.valid.eq(under_way[-1]),
        ]

        partial = Signal.like(self.total, name="partial")
        m.d.sync += partial.eq(Mux(out.valid, partial + out.code, 0))
        with m.If(out.valid & (out.cell == cells - 1)):
            m.d.sync += self.total.eq(partial + out.code)
        return m
