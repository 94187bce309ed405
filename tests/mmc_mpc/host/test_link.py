"""The serial link, against the compiled board top."""

import os
import select
import threading
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller_dsp.errors import ToolError
from gateware.board.protocol import Operation, Reply, ReplyDecoder, request_frame
from mmc_mpc.host.board import Board
from mmc_mpc.host.link import Link

WATCHDOG = 0x9C  # takes any 32 bits, and does nothing until it is committed
seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
awkward_bytes = st.sampled_from([0x7E, 0x7D, 0x5E, 0x5D]) | st.integers(0, 255)
words = st.lists(awkward_bytes, min_size=4, max_size=4).map(
    lambda four: int.from_bytes(bytes(four), "little")
)


class Line:
    """A port whose traffic passes through two functions."""

    def __init__(self, port, sent=bytes, received=bytes):
        self._port, self._sent, self._received = port, sent, received
        self.now, self.wait = port.now, port.wait

    def send(self, data):
        self._port.send(self._sent(data))

    def receive(self):
        return self._received(self._port.receive())


@seeded
@given(words, st.lists(awkward_bytes, max_size=16).map(bytes))
def test_any_word_makes_the_round_trip_after_any_noise(port, word, noise):
    link = Link(port)
    port.send(noise)
    link.write(WATCHDOG, word)
    assert link.read(WATCHDOG) == word


def test_no_cut_and_no_flipped_bit_of_a_frame_writes_anything(port):
    frame, link = request_frame(9, Operation.WRITE, WATCHDOG, 0x7D01027E), Link(port)
    whole = int.from_bytes(frame, "little")
    flipped = [(whole ^ 1 << bit).to_bytes(len(frame), "little") for bit in range(8 * len(frame))]
    for damaged in [*(frame[:length] for length in range(len(frame))), *flipped]:
        port.send(damaged)
    port.wait(sum(map(len, flipped)) * 1.1 * 10 / 3e6)
    assert port.receive() == b""
    assert link.read(WATCHDOG) == 0
    port.send(frame)
    port.wait(1e-4)
    assert link.read(WATCHDOG) == 0x7D01027E


@seeded
@given(words.filter(bool), st.data())
def test_a_frame_with_a_byte_changed_lost_or_cut_off_writes_nothing(port, word, data):
    frame = request_frame(9, Operation.WRITE, WATCHDOG, word)
    at = data.draw(st.integers(0, len(frame) - 1))
    changed = bytes([frame[at] ^ data.draw(st.integers(1, 255))])
    port.send(frame[:at] + data.draw(st.sampled_from([b"", frame[at + 1 :], changed + frame[at + 1 :]])))
    assert Link(port).read(WATCHDOG) == 0


@pytest.mark.parametrize("direction", ["sent", "received"])
def test_the_link_asks_again_when_a_frame_is_damaged(port, direction):
    damage = iter([1])

    def damaged_once(data):
        return data[:-1] + bytes([data[-1] ^ 1, 0]) if len(data) > 1 and next(damage, 0) else data

    link = Link(Line(port, **{direction: damaged_once}))
    link.write(WATCHDOG, 1234)
    assert link.read(WATCHDOG) == 1234 and next(damage, None) is None


def test_the_answer_to_an_earlier_request_is_not_taken_for_this_one(port):
    port.send(request_frame(200, Operation.READ, 0x08, 0))
    port.wait(1e-4)
    assert Link(port).read(0x00) == int.from_bytes(b"MMC1", "big")


@pytest.mark.parametrize(
    ("address", "word"),
    [(0x0000, 1), (0x0060, 0), (0x0FFC, 0), (0x2004, 7), (0x2010, 0), (0x4004, 0), (0x8000, 0)],
    ids=[
        "read-only",
        "under the floor",
        "no register",
        "capture delay",
        "scope state",
        "hole",
        "scope memory",
    ],
)
def test_a_write_that_the_hardware_refuses_is_reported(port, address, word):
    with pytest.raises(ToolError, match=f"refused to write address {address:#06x}"):
        Link(port).write(address, word)


def test_a_block_read_is_refused_if_any_word_is_missing(port):
    assert Link(port).read_block(0x08, 1) == (4,)
    with pytest.raises(ToolError, match="refused to read"):
        Link(port).read_block(0x1000, 5)


def test_an_unknown_operation_is_refused(port):
    port.send(request_frame(5, 0x00, WATCHDOG, 1))
    port.wait(1e-4)
    assert ReplyDecoder().feed(port.receive()) == [Reply(5, (), refused=True)]
    assert Link(port).read(WATCHDOG) == 0


@pytest.mark.parametrize("heard", [b"", b"login: " * 200], ids=["silence", "babble"])
def test_a_device_that_is_no_board_ends_in_a_message(heard):
    device = SimpleNamespace(send=len, receive=lambda: heard, now=lambda: 0.0)
    with pytest.raises(ToolError, match="No answer from the board"):
        Link(device).read(0)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_pyserial_reaches_a_board_behind_a_terminal_device(port):
    far_end, device = os.openpty()
    finished = threading.Event()

    def serve():
        while not finished.is_set():
            if select.select([far_end], [], [], 0.01)[0]:
                port.send(os.read(far_end, 100))
                port.wait(1.5e-4)
                os.write(far_end, port.receive())

    server = threading.Thread(target=serve)
    server.start()
    try:
        with Board(os.ttyname(device), "lab") as board:
            board.set(dead_time="130 ns")
            assert board.get("dead_time") == pytest.approx(130e-9)
            with pytest.raises(ToolError, match="Cannot open"):
                Board(os.ttyname(device), "lab")
            finished.set()
            server.join()
            os.close(far_end)
            with pytest.raises(ToolError, match=r"Lost .*may still be running"):
                board.get("v_dc")
    finally:
        finished.set()
        server.join()
        os.close(device)
