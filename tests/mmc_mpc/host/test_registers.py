import numpy as np
import pytest

from controller_dsp.design import GATEWARE_FORMAT
from controller_dsp.errors import InputError, ToolError
from gateware.bus.register import Command
from mmc_mpc.host.registers import Registers


class Memory(dict):
    """A bus with the two methods of a memory-mapped port, which keeps its writes in order."""

    read = dict.__getitem__

    def __init__(self, words):
        super().__init__(words)
        self.writes, self.fails_at = [], None

    def write(self, address, word):
        if address == self.fails_at:
            raise ToolError("The cable is cut")
        self.writes.append((address, word))
        self[address] = word


DISCARD, COMMIT = (0x34, 2), (0x0C, 8)


@pytest.fixture
def bus(lab):
    return Memory({0x00: 0x4D4D4331, 0x04: lab.build_hash, 0x0C: GATEWARE_FORMAT, 0x10: 0, 0xE0: 0})


def test_values_are_written_as_words_and_then_committed(bus, lab):
    registers = Registers.of_core(bus, "lab")
    registers.set({"dead_time": "121 ns", "bp2_offset": np.float32(-100 / 32768), "external": True})
    assert bus.writes == [DISCARD, (0x60, 13), (0x1204, 0xFFFFFFFF), (0x40, 1), COMMIT]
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
    assert bus.writes == [DISCARD]


def test_another_device_is_refused(bus):
    bus[0x00] = 0
    with pytest.raises(ToolError, match="not mmc_core"):
        Registers.of_core(bus, "lab")


@pytest.mark.parametrize("state", [1, 2, 3, 4], ids=["armed", "soft start", "run", "stop"])
def test_no_write_is_sent_that_the_core_would_refuse(bus, state):
    registers = Registers.of_core(bus, "lab")
    bus[0x10] = state
    with pytest.raises(InputError, match="ap1_gain: can change only while the gates are off"):
        registers.set({"external": 1, "ap1_gain": 1})
    with pytest.raises(InputError, match="a bit that the core does not know"):
        registers.set({"external": 1}, then=Command(32))
    assert bus.writes == [DISCARD]


@pytest.mark.parametrize("again", [lambda r: r.set({"balancing": 0}), lambda r: r.command("commit")])
def test_what_a_failed_link_left_half_written_is_discarded_before_any_commit(bus, again):
    registers = Registers.of_core(bus, "lab")
    bus.fails_at = 0x44
    with pytest.raises(ToolError):
        registers.set({"external": 1, "compensator": 0})
    again(registers)
    assert bus.writes[1:3] == [(0x40, 1), DISCARD] and bus.writes[-1] == COMMIT


def test_the_time_is_read_whole_across_a_wrap_of_its_low_word(bus):
    registers, words = Registers.of_core(bus, "lab"), iter([0, 3, 1, 1, 9, 1])
    bus.read = lambda address: next(words)
    assert registers.time == pytest.approx((2**32 + 9) * 1e-8, abs=1e-9)
