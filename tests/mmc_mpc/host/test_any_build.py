"""Stopping a converter and reading its state, when the bitstream is not the file's."""

import os
import select
import threading

import pytest

from controller_dsp.errors import InputError, ToolError
from mmc_mpc.host.any_build import AnyBuild
from mmc_mpc.host.board import Board
from mmc_mpc.host.registers import Registers
from tests.released.interface import RELEASES, stored


class ReleasedCore:
    """A bus with the registers of format 1 and no others, on a core that has tripped."""

    def __init__(self, command_reads=0):
        places = [
            fact.split()[0]
            for name, fact in stored(RELEASES[0], "registers.json").items()
            if name.startswith("lab ")
        ]
        self.words = {int(place, 16): 0 for place in places if place.startswith("0x")}
        self.words |= {
            0x00: 0x4D4D4331,
            0x08: 4,
            0x0C: command_reads,
            0x10: 5,
            0x18: 4,
            0x1C: 8,
            0x20: 7,
            0x24: 1,
        }
        self.writes = []

    def read(self, address):
        return self.words[address]

    def write(self, address, word):
        self.writes.append((address, word))


def test_a_released_bitstream_can_be_read_and_stopped_but_gets_no_other_write():
    bus = ReleasedCore()
    core = AnyBuild(bus)
    assert (core.format, core.state, core.trip) == (1, "fault", ("cell_overvoltage", "an2", 2**32 + 7))
    core.stop()
    with pytest.raises(ToolError, match="no block command, so it ramps down"):
        core.block()
    with pytest.raises(InputError, match="another release: it has format 1"):
        Registers.of_core(bus, "lab")
    assert bus.writes == [(0x0C, 2), (0x0C, 2)]


def test_a_later_format_is_read_and_never_written():
    bus = ReleasedCore(command_reads=99)
    bus.words |= {0x10: 7, 0x18: 31}
    core = AnyBuild(bus)
    assert (core.state, core.trip.cause) == ("state 7", "cause 31")
    for act in (core.stop, core.block):
        with pytest.raises(ToolError, match=r"format 99.*nothing was written"):
            act()
    assert bus.writes == []


@pytest.fixture
def running(port):
    """The name of a terminal device, behind which `lab` runs."""
    board = Board(port, "lab")
    board.set(power="1 kW")
    board.start()
    (far_end, device), finished = os.openpty(), threading.Event()

    def serve():
        while not finished.is_set():
            if select.select([far_end], [], [], 0.01)[0]:
                port.send(os.read(far_end, 100))
                port.wait(1.5e-4)
                os.write(far_end, port.receive())

    server = threading.Thread(target=serve)
    server.start()
    yield os.ttyname(device)
    finished.set()
    server.join()
    os.close(far_end)
    os.close(device)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    ("edit", "command", "state"),
    [("circuit.c_cell=22uF", "stop", "idle"), ("circuit.c_cell=oops", "block", "blocked")],
)
def test_a_user_who_has_edited_the_file_can_still_see_the_state_and_stop(cli, running, edit, command, state):
    board = ("board", "--port", running, "--converter", "lab", "--set", edit)
    before = cli(*board, "status")
    assert before.status == 0 and " run" in before.out and before.err.startswith("warning: ")
    assert cli(*board, "get", "state").out == "state = 3\n"
    assert cli(*board, "set", "power=0").status == 2
    after = cli(*board, "run", command, "status")
    assert after.status == 0 and "gates off" in after.out and state in after.out
