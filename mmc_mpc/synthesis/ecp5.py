"""Place and route on a Lattice ECP5, which stands in for the Kintex-7 because its tools are open."""

import json
from pathlib import Path

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from gateware.verilog.convert import to_verilog

from .tools import NEXTPNR, run_tool, run_yosys

DEVICE = ["--package", "CABGA381", "--speed", "8"]


class _Harness(wiring.Component):
    """Puts a register on every port of ``component``, behind two pins, so that all its paths are timed."""

    def __init__(self, component: wiring.Component) -> None:
        self._component = component
        super().__init__({"serial_in": In(1), "serial_out": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.component = component = self._component
        ports = list(component.signature.flatten(component))
        inputs, outputs = (
            Cat(value for _, member, value in ports if member.flow == flow) for flow in (In, Out)
        )
        driven, observed = Signal(len(inputs), reset_less=True), Signal(len(outputs), reset_less=True)
        m.d.sync += [driven.eq(Cat(self.serial_in, driven)), observed.eq(observed << 1 ^ outputs)]
        m.d.comb += [inputs.eq(driven), self.serial_out.eq(observed[-1])]
        return m


def routed_mhz(component: wiring.Component, f_clk: float, folder: Path, size: str = "45k") -> float:
    """The highest clock frequency after routing, when the router aims at ``f_clk``."""
    (folder / "harness.v").write_text(to_verilog(_Harness(component), "harness"), encoding="utf-8")
    run_yosys(["read_verilog harness.v", "synth_ecp5 -top harness -json harness.json"], folder)
    options = ["--freq", f"{f_clk / 1e6:g}", "--seed", "1", "--timing-allow-fail", "--report", "routed.json"]
    run_tool(NEXTPNR, [f"--{size}", *DEVICE, "--json", "harness.json", *options], folder)
    clocks = json.loads((folder / "routed.json").read_bytes())["fmax"].values()
    return float(min(clock["achieved"] for clock in clocks))
