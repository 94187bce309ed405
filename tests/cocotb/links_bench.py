"""A core with links, and the cells' Verilog at their far ends, through the public bench."""

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer

from mmc_mpc.testbench import Plant, RegisterDriver, close_loop
from tests.cocotb.runner import design_under_test


@cocotb.test()
async def runs_until_a_fibre_is_cut(dut):
    converter = design_under_test().converter
    dut.aresetn.value = dut.fault.value = dut.adc_strobe.value = dut.adc_codes.value = dut.link_rx.value = 0
    Clock(dut.aclk, 10, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.aclk, 3)
    dut.aresetn.value = 1
    plant = Plant(converter)
    cocotb.start_soon(close_loop(dut, dut.aclk, plant))
    core = await RegisterDriver.connect(dut, dut.aclk, converter)
    await Timer(15, "us")
    assert await core.get("bn2_voltage") == pytest.approx(125, abs=1)
    await core.set(power="1.6 kW")
    await core.command("start")
    await Timer(110, "us")
    assert await core.state() == "run"
    assert abs(plant.values()["i_ac"]) > 2

    plant.inject(fault="link_lost", channel="an2", fibre="down")
    await Timer(10, "us")
    assert (await core.trip())[:2] == ("link_lost", "an2")
    assert not plant.values()["shoot_through"]
