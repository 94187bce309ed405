"""Finding the board among several ports. Each port here is a stand-in behind a file of the test's own."""

import pytest

from controller_dsp.errors import ToolError
from gateware.board.board_file import load_board
from mmc_mpc.host import discovery
from sim.board import SimulatedBoard


class Silent:
    def __init__(self, heard):
        self.send = heard.append

    def receive(self):
        return b""

    def now(self):
        return 0.0

    def close(self):
        pass


@pytest.fixture
def ports(tmp_path, monkeypatch, lab):
    """What each silent port was sent. Those named board… have a board."""
    heard = {}

    def opened(device, baud, share):
        name = device.removeprefix(f"{tmp_path}/")
        return (
            SimulatedBoard(lab, load_board())
            if name.startswith("board")
            else Silent(heard.setdefault(name, []))
        )

    for name in ("board0", "board1", "jtag0", "meter2"):
        (tmp_path / name).touch()
    monkeypatch.setattr(discovery, "SerialPort", opened)
    monkeypatch.setattr(discovery.list_ports, "comports", list)
    return heard


def test_only_the_ports_that_were_allowed_are_asked(ports, tmp_path):
    assert isinstance(discovery.open_port(f"{tmp_path}/*0", 3_000_000), SimulatedBoard)
    assert list(ports) == ["jtag0"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("{0}/board0, {0}/board1", "boards answer on .*board0 and .*board1"),
        ("{0}/j*", "No board answers on"),
        ("{0}/x*", "No serial port matches"),
    ],
)
def test_none_or_several_is_an_error(ports, tmp_path, names, message):
    with pytest.raises(ToolError, match=message):
        discovery.open_port(names.format(tmp_path), 3_000_000)
