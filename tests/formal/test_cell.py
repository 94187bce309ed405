"""Proofs on the exported `mmc_cell.v`, at its pins. Every input is free, and so is its first state."""

import pytest
from amaranth import ClockDomain, Const, Instance, Module, Signal
from amaranth.back import rtlil
from amaranth.lib import wiring

from gateware.cell.cell import CellBuild, MmcCell, cell_ports
from gateware.cell.decoder import CommandDecoder
from gateware.verilog.convert import cell_verilog
from mmc_mpc.designs import load_design
from tests.formal.properties import claim, clocks_with, cover, history
from tests.formal.prover import planted, solved

pytestmark = pytest.mark.long
# Clocks until both gates are off, as docs/reference/link.md states them.
DARK, LIT, DRIVER_FAULT = 104, 17, 6
SCRIPT = """\
[options]
mode {mode}
depth {depth}
timeout 600
vcd off

[engines]
smtbmc --unroll yices

[script]
read_verilog mmc_cell.v
hierarchy -top mmc_cell
proc -norom
flatten
setattr -unset init mmc_cell/w:*
setattr -mod -unset top
read_rtlil properties.il
prep -flatten -top top
opt -full -keepdc

[files]
mmc_cell.v
properties.il
"""
BUILDS = {"lab": ("lab", {}), "mvdc, active low": ("mvdc", {"gates.active_low": True})}


def switching(m, pins, build):
    insert, bypass = (pins[name] ^ build.active_low for name in ("gate_insert", "gate_bypass"))
    started = history(m, Const(1), 1)[1]  # the pins' own registers may start as they like
    claim(m, "never both", ~(insert & bypass), when=started)
    for one, other in ((insert, bypass), (bypass, insert)):
        lately = history(m, other & started, build.dead_time)
        claim(m, "the dead time holds", ~one, when=lately[1:].any())
        cover(m, one & history(m, other & started, build.dead_time + 1)[-1])
    return build.dead_time + 4


def blocking(m, pins, build):
    off = (pins["gate_insert"] == build.active_low) & (pins["gate_bypass"] == build.active_low)
    line, was_on = pins["link_rx"], history(m, ~off, 1)[1]
    claim(m, "a dark line blocks", off, when=clocks_with(m, ~line, DARK) == DARK)
    claim(m, "a lit line blocks", off, when=clocks_with(m, line, LIT) == LIT)
    claim(m, "a driver's fault blocks", off, when=history(m, pins["driver_fault"], DRIVER_FAULT)[-1])
    cover(m, was_on & (clocks_with(m, line, LIT) == LIT))
    return DARK + 2


def check(directory, properties, name, mode):
    converter, settings = BUILDS[name]
    build = CellBuild.of(load_design(converter, settings | {"gates.signals": "link"}).sides[0])
    members = cell_ports(build)
    pins = {name: Signal(name=name) for name in members}
    m = Module()
    m.domains.sync = domain = ClockDomain(reset_less=True)
    ports = [("i" if members[name].flow == wiring.In else "o", name, pin) for name, pin in pins.items()]
    m.submodules.dut = Instance("mmc_cell", *ports, i_clk=domain.clk)
    depth = properties(m, pins, build)
    inputs = [domain.clk, *(pin for way, _, pin in ports if way == "i")]
    (directory / "mmc_cell.v").write_text(cell_verilog(build))
    (directory / "properties.il").write_text(rtlil.convert(m, ports=inputs))
    return solved(directory, SCRIPT.format(mode=mode, depth=depth))


@pytest.mark.parametrize(
    ("properties", "build"), [(switching, "lab"), (switching, "mvdc, active low"), (blocking, "lab")]
)
def test_holds_for_ever_whatever_arrives(tmp_path, properties, build):
    verdict = check(tmp_path, properties, build, "prove")
    assert verdict.status == "PASS", verdict.log


@pytest.mark.parametrize(("properties", "covers"), [(switching, 2), (blocking, 1)])
def test_what_is_proved_does_happen(tmp_path, properties, covers):
    verdict = check(tmp_path, properties, "lab", "cover")
    assert (verdict.status, verdict.covers_reached) == ("PASS", covers), verdict.log


@pytest.mark.parametrize(
    ("properties", "method", "right", "wrong", "broken"),
    [
        (
            switching,
            MmcCell.elaborate,
            "driver.conducting & ~driver.inserted",
            "driver.conducting",
            "never both",
        ),
        (switching, MmcCell.elaborate, "build.dead_time - 1", "build.dead_time - 2", "the dead time holds"),
        (blocking, CommandDecoder.elaborate, "blocks | self.halt", "self.halt", "a lit line blocks"),
        (
            blocking,
            CommandDecoder._failure,
            ">= RUNNING_TIMEOUT",
            ">= 2 * RUNNING_TIMEOUT",
            "a dark line blocks",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_planted_bug_is_found(tmp_path, properties, method, right, wrong, broken):
    with planted(method, right, wrong):
        verdict = check(tmp_path, properties, "lab", "bmc")
    assert verdict.status == "FAIL", verdict.log
    assert broken in verdict.broken
