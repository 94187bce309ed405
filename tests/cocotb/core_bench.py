"""cocotb tests of the exported `mmc_core`, through its ports alone. `test_core.py` runs them."""

import random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer, gather
from cocotbext.axi import AxiResp
from pytest import approx

from controller_dsp.timing import DUTY_FRAC
from gateware.bus.register import Command
from gateware.protection.causes import Cause
from gateware.supervision.state_machine import STOP_PERIODS, State
from tests.cocotb.core_rig import (
    CLEARING,
    CLOCK_NS,
    DESIGN,
    OUTPUTS,
    PERIOD,
    REGISTERS,
    SAMPLE,
    Rig,
    gates_off,
    never_unknown,
    now,
    pauses,
)

V_DC, I_DC, I_AC, FIRST_CELL = range(4)
LAST_CELL = FIRST_CELL + 4 * DESIGN.cells - 1
AXI_INPUTS = ("awaddr", "awvalid", "wdata", "wstrb", "wvalid", "bready", "araddr", "arvalid", "rready")
bench = cocotb.test(timeout_time=25 * PERIOD * CLOCK_NS, timeout_unit="ns")


@bench
async def inputs_held_from_time_zero_leave_no_output_unknown_and_every_gate_off(dut):
    assert now() == 0, "this test must come first"
    for name in ("aclk", "fault", "adc_codes", *(f"s_axi_{name}" for name in AXI_INPUTS)):
        getattr(dut, name).value = 0
    dut.aresetn.value = dut.adc_strobe.value = 1
    for name in OUTPUTS:
        cocotb.start_soon(never_unknown(getattr(dut, name)))
    await Timer(CLOCK_NS, "ns")
    assert gates_off(dut)
    Clock(dut.aclk, CLOCK_NS, "ns", impl="gpi").start(start_high=False)
    await Timer(3 * SAMPLE * CLOCK_NS, "ns")
    assert gates_off(dut)


@bench
async def overlapping_reads_and_writes_under_back_pressure_each_get_their_own_answer(dut):
    rig = await Rig.after_reset(dut)
    for channel in rig.channels:
        channel.set_pause_generator(pauses())

    async def exercise(register):
        expected = register.reset
        for _ in range(2):
            answer = await rig.axi.read(register.address, 4)
            assert (answer.resp, answer.data) == (AxiResp.OKAY, (expected % 2**32).to_bytes(4, "little"))
            low, high = register.format.raw_min, register.format.raw_max
            value = random.choice([low, high, min(high + 1, 2**32 - 1), random.randint(low, high)])
            answer = await rig.axi.write(register.address, (value % 2**32).to_bytes(4, "little"))
            assert answer.resp == (AxiResp.OKAY if value <= high else AxiResp.SLVERR)
            expected = value if value <= high else expected

    await gather(*(exercise(register) for register in REGISTERS.values() if register.access == "staged"))
    assert (await rig.axi.read(0x1FFC, 4)).resp == AxiResp.SLVERR
    assert (await rig.axi.write(REGISTERS["watchdog"].address, b"\1")).resp == AxiResp.SLVERR
    assert await rig.read("build_hash") == DESIGN.build_hash


@bench
async def a_response_waits_for_as_long_as_ready_is_low(dut):
    rig = await Rig.after_reset(dut)
    address = REGISTERS["watchdog"].address
    for channel, valid, transfer in (
        (rig.axi.write_if.b_channel, dut.s_axi_bvalid, rig.axi.write_dword(address, 1234)),
        (rig.axi.read_if.r_channel, dut.s_axi_rvalid, rig.axi.read_dword(address)),
    ):
        channel.pause = True
        task = cocotb.start_soon(transfer)
        await rig.wait(100)
        assert valid.value and not task.done()
        channel.pause = False
        await task
    assert task.result() == 1234


