"""Writes components as Verilog-2005, with the clock, reset and port names that Vivado expects."""

import re

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.back import verilog
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

from controller_dsp.design import Design

from .core import MmcCore


def to_verilog(component: wiring.Component, name: str) -> str:
    """A module clocked by ``aclk``, with the synchronous active-low reset ``aresetn``."""
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.core = component
    aclk, aresetn = Signal(), Signal(init=1)
    m.d.comb += [domain.clk.eq(aclk), domain.rst.eq(~aresetn)]
    ports = {"aclk": (aclk, PortDirection.Input), "aresetn": (aresetn, PortDirection.Input)}
    for path, member, value in component.signature.flatten(component):
        direction = PortDirection.Input if member.flow == wiring.In else PortDirection.Output
        ports["_".join(map(str, path))] = (Value.cast(value), direction)
    return str(verilog.convert(m, name=name, ports=ports, emit_src=False))


def plain_text(name: str) -> str:
    """A converter's name with nothing that could end a comment or start a command in Verilog, C or Tcl."""
    return re.sub(r"[^A-Za-z0-9 _.,:+=()-]", "_", name)


def core_verilog(design: Design) -> str:
    header = (
        f"// mmc_core for the converter '{plain_text(design.converter.name)}': {design.cells} cells per arm, "
        f"law '{plain_text(design.law.name)}', build {design.build_hash:08x}.\n"
        "// Written by mmc-mpc export. Edit the converter file, not this one.\n"
    )
    return header + to_verilog(MmcCore(design), "mmc_core")
