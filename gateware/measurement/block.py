"""Takes a sample, and passes it on to the law and to the balancer."""

import math

from amaranth import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.side_design import SideDesign
from controller_dsp.timing import Timing

from ..interfaces import ASSESSMENT, MODE, cell_pair, cell_tables, codes, measurements, samples, trim_lookup
from ..ports import register_ports
from .balancer import PICK_LATENCY, TRIM_LATENCY, Balancer, balancer_tuning
from .cell_scanner import SCAN_LATENCY, SCAN_OVERHEAD, CellScanner
from .registers import measurement_registers

STROBE_JITTER = 6  # clocks by which a sample may come early


def clocks_to_spend(design: SideDesign) -> int:
    """On one sample. The more there are, the more hardware is shared."""
    return math.floor(1 / design.timing.sample_rate) - STROBE_JITTER


def arms_per_scanner(design: SideDesign) -> int:
    return next((n for n in (4, 2) if n * design.cells + SCAN_OVERHEAD <= clocks_to_spend(design)), 1)


def scan_clocks(design: SideDesign) -> int:
    return arms_per_scanner(design) * design.cells + SCAN_OVERHEAD


def measurement_tuning(timing: Timing) -> data.StructLayout:
    busy_clocks = range(math.floor(1 / timing.sample_rate) + 1)
    return data.StructLayout({"busy_clocks": busy_clocks, "balancer": balancer_tuning(timing.cells)})


class Measurement(wiring.Component):
    """Takes a sample unless one came in the last ``tuning.busy_clocks``.

    Members
    -------
    adc : In(samples(cells))
    held : In
        The last sample's codes.
    measured : Out(measurements(cells))
        On the clock of the sample. Its sums are one sample old, so that no latency grows with N.
    lookup : In(trim_lookup(cells))
        A scanner's cell number ``i`` has its new trim ``latency + i`` clocks after the sample.
    pair : Out(cell_pair(cells))
        If ``i`` is an arm's last cell, that arm's is shown ``pair_latency + i`` clocks after the sample.
    tables : In(cell_tables(cells)).array(4)
    mode, assessment : In
    tuning : In(measurement_tuning(timing))
    """

    latency, pair_latency = SCAN_LATENCY + TRIM_LATENCY, SCAN_LATENCY + PICK_LATENCY

    def __init__(self, design: SideDesign) -> None:
        self._design, cells = design, design.cells
        members = {
            "adc": In(samples(cells)),
            "held": In(codes(cells)),
            "mode": In(MODE),
            "assessment": In(ASSESSMENT),
            "measured": Out(measurements(cells)),
            "lookup": In(trim_lookup(cells)),
            "pair": Out(cell_pair(cells)),
            "tables": In(cell_tables(cells)).array(len(ARMS)),
            "tuning": In(measurement_tuning(design.timing)),
        }
        super().__init__(members | register_ports(measurement_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, taken, measured = self._design, self.measured.valid, self.measured.payload
        busy_for = Signal.like(self.tuning.busy_clocks, name="busy_for")
        m.d.comb += taken.eq(self.adc.valid & (busy_for <= 1))
        with m.If(busy_for > 1):
            m.d.sync += busy_for.eq(busy_for - 1)
        with m.Elif(self.adc.valid):
            m.d.sync += busy_for.eq(self.tuning.busy_clocks)
        m.d.comb += [measured[f"{name}_code"].eq(self.adc.payload[n]) for n, name in enumerate(FAST_CHANNELS)]

        m.submodules.balancer = balancer = Balancer(cells=design.cells, design=design.balancing)
        wiring.connect(m, wiring.flipped(self.lookup), balancer.lookup)
        wiring.connect(m, balancer.pair, wiring.flipped(self.pair))
        m.d.comb += balancer.tuning.eq(self.tuning.balancer)
        served = Signal(range(len(ARMS)), init=len(ARMS) - 1)  # the balancer's arm
        with m.If(taken):
            watches = self.settings.balancing & self.mode.transferring & ~self.assessment.asleep
            m.d.sync += [balancer.enable.eq(watches), served.eq(served + 1)]
            ap, an, bp, bn = balancer.totals
            m.d.sync += balancer.mean.eq((ap + an) + (bp + bn) >> 2)
            for name in ("carrying", "circulating", "discharging", "negative"):
                m.d.sync += getattr(balancer, name).eq(getattr(self.assessment, name))
        m.d.comb += measured.strayed.eq(balancer.strayed)

        arms, scans, weight = (
            arms_per_scanner(design),
            design.timing.period_samples,
            design.timing.period_ticks,
        )
        for first in range(0, len(ARMS), arms):
            scanner = CellScanner(cells=design.cells, period_samples=scans, arms=arms, weight=weight)
            m.submodules[f"scanner{first // arms}"] = scanner
            channel, scanned = len(FAST_CHANNELS) + first * design.cells, scanner.calibrated
            m.d.comb += [
                scanner.start.eq(taken),
                scanner.codes.eq(self.held[channel : channel + arms * design.cells]),
            ]
            self._share_tables(m, scanner, self.tables[first : first + arms])
            for index, total in enumerate(scanner.totals, first):
                m.d.comb += [
                    balancer.cells[index].valid.eq(
                        scanned.valid & (scanner.arm == served[: len(scanner.arm)])
                    ),
                    balancer.cells[index].cell.eq(scanned.cell),
                    balancer.cells[index].code.eq(scanned.code),
                    balancer.totals[index].eq(total),
                    measured[f"{ARMS[index]}_sum"].eq(total),
                ]
        return m

    @staticmethod
    def _share_tables(m: Module, scanner: CellScanner, tables: list[wiring.PureInterface]) -> None:
        for name, member in scanner.tables.signature.members.items():
            own, given = getattr(scanner.tables, name), [getattr(table, name) for table in tables]
            if member.flow == Out:
                m.d.comb += [signal.eq(own) for signal in given]
            else:
                m.d.comb += own.eq(Cat(given).any() if name.startswith("write") else given[0])
