"""Each property is proved, shown to be reachable, and shown to fail on a planted bug."""

import re
from functools import cache

import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.bus.axi_lite import AxiLiteSlave
from gateware.bus.register_file import RegisterFile
from gateware.cell_swapper import CellSwapper
from gateware.gate_driver import GateDriver
from gateware.loading.loader import Loader
from gateware.protection.block import Protection
from gateware.protection.channels import ChannelCheck, _Comparisons
from gateware.supervision.block import Supervision
from gateware.supervision.contactors import Contactors
from gateware.supervision.joint import Joint
from gateware.supervision.state_machine import StateMachine
from gateware.switching.arc import Arc
from gateware.switching.gate_outputs import GateOutputs
from tests.formal.causes import every_cause
from tests.formal.contactors import contactor_order
from tests.formal.joint import joint_trip
from tests.formal.links import link_block
from tests.formal.loading import load_needs_rest, start_needs_program
from tests.formal.properties import (
    axi_protocol,
    enable_order,
    floors,
    gate_timing,
    no_shoot_through,
    permutation,
    trip,
)
from tests.formal.prover import Export, check, planted
from tests.transformers import UNEQUAL

pytestmark = pytest.mark.long
PROPERTIES = (no_shoot_through, gate_timing, trip, every_cause, permutation, axi_protocol)
LOADING = (load_needs_rest, start_needs_program)
# The law is cut free, so the cheapest stands for all but a synchronous one, which has more outputs.
ENHANCED = {"control.law": "enhanced"}
# Short times keep traces from power-up short.
SHORT = {"modulator.dead_time": "30 ns", "modulator.min_pulse": "40 ns"}
SINGLE = {"gates.signals": "single", "gates.active_low": True}
CONTACTORS = {"contactors.r_precharge": 20, "contactors.delay": "1 us"}
TRANSFORMER = SHORT | ENHANCED | UNEQUAL | {"secondary.cells_per_arm": 2}
BUILDS = {
    "2 cells": ("lab", SHORT | {"circuit.cells_per_arm": 2}),
    # At this f_sw the swapper's stride is 2.
    "3 cells, single, active low": (
        "lab",
        SHORT | SINGLE | {"circuit.cells_per_arm": 3, "modulator.f_sw": 41.5e3},
    ),
    "lab": ("lab", ENHANCED),
    "mvdc": ("mvdc", ENHANCED),
    "lab, single": ("lab", ENHANCED | {"gates.signals": "single"}),
    "transformer": ("sst-lab", TRANSFORMER | CONTACTORS),
    # A precharge would make its traces too long.
    "transformer, no contactors": ("sst-lab", TRANSFORMER),
    "contactors": ("lab", SHORT | CONTACTORS | {"circuit.cells_per_arm": 2}),
    "links": ("lab", {"circuit.cells_per_arm": 2, "gates.signals": "link"}),
    "64 cells": ("mvdc", {"circuit.cells_per_arm": 64}),
}
TRACE_CLOCKS = 36
ODD = "3 cells, single, active low"
# That a property applies to, if not "2 cells".
SMALLEST = {enable_order: ODD, joint_trip: "transformer, no contactors", contactor_order: "contactors"}
SMALLEST[link_block] = "links"


@cache
def design_of(build):
    """Kept, so that each planted bug need not compile the program again."""
    converter, settings = BUILDS[build]
    return Design(load_converter(converter, {"control.law": "open"} | settings))


@cache
def export_of(build):
    return Export(design_of(build))


@pytest.mark.parametrize(
    ("properties", "build"),
    [
        *((p, build) for build in ("2 cells", ODD, "lab", "mvdc") for p in PROPERTIES),
        *((enable_order, build) for build in (ODD, "lab, single")),
        *((p, "transformer") for p in (*PROPERTIES[:3], joint_trip)),
        *((p, build) for build in ("mvdc", ODD, "transformer") for p in LOADING),
        (contactor_order, "transformer"),
        (every_cause, "contactors"),
        (link_block, "links"),
        (permutation, "64 cells"),
    ],
)
def test_holds_for_ever_for_any_input(tmp_path, properties, build):
    export = export_of(build)
    # Looking back over a whole pulse, or a whole trip, spares the induction a lemma about it.
    depth = 6 + {gate_timing: floors(export.design)[1], every_cause: 4, link_block: 12}.get(properties, 0)
    verdict = check(tmp_path, export, properties, "prove", depth)
    assert verdict.status == "PASS", verdict.log


