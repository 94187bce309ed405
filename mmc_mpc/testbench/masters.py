"""One AXI master for each port, however many cores are behind it. Two would fight over its signals."""

import logging
from typing import Any

import cocotb
from cocotb.task import Task
from cocotb.triggers import Event
from cocotbext.axi import AxiLiteBus, AxiLiteMaster

# cocotb ends a master's tasks with the test that made it. The task beside each shows when that has happened.
_masters: dict[tuple[Any, str], tuple[AxiLiteMaster, Task[None]]] = {}


def master_of(dut: Any, prefix: str, clock: Any) -> AxiLiteMaster:
    if (dut, prefix) not in _masters or _masters[dut, prefix][1].done():
        logging.getLogger(f"cocotb.{dut._name}.{prefix}").setLevel(logging.WARNING)
        master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, prefix), clock)
        _masters[dut, prefix] = master, cocotb.start_soon(_until_the_test_ends())
    return _masters[dut, prefix][0]


async def _until_the_test_ends() -> None:
    await Event().wait()
