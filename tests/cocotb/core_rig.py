"""A host, an ADC and watchers around the exported `mmc_core`. There is no plant: the test sets the codes."""

import logging
import random

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, First, ReadOnly, RisingEdge, Timer
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from gateware.bus.register import Command
from gateware.bus.register_map import register_map
from gateware.interfaces import MONITORED
from gateware.protection.causes import Cause
from gateware.supervision.state_machine import State
from gateware.switching.gate_outputs import gate_ports
from tests.cocotb.runner import design_under_test

CLOCK_NS = 10
DESIGN = design_under_test()
REGISTERS = register_map(DESIGN)
GATES = gate_ports(DESIGN.cells, DESIGN.converter.gates)
PERIOD = round(2 / DESIGN.timing.half_period_rate)
SAMPLE = round(1 / DESIGN.timing.sample_rate)
CLEARING = DESIGN.sides[0].program.size.table_words  # after a reset, the processor zeroes a word a clock
AXI_OUTPUTS = ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")
OUTPUTS = [*GATES, "adc_start", "running", "tripped", "out_of_reach"]
OUTPUTS += [f"s_axi_{name}" for name in AXI_OUTPUTS] + [f"monitor_{name}" for name in MONITORED]


def now():
    return get_sim_time("ns") / CLOCK_NS


def gates_off(dut):
    """The PWM lines keep their levels, and mean nothing without the enable."""
    return all(getattr(dut, name).value == port.init for name, port in GATES.items() if name != "gate_pwm")


async def never_unknown(port):
    await ReadOnly()
    while True:
        assert port.value.is_resolvable, f"{port!r} is {port.value}"
        await port.value_change


def pauses():
    """Bursts of back-pressure."""
    while True:
        yield from [random.random() < 0.5] * random.randint(1, 6)


class Rig:
    """``codes`` is what the ADC reads; all channels but those in ``frozen`` get a little noise."""

    def __init__(self, dut):
        self.dut, self.frozen, self.sampling = dut, set(), True
        c, ranges = DESIGN.circuit, DESIGN.converter.ranges
        v_dc, v_cell = round(2**15 * c.v_dc / ranges["v_dc"]), round(2**15 * c.v_cell / ranges["v_cell"])
        self.codes = [v_dc, 0, 0] + [v_cell] * (4 * DESIGN.cells)
        self.gaps, self.pulses = [], []  # of all cells, in clocks
        self._noise = 0
        logging.getLogger(f"cocotb.{dut._name}.s_axi").setLevel(logging.WARNING)
        self.axi = AxiLiteMaster(
            AxiLiteBus.from_prefix(dut, "s_axi"), dut.aclk, dut.aresetn, reset_active_level=False
        )
        write, read = self.axi.write_if, self.axi.read_if
        self.channels = (write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel)

    @classmethod
    async def after_reset(cls, dut):
        dut.fault.value = dut.adc_strobe.value = dut.adc_codes.value = dut.aresetn.value = 0
        Clock(dut.aclk, CLOCK_NS, "ns", impl="gpi").start(start_high=False)
        await ClockCycles(dut.aclk, 3)
        rig = cls(dut)
        dut.aresetn.value = 1
        rig.reset_at = now()
        for name in OUTPUTS:
            cocotb.start_soon(never_unknown(getattr(dut, name)))
        cocotb.start_soon(rig._convert())
        cocotb.start_soon(rig._watch_switches())
        await rig.strobe(rig.codes)
        await rig.wait(CLEARING + PERIOD)
        return rig

    async def wait(self, clocks):
        """Ends just after a rising edge."""
        await Timer((clocks - 0.5) * CLOCK_NS, "ns")
        await RisingEdge(self.dut.aclk)

    async def _under_back_pressure(self, transfer):
        # Only during transfers, as a pause generator costs a Python call on every clock.
        for channel in self.channels:
            channel.set_pause_generator(pauses())
        answer = await transfer
        for channel in self.channels:
            channel.clear_pause_generator()
            channel.pause = False
        assert answer.resp == AxiResp.OKAY
        return answer

    async def write(self, address, word):
        await self._under_back_pressure(self.axi.write(address, (word % 2**32).to_bytes(4, "little")))

    async def read(self, name, offset=0):
        answer = await self._under_back_pressure(self.axi.read(REGISTERS[name].address + offset, 4))
        return int.from_bytes(answer.data, "little")

    async def measure(self, name, offset=0):
        return REGISTERS[name].decode(await self.read(name, offset))

    async def command(self, command):
        await self.write(REGISTERS["command"].address, command)

    async def configure(self, **values):
        for name, value in values.items():
            await self.write(REGISTERS[name].address, REGISTERS[name].encode(value))
        await self.command(Command.COMMIT)

    async def state(self):
        return State(await self.read("state"))

    async def trip(self):
        return Cause(await self.read("trip_cause")), await self.read("trip_channel")

    async def start(self):
        """Returns once the gates are on."""
        await self.command(Command.START)
        await First(RisingEdge(self.dut.running), Timer(2 * PERIOD * CLOCK_NS, "ns"))
        await self.wait(40)
        assert self.dut.running.value and not gates_off(self.dut)

    async def strobe(self, codes):
        """Returns just after the edge that took the sample."""
        self.dut.adc_codes.value = sum(code % 2**16 << 16 * channel for channel, code in enumerate(codes))
        self.dut.adc_strobe.value = 1
        await RisingEdge(self.dut.aclk)
        self.dut.adc_strobe.value = 0

    async def edges_until_off(self):
        for edges in range(20):
            await Timer(1, "ps")
            if gates_off(self.dut):
                return edges
            await RisingEdge(self.dut.aclk)
        raise AssertionError("the gates stay on")

    async def _convert(self):
        while True:
            await RisingEdge(self.dut.adc_start)
            await self.wait(DESIGN.timing.sensor_delay)
            self._noise ^= 4
            if self.sampling:
                await self.strobe(
                    [code + self._noise * (n not in self.frozen) for n, code in enumerate(self.codes)]
                )

    async def _watch_switches(self):
        ports, cells = [getattr(self.dut, name) for name in GATES], 4 * DESIGN.cells
        before, since = [(0, 0)] * cells, [None] * cells
        while True:
            await First(*(port.value_change for port in ports))
            await ReadOnly()
            insert, bypass = (
                int(port.value) ^ member.init for port, member in zip(ports, GATES.values(), strict=True)
            )
            if "gate_enable" in GATES:
                insert, bypass = insert * bypass, ~insert * bypass
            assert not insert & bypass
            for cell in range(cells):
                state = insert >> cell & 1, bypass >> cell & 1
                if state != before[cell]:
                    if since[cell] is not None:
                        (self.pulses if any(before[cell]) else self.gaps).append(round(now() - since[cell]))
                    if any(state) and any(before[cell]):
                        self.gaps.append(0)
                    before[cell], since[cell] = state, now()
