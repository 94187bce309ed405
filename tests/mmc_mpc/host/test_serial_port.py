"""A real serial port: a pseudo-terminal, with a stand-in for the board at its far end."""

import os
import re
import select
import struct
import threading
import zlib
from contextlib import closing, suppress

import pytest
import serial

from controller_dsp.design import GATEWARE_FORMAT
from controller_dsp.errors import ToolError
from gateware.board.protocol import REQUEST, Operation
from gateware.bus.register import Action, Address, Command
from gateware.bus.register_map import IDENTITY
from gateware.supervision.state_machine import State
from mmc_mpc.host import link as link_module
from mmc_mpc.host.link import Link
from mmc_mpc.host.serial_port import SerialPort

termios = pytest.importorskip("termios")
BAUD = 3_000_000
FEED = (Operation.WRITE, Address.COMMAND, Command.FEED.value)


class RunningBoard:
    def __init__(self):
        self.words = {Address.IDENTITY: IDENTITY, Address.GATEWARE_FORMAT: GATEWARE_FORMAT}
        self.words[Address.STATE] = State.RUN.value
        self.requests, self.answers = [], lambda request: True
        self._far_end, self._device = os.openpty()
        self.name, self._closed = os.ttyname(self._device), threading.Event()
        self._server = threading.Thread(target=self._serve)
        self._server.start()

    def close(self):
        self._closed.set()
        self._server.join()
        os.close(self._far_end)
        os.close(self._device)

    def _serve(self):
        pending = b""
        while not self._closed.is_set():
            if select.select([self._far_end], [], [], 0.01)[0]:
                pending += os.read(self._far_end, 1000)
            while frame := re.search(rb"~((?:[^~}]|}.){12})", pending, re.DOTALL):
                pending = pending[frame.end() :]
                body = frame[1].replace(b"}^", b"~").replace(b"}]", b"}")
                self._perform(*REQUEST.unpack(body[: REQUEST.size]))

    def _perform(self, tag, *request):
        self.requests.append(request := tuple(request))
        if request == (Operation.WRITE, Address.ACTION, Action.BLOCK.value):
            self.words[Address.STATE] = State.FAULT.value
        if request == (Operation.WRITE, Address.COMMAND, Command.STOP.value):
            self.words[Address.STATE] = State.IDLE.value
        if self.answers(request):
            word = struct.pack("<I", self.words.get(request[1], 0)) * (request[0] == Operation.READ)
            body = bytes([tag]) + word + b"\0"
            body += struct.pack("<I", zlib.crc32(body))
            os.write(self._far_end, b"~" + body.replace(b"}", b"}]").replace(b"~", b"}^") + b"~")


@pytest.fixture
def board():
    with closing(RunningBoard()) as running:
        yield running


@pytest.fixture
def holder(board):
    """Another program's hold on the port."""
    with closing(SerialPort(board.name, BAUD)) as port:
        yield port


@pytest.mark.parametrize(("command", "state"), [("block", State.FAULT), ("stop", State.IDLE)])
def test_the_gates_go_off_while_another_program_has_the_port(cli, board, holder, command, state):
    result = cli("board", "--port", board.name, command)
    assert result.status == 0 and "gates off" in result.out
    assert Link(holder).read(Address.STATE) == state.value


def test_a_block_gets_through_while_the_other_program_asks_without_pause(cli, board, holder):
    finished = threading.Event()

    def poll():
        link = Link(holder)
        while not finished.is_set():
            with suppress(ToolError):
                link.read(Address.CELLS)

    (other := threading.Thread(target=poll)).start()
    try:
        result = cli("board", "--port", board.name, "block")
    finally:
        finished.set()
        other.join()
    assert board.words[Address.STATE] == State.FAULT.value
    assert "gates off;" in result.out if result.status == 0 else "reset button" in result.err


def test_a_block_that_gets_no_answer_is_still_sent_and_claims_nothing(cli, board, holder, monkeypatch):
    monkeypatch.setattr(link_module, "SILENCE", 0.01)
    board.answers = lambda request: False
    result = cli("board", "--port", board.name, "block")
    assert (result.status, result.out) == (1, "") and re.search("not confirmed.*reset button", result.err)
    assert board.words[Address.STATE] == State.FAULT.value


def test_any_other_command_leaves_a_held_port_alone(cli, board, holder):
    result = cli("board", "--port", board.name, "--converter", "lab", "start")
    assert result.status == 1 and "another program has it" in result.err
    assert board.requests == []


def test_a_port_that_cannot_be_opened_names_the_reset_button(cli, tmp_path):
    result = cli("board", "--port", str(tmp_path / "unplugged"), "block")
    assert result.status == 1 and re.search("Cannot open.*reset button", result.err)


def test_a_port_that_refuses_its_settings_gives_a_message(board, monkeypatch):
    def refuse(*_):
        raise termios.error(22, "Invalid argument")

    monkeypatch.setattr(serial.serialposix.termios, "tcsetattr", refuse)
    with pytest.raises(ToolError, match=r"Cannot open .*Invalid argument"):
        SerialPort(board.name, BAUD)


def test_the_watchdog_is_fed_while_an_answer_is_missing(board, holder, monkeypatch):
    monkeypatch.setattr(link_module, "SILENCE", 30)  # so that only a feed can end the wait
    read = (Operation.READ, Address.IDENTITY, 0)
    board.answers = lambda request: request != read or board.requests.count(read) > 1
    link = Link(holder)
    link.keep_alive(0.05, *FEED[1:])
    assert link.read(Address.IDENTITY) == IDENTITY
    assert board.requests[:3] == [FEED, read, FEED]
