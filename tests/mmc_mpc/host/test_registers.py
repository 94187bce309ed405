import numpy as np
import pytest

from controller_dsp.errors import InputError, ToolError
from mmc_mpc.host.registers import Registers


class Memory(dict):
    """A bus with the two methods of a memory-mapped port, which keeps its writes in order."""

    read, write = dict.__getitem__, dict.__setitem__


@pytest.fixture
def bus(lab):
    return Memory({0x00: 0x4D4D4331, 0x04: lab.build_hash})


def test_values_are_written_as_words_and_then_committed(bus, lab):
    registers = Registers.of_core(bus, "lab")
    registers.set({"dead_time": "121 ns", "bp2_offset": np.float32(-100 / 32768), "external": True})
    assert list(bus.items())[2:] == [(0x60, 13), (0x1204, 0xFFFFFFFF), (0x40, 1), (0x0C, 8)]
    assert registers["bp2_offset"] == -100 / 32768
    registers.command("stop")
    assert bus[0x0C] == 2


def test_a_value_past_its_format_is_refused_and_not_wrapped(bus, lab):
    registers = Registers.of_core(bus, "lab")
    for name, register in registers.described.items():
        if register.access != "read":
            for raw in (register.format.raw_max + 1, register.format.raw_min - 1):
                with pytest.raises(InputError, match=f"{name}: .* does not fit"):
                    registers.set({"compensator": 1, name: raw * register.step})
    assert len(bus) == 2


def test_another_device_is_refused(bus):
    bus[0x00] = 0
    with pytest.raises(ToolError, match="not mmc_core"):
        Registers.of_core(bus, "lab")
