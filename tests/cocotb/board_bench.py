"""The board's top from power-up, with cocotbext-uart as the host."""

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer, with_timeout
from cocotbext.uart import UartSink, UartSource

from gateware.board.protocol import Operation, ReplyDecoder, request_frame
from gateware.bus.register import Command
from gateware.bus.register_map import register_map
from tests.cocotb.runner import design_under_test

BAUD = 3_000_000
OUTPUTS = ("uart_tx", "running", "tripped", "heartbeat", "adc_cnv", "adc_sck", "gate_insert", "gate_bypass")


def gates_on(dut):
    return int(dut.gate_insert.value) | int(dut.gate_bypass.value)


async def no_output_is_ever_unknown(dut):
    while True:
        await FallingEdge(dut.clk)
        assert all(getattr(dut, name).value.is_resolvable for name in OUTPUTS)


@cocotb.test()
async def runs_without_a_reset_and_drops_the_gates_on_the_fault_pin_and_on_the_button(dut):
    design = design_under_test()
    registers = register_map(design)
    dut.reset_n.value, dut.fault.value, dut.adc_sdo.value = 1, 0, 0
    source, sink = UartSource(dut.uart_rx, baud=BAUD), UartSink(dut.uart_tx, baud=BAUD)
    for end in (source, sink):
        end.log.setLevel("WARNING")
    await Timer(1, "ns")
    assert not gates_on(dut)
    Clock(dut.clk, 10, "ns").start()
    cocotb.start_soon(no_output_is_ever_unknown(dut))
    await ClockCycles(dut.clk, 20)

    async def ask(operation, name, value=0):
        await source.write(request_frame(0x7E, operation, registers[name].address, value))
        decoder = ReplyDecoder()
        while not (replies := decoder.feed(await with_timeout(sink.read(), 100, "us"))):
            pass
        assert not replies[0].refused
        return replies[0].words

    async def start():
        # Every code is 0, so the core stays in soft start with all cells bypassed.
        for name in ("v_dc_min", "v_cell_min"):
            await ask(Operation.WRITE, name, 0)
        await ask(Operation.WRITE, "command", Command.COMMIT)
        await ask(Operation.WRITE, "command", Command.START)
        await Timer(60, "us")
        await FallingEdge(dut.clk)
        assert gates_on(dut) and dut.running.value

    assert await ask(Operation.READ, "build_hash") == (design.build_hash,)
    for edge in (FallingEdge, RisingEdge):
        await with_timeout(edge(dut.heartbeat), 2.6, "us")
    await start()
    dut.fault.value = 1
    await ClockCycles(dut.clk, 3, rising=False)
    assert not gates_on(dut)
    dut.fault.value = 0
    assert await ask(Operation.READ, "trip_cause") == (1,) and dut.tripped.value

    await ask(Operation.WRITE, "command", Command.CLEAR)
    await start()
    dut.reset_n.value = 0
    await ClockCycles(dut.clk, 6, rising=False)
    assert not gates_on(dut)
