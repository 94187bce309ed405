"""A converter and a transformer in one top, behind one AXI port. `test_two_cores.py` builds it."""

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer

from mmc_mpc import InputError, load_converter
from mmc_mpc.testbench import Plant, RegisterDriver, close_loop
from tests.transformers import UNEQUAL

CONVERTERS = {
    "left": load_converter("lab", {"modulator.f_ac": "20 kHz", "modulator.f_sw": "120 kHz"}),
    "right": load_converter("sst-lab", UNEQUAL | {"modulator.f_ac": "20 kHz", "modulator.f_sw": "120 kHz"}),
}
BASES = {"left": 0, "right": 0x8000}


async def begin(dut):
    dut.aresetn.value = 0
    for name in CONVERTERS:
        for port in ("fault", "adc_strobe", "adc_codes"):
            getattr(dut, f"{name}_{port}").value = 0
    dut.right_secondary_adc_codes.value = 0
    Clock(dut.aclk, 10, "ns", impl="gpi").start(start_high=False)
    await ClockCycles(dut.aclk, 3)
    dut.aresetn.value = 1
    plants = {name: Plant(converter) for name, converter in CONVERTERS.items()}
    for name, plant in plants.items():
        cocotb.start_soon(close_loop(dut, dut.aclk, plant, prefix=name))
    return plants.values()


async def connect(dut, name, at):
    return await RegisterDriver.connect(dut, dut.aclk, CONVERTERS[name], base=BASES[at])


@cocotb.test(timeout_time=100, timeout_unit="us")
async def each_driver_takes_only_its_own_core(dut):
    await begin(dut)
    for name, other in (("left", "right"), ("right", "left")):
        with pytest.raises(InputError):
            await connect(dut, name, other)
        assert await (await connect(dut, name, name)).get("cells") == CONVERTERS[name].circuit.cells_per_arm


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def both_run_and_one_trips_alone(dut):
    left_plant, right_plant = await begin(dut)
    left, right = [await connect(dut, name, name) for name in CONVERTERS]
    await Timer(5, "us")
    await left.set(power="1.6 kW")
    await right.set(power="500 W")
    for task in [cocotb.start_soon(core.command("start")) for core in (left, right)]:
        await task
    await Timer(200, "us")
    assert (await left.state(), await right.state()) == ("run", "run")
    assert await left.get("i_dc_mean") > 1 and await right.get("i_dc_mean") > 0.1
    assert not left_plant.values()["shoot_through"]

    right_plant.inject(fault="pin")
    await Timer(5, "us")
    assert (await right.trip()).cause == "fault_pin" and not int(dut.right_secondary_gate_insert.value)
    assert await left.trip() is None and int(dut.left_running.value)
