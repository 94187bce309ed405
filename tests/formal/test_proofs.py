"""Each property is proved, shown to be reachable, and shown to fail on a planted bug."""

import re

import pytest

from controller_dsp.converter import load_converter
from controller_dsp.design import Design
from gateware.axi_lite import AxiLiteSlave
from gateware.cell_swapper import CellSwapper
from gateware.gate_driver import GateDriver
from gateware.gate_outputs import GateOutputs
from gateware.protection import Protection
from gateware.register_file import RegisterFile
from gateware.supervisor import Supervisor
from tests.formal.properties import axi_protocol, floors, gate_timing, no_shoot_through, permutation, trip
from tests.formal.prover import check, planted

long = pytest.mark.long
PROPERTIES = (no_shoot_through, gate_timing, trip, permutation, axi_protocol)
# The law is cut free, so the cheapest stands for all but a synchronous one, which has more outputs.
ENHANCED = {"control.law": "enhanced"}
# Short times keep traces from power-up short.
SHORT = {"modulator.dead_time": "30 ns", "modulator.min_pulse": "40 ns"}
SINGLE = {"gates.signals": "single", "gates.active_low": True}
BUILDS = {
    "2 cells": ("lab", SHORT | {"circuit.cells_per_arm": 2}),
    # At this f_sw the swapper's stride is 2.
    "3 cells, single, active low": (
        "lab",
        SHORT | SINGLE | {"circuit.cells_per_arm": 3, "modulator.f_sw": 41.5e3},
    ),
    "lab": ("lab", ENHANCED),
    "mvdc": ("mvdc", ENHANCED),
    "64 cells": ("mvdc", {"circuit.cells_per_arm": 64}),
}
TRACE_CLOCKS = 32


def design_of(build):
    converter, settings = BUILDS[build]
    return Design(load_converter(converter, {"control.law": "open"} | settings))


@pytest.mark.parametrize(
    ("properties", "build"),
    [
        *((p, "2 cells") for p in PROPERTIES[:3]),
        *(pytest.param(p, "2 cells", marks=long) for p in PROPERTIES[3:]),
        *(pytest.param(p, build, marks=long) for build in list(BUILDS)[1:-1] for p in PROPERTIES),
        pytest.param(permutation, "64 cells", marks=long),
    ],
)
def test_holds_for_ever_for_any_input(tmp_path, properties, build):
    design = design_of(build)
    # Looking back over a whole pulse spares the induction a lemma about it.
    depth = 6 + (floors(design)[1] if properties is gate_timing else 0)
    verdict = check(tmp_path, design, properties, "prove", depth)
    assert verdict.status == "PASS", verdict.log


@long
@pytest.mark.parametrize(
    ("properties", "covers"),
    [(no_shoot_through, 3), (gate_timing, 5), (trip, 3), (permutation, 3), (axi_protocol, 3)],
)
def test_every_cover_is_reached_from_power_up(tmp_path, properties, covers):
    verdict = check(tmp_path, design_of("2 cells"), properties, "cover", TRACE_CLOCKS)
    assert (verdict.status, verdict.covers_reached) == ("PASS", covers), verdict.log


BUGS = {
    "bypass stays on": (
        no_shoot_through,
        GateOutputs,
        "self.conducting & ~self.inserted",
        "self.conducting",
        "never conduct",
    ),
    "dead time a clock short": (
        gate_timing,
        GateDriver,
        "~timing.dead_time_less_one",
        "~(timing.dead_time_less_one - 1)",
        "the dead time",
    ),
    "a stop cuts a pulse": (
        gate_timing,
        GateDriver,
        "(~self.enable & free)",
        "~self.enable",
        "cuts a pulse",
    ),
    "a write passes the floor": (
        gate_timing,
        RegisterFile,
        "_fits(bus.write_data, register.format)",
        "1",
        "the dead time|cuts a pulse",
    ),
    "fault pin a clock late": (
        trip,
        Protection,
        "danger.eq(fault | ",
        "danger.eq(",
        "within 3 clocks",
    ),
    "a trip clears itself": (
        trip,
        Supervisor,
        "self.clear & healthy",
        "healthy",
        "only CLEAR",
    ),
    "rotation overruns": (
        permutation,
        CellSwapper,
        "lower >= wraps_from",
        "lower > wraps_from",
        "in range|same carrier",
    ),
    "response ignores BREADY": (
        axi_protocol,
        AxiLiteSlave,
        "(axi.bvalid & axi.bready)",
        "axi.bvalid",
        "write response is held",
    ),
}


@long
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_breaks_the_claim_that_guards_against_it(tmp_path, monkeypatch, bug):
    monkeypatch.setattr("tests.formal.properties.lemma", lambda *args, **kwargs: None)  # one could fail first
    properties, block, right, wrong, claims = BUGS[bug]
    design = design_of("3 cells, single, active low" if properties is permutation else "2 cells")
    with planted(block.elaborate, right, wrong):
        verdict = check(tmp_path, design, properties, "bmc", TRACE_CLOCKS)
    assert verdict.status == "FAIL", verdict.log
    assert any(re.search(claims, claim) for claim in verdict.broken), verdict.log
