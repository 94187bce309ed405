"""Wires a plant to a core's ports in cocotb."""

from collections.abc import Mapping
from typing import Any

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, First, ReadOnly, RisingEdge

from .plant import Plant


async def close_loop(
    dut: Any, clock: Any, plant: Plant, *, names: Mapping[str, str] = {}, prefix: str = ""
) -> None:
    """Runs until the test ends, so give it to ``cocotb.start_soon``, once reset has taken effect.

    The gate ports drive the plant, and each ``adc_start`` gets its codes and ``adc_strobe`` after the file's
    ``sensors.delay``. It serves ``fault`` and any contactors and links too. ``names`` says what ``dut`` calls
    any of these, if not as the core does. ``clock`` must run at the file's ``f_clk``.

    Start one for each core of a design. With ``prefix="left"``, the ports that ``names`` leaves out are
    ``left_adc_start`` and so on.
    """
    timing, began = plant.design.timing, get_sim_time("sec") - plant.clock / plant.design.timing.f_clk

    linked = plant.design.converter.linked

    def port(name: str) -> Any:
        return getattr(dut, names.get(name, f"{prefix}_{name}" if prefix else name))

    def catch_up() -> None:
        if not linked:
            plant.advance(round((get_sim_time("sec") - began) * timing.f_clk) - plant.clock)

    def drive_inputs() -> None:
        for name, level in {"fault": plant.fault, **plant.feedback}.items():
            port(name).value = level

    async def deliver(codes: dict[str, int]) -> None:
        await ClockCycles(clock, timing.sensor_delay)
        for name, value in codes.items():
            port(name).value = value
        port("adc_strobe").value = 1
        await RisingEdge(clock)
        port("adc_strobe").value = 0

    async def convert() -> None:
        while True:
            await RisingEdge(port("adc_start"))
            catch_up()
            plant.set_coils(**{name: int(port(name).value) for name in plant.coil_ports})
            drive_inputs()
            if codes := plant.sample():
                cocotb.start_soon(deliver(codes))

    port("adc_strobe").value = 0
    drive_inputs()
    cocotb.start_soon(convert())
    gates = {name: port(name) for name in plant.gate_ports}
    while linked:  # the cells' Verilog must see every clock
        for name, value in plant.returned.items():
            port(name).value = value
        await FallingEdge(clock)
        plant.set_gates(**{name: int(signal.value) for name, signal in gates.items()})
        plant.advance(1)
    while True:
        await ReadOnly()
        catch_up()
        plant.set_gates(**{name: int(signal.value) for name, signal in gates.items()})
        await First(*(signal.value_change for signal in gates.values()))
