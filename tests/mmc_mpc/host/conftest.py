import pytest

from gateware.board.board_file import load_board
from mmc_mpc.designs import load_design
from sim.board import SimulatedBoard


@pytest.fixture(scope="session")
def lab():
    return load_design("lab")


@pytest.fixture
def port(lab):
    """The serial port of a new simulated board."""
    simulation = SimulatedBoard(lab, load_board())
    yield simulation
    simulation.close()
