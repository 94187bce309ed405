"""A side's cell voltages: their calibration, their sums, and the trims that balance them."""

import math
from collections.abc import Iterator

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS
from controller_dsp.design import Design
from controller_dsp.sequencer import CALIBRATION_GAIN, CODE, FAST_CHANNELS, FLAG

from ..averager import mean_scale
from ..balancer import TRIM_LATENCY, Balancer
from ..cell_scanner import SCAN_LATENCY, SCAN_OVERHEAD, CellScanner, cell_tables
from ..register import Register
from ..trim_selector import trim_lookup
from .block import Block, unit_and_range
from .interfaces import ASSESSMENT, MODE, codes, measurements, samples

OFFSET_DOC, GAIN_DOC, MEAN_DOC = (
    "Taken from the code",
    "Multiplies the code less its offset",
    "Over the last AC period",
)
STROBE_JITTER = 6  # clocks by which a sample may come early


def clocks_to_spend(design: Design) -> int:
    """On one sample. The more there are, the more hardware is shared."""
    return math.floor(1 / design.timing.sample_rate) - STROBE_JITTER


def arms_per_scanner(design: Design) -> int:
    return next((n for n in (4, 2) if n * design.cells + SCAN_OVERHEAD <= clocks_to_spend(design)), 1)


def scan_clocks(design: Design) -> int:
    return arms_per_scanner(design) * design.cells + SCAN_OVERHEAD


class Measure(Block):
    """Takes a sample unless one came in the last ``busy_clocks``.

    Members
    -------
    adc : In(samples(cells))
    held : In
        The last sample's codes.
    measured : Out(measurements(cells))
        On the clock of the sample. Its sums are one sample old, so that no latency grows with N.
    lookup : In(trim_lookup(cells))
        A scanner's cell number ``i`` has its new trim ``latency + i`` clocks after the sample.
    tables : In(cell_tables(cells)).array(4)
    mode, assessment : In
    """

    latency = SCAN_LATENCY + TRIM_LATENCY

    def __init__(self, design: Design, *, busy_clocks: int) -> None:
        cells, self._busy_clocks = design.cells, busy_clocks
        members = {
            "adc": In(samples(cells)),
            "held": In(codes(cells)),
            "mode": In(MODE),
            "assessment": In(ASSESSMENT),
            "measured": Out(measurements(cells)),
            "lookup": In(trim_lookup(cells)),
            "tables": In(cell_tables(cells)).array(len(ARMS)),
        }
        super().__init__(design, members)

    @staticmethod
    def declare(design: Design, fixed: bool) -> Iterator[Register]:
        yield Register(
            "balancing", 0x48, "staged", FLAG, "Cell-balancing trim on", default=design.balances_cells
        )
        unit, volts = unit_and_range(design, "v_cell")
        yield Register("cell_offset", 0x1000, "idle", CODE, OFFSET_DOC, unit, volts, table=True)
        yield Register("cell_gain", 0x1400, "idle", CALIBRATION_GAIN, GAIN_DOC, default=1, table=True)
        yield Register(
            "cell_voltage", 0x1800, "read", CODE, "Last sample, calibrated", unit, volts, table=True
        )
        scale = volts * mean_scale(design.timing.period_samples)
        yield Register("cell_mean", 0x1C00, "read", CODE, MEAN_DOC, unit, scale, table=True)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, taken, measured = self._design, self.measured.valid, self.measured.payload
        busy_for = Signal(range(self._busy_clocks))
        m.d.comb += taken.eq(self.adc.valid & (busy_for == 0))
        m.d.sync += busy_for.eq(
            Mux(busy_for == 0, Mux(self.adc.valid, self._busy_clocks - 1, 0), busy_for - 1)
        )
        m.d.comb += [measured[f"{name}_code"].eq(self.adc.payload[n]) for n, name in enumerate(FAST_CHANNELS)]

        m.submodules.balancer = balancer = Balancer(
            cells=design.cells, design=design.balancing, reversible=bool(design.timing.longest_shift)
        )
        wiring.connect(m, wiring.flipped(self.lookup), balancer.lookup)
        served = Signal(range(len(ARMS)), init=len(ARMS) - 1)  # the balancer's arm
        with m.If(taken):
            loaded = self.mode.transferring & self.assessment.carrying
            m.d.sync += [balancer.enable.eq(self.settings.balancing & loaded), served.eq(served + 1)]
            m.d.sync += balancer.receiving.eq(self.assessment.receiving)

        arms = arms_per_scanner(design)
        for first in range(0, len(ARMS), arms):
            scanner = CellScanner(cells=design.cells, period_samples=design.timing.period_samples, arms=arms)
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
