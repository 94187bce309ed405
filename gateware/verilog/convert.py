"""Writes components as Verilog-2005, with the clock, reset and port names that Vivado expects."""

import gc
import re
from importlib.metadata import version

from amaranth import ClockDomain, Module, Value
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from controller_dsp.design import Design
from controller_dsp.errors import ToolError

from ..cell.cell import CellBuild, MmcCell
from ..core import MmcCore
from ..ports import pass_on
from .head import with_readable_top
from .tidy import tidy


class _VivadoPorts(wiring.Component):
    """``component`` with a flat list of ports, and a clock and reset of its own."""

    def __init__(self, component: wiring.Component) -> None:
        self._component = component
        members, signals = {"aclk": In(1), "aresetn": In(1, init=1)}, {}
        for path, member, value in component.signature.flatten(component):
            name = "_".join(map(str, path))
            signals[name] = Value.cast(value)
            members[name] = member.flow(signals[name].shape())
        super().__init__(members)
        for name, signal in signals.items():
            setattr(self, name, signal)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        m.submodules.core = self._component
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        return m


def to_verilog(component: wiring.Component, name: str) -> str:
    """A module clocked by ``aclk``, with the synchronous active-low reset ``aresetn``."""
    return converted(_VivadoPorts(component), name)


class _ClockOnly(wiring.Component):
    """``component`` with the port ``clk``. It has no reset, and starts from its registers' first values."""

    def __init__(self, component: wiring.Component) -> None:
        self._component = component
        super().__init__({"clk": In(1), **component.signature.members})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(reset_less=True)
        m.submodules.cell = self._component
        m.d.comb += domain.clk.eq(self.clk)
        pass_on(m, self, self._component, self._component.signature.members)
        return m


def cell_verilog(build: CellBuild) -> str:
    """Without a header: the converter's name must not force a rebuild."""
    return converted(_ClockOnly(MmcCell(build)), "mmc_cell")


def converted(top: wiring.Component, name: str) -> str:
    """Through Yosys, with the ports that ``top`` has."""
    collecting = gc.isenabled()
    gc.disable()  # Amaranth makes millions of objects and frees few, so collecting doubles its time
    try:
        return tidy(verilog.convert(top, name=name, emit_src=False))
    except verilog.YosysError as error:
        raise ToolError(_in_one_line(str(error))) from None
    finally:
        if collecting:
            gc.enable()


def _in_one_line(output: str) -> str:
    """Yosys runs as WebAssembly, whose runtime fails with a traceback of its own."""
    if re.search("mmap failed|Cannot allocate memory|MemoryError", output):
        return (
            "Yosys cannot reserve its memory. It needs over 4 GB of address space, though it uses little of "
            "that; lift the limit with ulimit -v unlimited"
        )
    lines = [line.strip() for line in output.splitlines() if line.strip()] or ["no message"]
    return f"Yosys failed: {next((line for line in reversed(lines) if 'error' in line.lower()), lines[-1])}"


def plain_text(name: str) -> str:
    """A converter's name with nothing that could end a comment or start a command in Verilog, C or Tcl."""
    return re.sub(r"[^A-Za-z0-9 _.,:+=()-]", "_", name)


def core_verilog(design: Design) -> str:
    cells = " and ".join(str(side.cells) for side in design.sides)
    header = (
        f"// mmc_core for the converter '{plain_text(design.converter.name)}': {cells} cells per arm, "
        f"law '{plain_text(design.law.name)}', build {design.build_hash:08x}.\n"
        f"// Written by mmc-mpc export, version {version('mmc-mpc')}. Edit the converter file instead.\n"
    )
    top = _VivadoPorts(MmcCore(design))
    return header + with_readable_top(converted(top, "mmc_core"), top.signature, design)
