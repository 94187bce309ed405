"""Calibrates cell voltages, one per clock, and adds up each arm's."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.port_formats import CALIBRATION_GAIN

from ..interfaces import CODE, cell_tables, total_shape
from ..pipeline import chosen_by_luts, delayed, saturated
from .averager import Averager

SCAN_LATENCY = 6  # from a start until the first cell is calibrated
SCAN_OVERHEAD = 13  # a scan, and the balancing that follows it, take a clock for each cell and these


def cell_stream(cells: int) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "cell": Out(range(cells)), "code": Out(CODE)})


class CellScanner(wiring.Component):
    """``calibrated = (code - offset) * gain``, saturated. The tables are RAM, which a reset leaves alone.

    Members
    -------
    start : In(1)
    tables : In(cell_tables(cells))
        ``mean`` is over ``period_samples`` scans, of this ``weight``, as :class:`Averager` scales it.
    codes : In
        Of ``arms`` arms: 1, 2 or 4. They must hold from the clock after ``start`` until their turns.
    calibrated : Out(cell_stream(cells))
        Code ``i`` appears ``SCAN_LATENCY + i`` clocks after ``start``, and ``arm`` says whose it is.
    totals : Out
        Each changes on the clock after its arm's last cell. ``total`` is the first.
    """

    def __init__(self, *, cells: int, period_samples: int = 1, arms: int = 1, weight: int = 0) -> None:
        self._weight = weight
        self._cells, self._period_samples, self._arms = cells, period_samples, arms
        super().__init__(
            {
                "start": In(1),
                "codes": In(data.ArrayLayout(CODE, arms * cells)),
                "tables": In(cell_tables(cells)),
                "calibrated": Out(cell_stream(cells)),
                "arm": Out(range(arms)),
                "totals": Out(total_shape(cells)).array(arms),
            }
        )
        self.total = self.totals[0]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cells, out, host = self._cells, self.calibrated, self.tables
        scanning, cell, arm = Signal(), Signal(range(cells)), Signal.like(self.arm, name="turn")
        with m.If(self.start):
            m.d.sync += [scanning.eq(1), cell.eq(0), arm.eq(0)]
        with m.Elif(scanning & (cell == cells - 1)):
            m.d.sync += [scanning.eq(arm != self._arms - 1), cell.eq(0), arm.eq(arm + 1)]
        with m.Elif(scanning):
            m.d.sync += cell.eq(cell + 1)

        stride = 1 << len(cell)
        depth, unity = (self._arms - 1) * stride + cells, 1 << CALIBRATION_GAIN.frac
        scanned, shown, asked = Cat(cell, arm), Cat(out.cell, self.arm), Cat(host.cell, host.arm[: len(arm)])
        m.submodules.offsets = offsets = Memory(shape=CODE, depth=depth, init=[])
        m.submodules.gains = gains = Memory(shape=16, depth=depth, init=[unity] * depth)
        m.submodules.voltages = voltages = Memory(shape=CODE, depth=depth, init=[])
        m.submodules.means = means = Memory(shape=CODE, depth=depth, init=[])
        m.submodules.averager = averager = Averager(
            channels=depth, bits=16, samples=self._period_samples, weight=self._weight
        )
        given, mean = averager.values, averager.means
        m.d.comb += [given.valid.eq(out.valid), given.channel.eq(shown), given.value.eq(out.code)]
        for memory, enable, address, value, result in (
            (offsets, host.write_offset, asked, host.data, host.offset),
            (gains, host.write_gain, asked, host.data, host.gain),
            (voltages, out.valid, shown, out.code, host.voltage),
            (means, mean.valid, mean.channel, mean.value, host.mean),
        ):
            write, read = memory.write_port(), memory.read_port()
            m.d.comb += [write.en.eq(enable), write.addr.eq(address), write.data.eq(value)]
            m.d.comb += [read.addr.eq(asked), result.eq(read.data)]

        # Between scans the pipeline is disabled, which saves power and simulation time.
        working, under_way = Signal(), Signal(SCAN_LATENCY - 1)
        m.d.sync += [
            under_way.eq(Cat(scanning, under_way)),
            working.eq(self.start | scanning | under_way.any()),
        ]

        def stage(value: Value, clocks: int, name: str) -> Value:
            return delayed(m, value, clocks, name, enable=working)

        offset, gain = offsets.read_port(), gains.read_port()
        m.d.comb += [
            offset.addr.eq(scanned),
            offset.en.eq(working),
            gain.addr.eq(scanned),
            gain.en.eq(working),
        ]
        codes = [self.codes[n // stride * cells + min(n % stride, cells - 1)] for n in range(depth)]
        centred = stage(
            stage(chosen_by_luts(m, scanned, codes, "code"), 1, "code") - offset.data, 1, "centred"
        )
        product = stage(centred * stage(gain.data, 1, "gain"), 2, "product")
        m.d.comb += [
            out.code.eq(stage(saturated(product[CALIBRATION_GAIN.frac :].as_signed(), 16), 1, "calibrated")),
            shown.eq(stage(scanned, SCAN_LATENCY - 1, "cell")),
            out.valid.eq(under_way[-1]),
        ]

        partial = Signal.like(self.total, name="partial")
        with m.If(out.valid & (out.cell == cells - 1)):
            m.d.sync += partial.eq(0)
            for index, total in enumerate(self.totals):
                with m.If(self.arm == index):
                    m.d.sync += total.eq(partial + out.code)
        with m.Elif(out.valid):
            m.d.sync += partial.eq(partial + out.code)
        return m
