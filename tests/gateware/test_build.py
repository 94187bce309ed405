"""Designs that share a build key share their logic, so a load makes one into the other."""

import re

import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.loading.build import build_key
from gateware.verilog.convert import core_verilog

OTHER_PARTS = {
    "circuit.v_dc": 200,
    "circuit.power": 1000,
    "circuit.c_cell": "30 uF",
    "circuit.l_dc": "2 uH",
    "control.law": "paper",
    "control.balancing": False,
}


def logic(design):
    """The Verilog without comments and without what its registers and memories hold at first."""
    text = re.sub(r"(?m)^\s*(//|\(\* init ).*\n|^\s*\S+ ?\[\d+\] = \d+'.*\n", "", core_verilog(design))
    return re.sub(r"(?m)^(\s*reg .*) = .*;", r"\1;", text).splitlines()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes"),
    [("lab", OTHER_PARTS), ("sst-lab", {"circuit.v_dc": 200, "circuit.power": 1000, "circuit.l_dc": "2 uH"})],
)
def test_ratings_parts_and_the_law_change_only_initial_values(name, changes):
    one, other = Design(load_converter(name)), Design(load_converter(name, changes))
    assert one.build_hash != other.build_hash and build_key(one) == build_key(other)
    assert [(a, b) for a, b in zip(logic(one), logic(other), strict=True) if a != b] == []


@pytest.mark.parametrize(
    "change",
    [{"circuit.cells_per_arm": 5}, {"modulator.dead_time": "150 ns"}, {"gates.active_low": True}],
)
def test_cells_and_the_gates_belong_to_a_build(change):
    assert build_key(Design(load_converter("lab", change))) != build_key(Design(load_converter("lab")))
