"""Designs with the same timing differ in their tuning, and not in the logic around the law."""

import pytest
from amaranth import Signal, Value
from amaranth.back import rtlil

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.measurement.block import Measurement
from gateware.protection.block import Protection
from gateware.switching.block import Switching
from gateware.timebase.reversal_shift import ReversalShift
from gateware.tuning import tuning_layout, tuning_of


def netlist(block):
    ports = (Value.cast(value) for _, _, value in block.signature.flatten(block))
    return rtlil.convert(block, ports=[port for port in ports if isinstance(port, Signal)], emit_src=False)


@pytest.mark.parametrize("block", [Measurement, Switching, Protection])
def test_another_law_and_other_ratings_give_the_same_netlist(block):
    other = {"control.law": "paper", "circuit.c_cell": "1 mF", "sensors.v_cell_range": "900 V"}
    first, second = (Design(load_converter("lab", settings)) for settings in ({}, other))
    assert tuning_layout(first.timing) == tuning_layout(second.timing)
    assert tuning_of(first).switching != tuning_of(second).switching
    assert tuning_of(first).measurement.balancer != tuning_of(second).measurement.balancer
    assert netlist(block(first)) == netlist(block(second))


def test_another_leakage_gives_the_same_shifter():
    rated = load_converter("sst-lab")
    halved = load_converter("sst-lab", {"transformer.l_leakage": rated.transformer.l_leakage / 2})
    first, second = (Design(converter).sides[1].timing for converter in (rated, halved))
    assert first.longest_shift > second.longest_shift
    texts = {netlist(ReversalShift(timing=t, common_cells=4)) for t in (first, second)}
    assert len(texts) == 1