@pytest.mark.parametrize(
    ("properties", "covers"),
    [
        (no_shoot_through, 3),
        (gate_timing, 5),
        (trip, 3),
        (every_cause, 13),
        (permutation, 3),
        (enable_order, 2),
        (axi_protocol, 3),
        (joint_trip, 3),
        (contactor_order, 4),
        (link_block, 1),
        (load_needs_rest, 2),
        (start_needs_program, 2),
    ],
)
def test_every_cover_is_reached_from_power_up(tmp_path, properties, covers):
    verdict = check(
        tmp_path,
        export_of(SMALLEST.get(properties, "2 cells")),
        properties,
        "cover",
        TRACE_CLOCKS,
    )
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
        "(timing.dead_time_less_one,",
        "(timing.dead_time_less_one - 1,",
        "the dead time",
    ),
    "a stop cuts a pulse": (
        gate_timing,
        GateDriver,
        "(for_all(~self.enable) & free)",
        "for_all(~self.enable)",
        "cuts a pulse",
    ),
    "a write passes the floor": (
        gate_timing,
        RegisterFile._decode,
        "self._takes(written)",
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
        StateMachine,
        "self.clear & healthy",
        "healthy",
        "only CLEAR",
    ),
    "PWM lines fall with the enable": (
        enable_order,
        GateOutputs,
        "(enable | self.priming) & ~self.block & ~ResetSignal()",
        "1",
        "no PWM line moves",
    ),
    "rotation overruns": (
        permutation,
        CellSwapper,
        "lower >= wraps_from",
        "lower > wraps_from",
        "in range|same carrier",
    ),
    "an arc that does not wrap": (
        permutation,
        Arc,
        "behind[-1] | (ahead >= cells)",
        "behind[-1]",
        "its own carrier",
    ),
    "a load at any time": (
        load_needs_rest,
        RegisterFile._decode,
        '"load": self.stopped',
        '"load": 1',
        "while the gates run",
    ),
    "START ignores the loader": (
        start_needs_program,
        Supervision,
        " & self.programmed",
        "",
        "START is refused",
    ),
    "a reset forgets a load that was cut short": (
        start_needs_program,
        Loader,
        "Signal(ProgramState, reset_less=True)",
        "Signal(ProgramState)",
        "START is refused",
    ),
    "response ignores BREADY": (
        axi_protocol,
        AxiLiteSlave,
        "(axi.bvalid & axi.bready)",
        "axi.bvalid",
        "write response is held",
    ),
}
# The claim that each breaks, and where it is planted.
CAUSE_BUGS = {
    "i_dc": (_Comparisons.current, "Cat(code[-1],", "Cat(code[-1] & (name != 'i_dc'),"),
    "i_ac": (ChannelCheck.elaborate, "i_ac, limits.i_ac_max", "i_ac, limits.i_dc_max"),
    "a high cell": (ChannelCheck.elaborate, "wrong.any()", "wrong[:10].any()"),
    "a low cell": (Protection.elaborate, "Mux(mode.charged & ~law.bus_low,", "Mux(0,"),
    "a high source": (ChannelCheck.elaborate, "limits.v_dc_max)", "(limits.v_dc_max + 1)[:15])"),
    "a low source": (_Comparisons.voltages, "low = negative |", "low = (negative & -(name != 'v_dc')) |"),
    "a railed code": (_Comparisons._railed, "range(RAIL_BITS,", "range(RAIL_BITS - 1,"),
    "a stuck code": (ChannelCheck.elaborate, "self._stuck(m), 1,", "self._stuck(m), 2,"),
    "no sample": (
        Protection.elaborate,
        '"sample", self.adc.valid,',
        '"sample", self.adc.valid | mode.host_alive,',
    ),
    "a silent host": (
        Protection.elaborate,
        '"watchdog", mode.host_alive,',
        '"watchdog", mode.host_alive | self.adc.valid,',
    ),
    "a long soft start": (Protection.elaborate, "charging & overdue", "mode.charged & overdue"),
    "a sensor that lies": (
        Protection.elaborate,
        "Mux(mode.transferring &",
        "Mux(running &",
    ),
    "the block command": (Protection.elaborate, "fault | mode.block |", "fault |"),
}
BUGS |= {
    "a secondary that does not block the primary": (
        joint_trip,
        Joint,
        "Cat(side.danger for side in self.sides).any() |",
        "self.sides[0].danger |",
        "blocks both",
    ),
    "a main contactor that closes on any voltage": (
        contactor_order,
        Contactors,
        "rests & charged",
        "rests",
        "only on charged cells",
    ),
    "a start that does not wait for the contactors": (
        contactor_order,
        StateMachine,
        "m.Elif(self.connected)",
        "m.Elif(1)",
        "before its sequence ends",
    ),
    "a lost link that does not trip": (
        link_block,
        Protection,
        "mode.armed & self.connected",
        "0",
        "in trouble",
    ),
    "a saturating core that does not trip": (
        joint_trip,
        Joint,
        "m.Elif(saturating)",
        "m.Elif(0)",
        "trips the one",
    ),
}
BUGS = {
    name: (properties, getattr(place, "elaborate", place), *rest)
    for name, (properties, place, *rest) in BUGS.items()
}
BUGS |= {f"{name} is missed": (every_cause, *bug, f"^{name}$") for name, bug in CAUSE_BUGS.items()}


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_breaks_the_claim_that_guards_against_it(tmp_path, monkeypatch, bug):
    for module in ("properties", "causes", "loading"):  # a lemma could fail first
        monkeypatch.setattr(f"tests.formal.{module}.lemma", lambda *args, **kwargs: None)
    properties, method, right, wrong, claims = BUGS[bug]
    with planted(method, right, wrong):
        export = Export(design_of(ODD if properties is permutation else SMALLEST.get(properties, "2 cells")))
    verdict = check(tmp_path, export, properties, "bmc", TRACE_CLOCKS)
    assert verdict.status == "FAIL", verdict.log
    assert any(re.search(claims, claim) for claim in verdict.broken), verdict.log
