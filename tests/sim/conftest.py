import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.run import run
from sim.scenario_reader import load_scenario


@pytest.fixture
def play():
    """Runs a scenario, by default on the fixed engine, which `test_equivalence.py` holds to the Verilog."""

    def play(converter, scenario, settings=None, engine="fixed", **options):
        converter = load_converter(converter, settings)
        return run(Design(converter), load_scenario(scenario, converter), engine, **options)

    return play