@bench
async def calibration_reaches_the_measurements(dut):
    rig, c = await Rig.after_reset(dut), DESIGN.circuit
    gain = REGISTERS["cell_gain"]
    await rig.write(gain.address_of(2, 1), gain.encode(0.5))
    await rig.configure(v_dc_gain=1.02, i_dc_offset=-0.3 * c.i_base)
    await rig.wait(10 * SAMPLE)
    assert await rig.measure("cell_voltage", gain.address_of(2, 1) - gain.address) == approx(
        c.v_cell / 2, rel=1e-3
    )
    assert await rig.measure("v_sigma") == approx(c.v_dc - c.v_cell / 8, rel=1e-3)
    assert await rig.measure("v_dc") == approx(1.02 * c.v_dc, rel=3e-3)
    assert await rig.measure("i_dc") == approx(0.3 * c.i_base, rel=1e-2)
    await rig.write(gain.address_of(2, 1), gain.reset)  # the tables outlast a reset


@bench
async def a_run_in_external_mode_keeps_the_programmed_times_and_stops_with_every_gate_off(dut):
    rig = await Rig.after_reset(dut)
    dead_time, min_pulse = REGISTERS["dead_time"].reset * 3 // 2, REGISTERS["min_pulse"].reset + 3
    clock = CLOCK_NS * 1e-9
    times = {"dead_time": dead_time * clock, "min_pulse": min_pulse * clock}
    d_ac = 0.9 - 2 * (dead_time + min_pulse / 2) * DESIGN.converter.modulator.f_sw * clock  # half a pulse
    await rig.configure(external=1, d_dc_set=0.9, d_ac_set=d_ac, **times)
    assert await rig.state() == State.IDLE and gates_off(dut)
    await rig.start()
    await rig.wait(3 * PERIOD)
    assert await rig.state() == State.RUN
    assert [await rig.measure("d_dc"), await rig.measure("d_ac")] == approx([0.9, d_ac], abs=1e-5)
    await rig.command(Command.STOP)
    assert await rig.state() == State.STOP
    await rig.wait(STOP_PERIODS * PERIOD - 200)
    assert await rig.measure("d_ac") == 0
    await FallingEdge(dut.running)
    await rig.wait(min_pulse + 1)
    assert gates_off(dut) and await rig.state() == State.IDLE
    assert (min(rig.gaps), min(rig.pulses)) == (dead_time, min_pulse)


@bench
async def changing_mode_either_way_moves_no_duty_at_once(dut):
    rig = await Rig.after_reset(dut)
    await rig.configure(external=1, d_dc_set=1.3, d_ac_set=0.1, i_ac_ref=0, stuck_check=0)
    await rig.start()
    for external in (0, 1):
        await rig.wait(PERIOD)
        await RisingEdge(dut.adc_strobe)
        await rig.configure(external=external, d_dc_set=0.7)
        seen = []
        for _ in range(4):  # the duties of the last sample in the old mode, and of three in the new
            await RisingEdge(dut.adc_strobe)
            seen.append([int(duty.value) / 2**DUTY_FRAC for duty in (dut.monitor_d_dc, dut.monitor_d_ac)])
        assert seen[0] == seen[1] != seen[3]
    # The law may step as it sees fit. The host's duty is only approached.
    assert 0.6 < (seen[2][0] - 0.7) / (seen[1][0] - 0.7) <= 1
    await rig.wait(4 * PERIOD)
    assert await rig.measure("d_dc") == approx(0.7, abs=2e-3)


