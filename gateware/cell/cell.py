"""`mmc_cell`: all that one cell needs between its fibres, its gate drivers and its ADC."""

from dataclasses import dataclass
from typing import Self

from amaranth import Module, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.side_design import SideDesign

from ..gate_driver import GateDriver
from ..link.protocol import CODE_SHIFT, FLAGS
from ..ports import pass_on
from ..protection.registers import protection_registers
from .decoder import CommandDecoder
from .reporter import ADC_PINS, Reporter


@dataclass(frozen=True)
class CellBuild:
    """What is fixed in a cell's Verilog. Times are in clocks."""

    dead_time: int
    min_pulse: int
    highest_code: int
    """Of its ADC. Above it, the cell blocks."""
    active_low: bool

    @classmethod
    def of(cls, side: SideDesign) -> Self:
        (limit,) = (register for register in protection_registers(side) if register.name == "v_cell_max")
        timing = side.timing
        return cls(
            timing.dead_time, timing.min_pulse, limit.reset >> CODE_SHIFT, side.converter.gates.active_low
        )


def cell_ports(build: CellBuild) -> dict[str, wiring.Member]:
    gates = dict.fromkeys(("gate_insert", "gate_bypass"), Out(1, init=build.active_low))
    return {"link_rx": In(1), "link_tx": Out(1), **gates, "driver_fault": In(1), **ADC_PINS}


class MmcCell(wiring.Component):
    """It starts blocked. A fault of its own stays latched, and in its frames, until the core blocks it too.

    Members
    -------
    link_rx : In(1)
        Asynchronous. High is light.
    link_tx : Out(1)
    gate_insert, gate_bypass : Out(1)
    driver_fault : In(1)
        Asynchronous and active high.
    adc_cs_n, adc_sclk, adc_din, adc_dout
        Of an ADC122S101, with the cell's voltage on IN1 and its temperature on IN2.
    """

    def __init__(self, build: CellBuild) -> None:
        self._build, self.decoder, self.reporter = build, CommandDecoder(), Reporter()
        self.driver = GateDriver(timer_bits=max(build.dead_time, build.min_pulse, 2).bit_length())
        super().__init__(cell_ports(build))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        build, decoder, reporter, driver = self._build, self.decoder, self.reporter, self.driver
        m.submodules.decoder, m.submodules.reporter, m.submodules.driver = decoder, reporter, driver
        pass_on(m, self, reporter, ADC_PINS)

        faulty, above, too_high, flags = Signal(), Signal(), Signal(), Signal(FLAGS)
        m.submodules.fault_synchroniser = cdc.FFSynchronizer(self.driver_fault, faulty)
        compared, heard = Signal(), reporter.taken & decoder.resting
        m.d.sync += [above.eq(reporter.voltage > build.highest_code), compared.eq(reporter.measured)]
        with m.If(compared):
            m.d.sync += too_high.eq(above)
        m.d.sync += [
            flags.driver_fault.eq(faulty | (flags.driver_fault & ~heard)),
            flags.overvoltage.eq(too_high | (flags.overvoltage & ~heard)),
            flags.misheard.eq(decoder.misheard | (flags.misheard & ~reporter.taken)),
            flags.deaf.eq(decoder.deaf),
            flags.called.eq(decoder.called),
        ]
        m.d.comb += [
            decoder.line.eq(self.link_rx),
            decoder.halt.eq(flags.driver_fault | flags.overvoltage),
            reporter.flags.eq(flags),
            self.link_tx.eq(reporter.line),
            driver.timing.no_dead_time.eq(build.dead_time == 0),
            driver.timing.dead_time_less_one.eq(max(build.dead_time - 1, 0)),
            driver.timing.min_pulse_less_one.eq(build.min_pulse - 1),
            driver.request.eq(decoder.insert),
            driver.enable.eq(1),
            driver.block.eq(~decoder.enabled),
        ]
        m.d.sync += [
            self.gate_insert.eq((driver.conducting & driver.inserted) ^ build.active_low),
            self.gate_bypass.eq((driver.conducting & ~driver.inserted) ^ build.active_low),
        ]
        return m