@bench
async def precharged_cells_get_a_soft_start_and_a_reset_turns_every_gate_off_at_once(dut):
    rig = await Rig.after_reset(dut)
    rig.codes[FIRST_CELL:] = [code * 6 // 10 for code in rig.codes[FIRST_CELL:]]
    await rig.wait(PERIOD)
    await rig.start()
    assert await rig.state() == State.SOFT_START
    # A leg's cells must add up to V_dc, and there is no output yet.
    assert [await rig.measure("d_dc"), await rig.measure("d_ac")] == approx([1 / 0.6, 0], abs=0.03)
    dut.aresetn.value = 0
    assert await rig.edges_until_off() == 1
    await ClockCycles(dut.aclk, 1)
    dut.aresetn.value = 1
    await rig.wait(10)
    assert gates_off(dut) and await rig.state() == State.IDLE

    # The law must have measured for half a period before it acts.
    asked = now()
    await rig.command(Command.START)
    await RisingEdge(dut.running)
    assert now() - asked > CLEARING + PERIOD / 2


@bench
async def the_fault_pin_blocks_within_3_clocks_and_only_clear_and_start_undo_it(dut):
    rig = await Rig.after_reset(dut)
    await rig.start()
    await Timer(0.7 * CLOCK_NS, "ns")
    dut.fault.value, fault_at = 1, now()
    await Timer(0.6 * CLOCK_NS, "ns")  # across one edge only
    dut.fault.value = 0
    assert 1 + await rig.edges_until_off() <= 3
    edges = len(rig.gaps)
    assert await rig.trip() == (Cause.FAULT_PIN, 0)
    assert 0 <= await rig.read("trip_time_low") - (fault_at - rig.reset_at) <= 4

    dut.fault.value = 1
    await rig.command(Command.CLEAR)
    assert await rig.state() == State.FAULT and dut.tripped.value
    dut.fault.value = 0
    await rig.command(Command.START)
    await rig.command(Command.CLEAR | Command.START)
    await rig.wait(PERIOD * 3 // 2)
    assert await rig.state() == State.IDLE and not dut.tripped.value
    assert gates_off(dut) and len(rig.gaps) == edges
    await rig.start()


def beyond(limit, sign=1):
    return sign * (REGISTERS[limit].reset + (1 if limit.endswith("max") else -1))


@bench
async def one_bad_sample_blocks_within_6_clocks_even_while_the_datapath_is_busy(dut):
    rig = await Rig.after_reset(dut)
    for channel, code, cause in (
        (I_DC, beyond("i_dc_max"), Cause.DC_OVERCURRENT),
        (I_AC, beyond("i_ac_max", -1), Cause.AC_OVERCURRENT),
        (LAST_CELL, beyond("v_cell_max"), Cause.CELL_OVERVOLTAGE),
        (FIRST_CELL, beyond("v_cell_min"), Cause.CELL_UNDERVOLTAGE),
        (V_DC, beyond("v_dc_max"), Cause.DC_OVERVOLTAGE),
        (V_DC, beyond("v_dc_min"), Cause.DC_UNDERVOLTAGE),
        (I_AC, -32768, Cause.ADC_RAILED),
    ):
        await rig.start()
        await RisingEdge(dut.adc_strobe)
        await rig.wait(3)
        rig.sampling = False
        await rig.strobe([code if n == channel else good for n, good in enumerate(rig.codes)])
        edges = 1 + await rig.edges_until_off()
        dut._log.info(f"{cause.name}: gates off {edges} clocks after the strobe")
        assert edges <= 6
        await rig.command(Command.CLEAR)
        assert await rig.trip() == (cause, channel)
        rig.sampling = True
        await rig.strobe(rig.codes)
        await rig.command(Command.CLEAR)


@bench
async def a_lost_adc_a_silent_host_and_a_stuck_sensor_each_trip(dut):
    rig = await Rig.after_reset(dut)

    async def trips_within(clocks, cause, channel=0):
        assert not dut.tripped.value
        began = now()
        await RisingEdge(dut.tripped)
        assert now() - began <= clocks and gates_off(dut)
        await rig.command(Command.CLEAR)
        assert await rig.trip() == (cause, channel)

    await rig.start()
    rig.sampling = False
    await trips_within(3 * SAMPLE + 6, Cause.ADC_LOST)
    rig.sampling = True
    await rig.wait(SAMPLE + 6)
    await rig.command(Command.CLEAR)

    await rig.start()
    await rig.configure(watchdog=150 * CLOCK_NS * 1e-9)
    for _ in range(4):
        await rig.wait(80)
        await rig.command(Command.FEED)
    await trips_within(150 + 6, Cause.WATCHDOG)
    await rig.configure(watchdog=0, external=1, d_ac_set=0.5)
    await rig.command(Command.CLEAR)

    await rig.start()
    await rig.wait(PERIOD)
    rig.frozen = {LAST_CELL}
    await trips_within(2 * PERIOD + SAMPLE, Cause.ADC_STUCK, LAST_CELL)
