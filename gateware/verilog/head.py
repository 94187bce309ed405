"""The head of `mmc_core.v`: its ports in groups, each explained, with the attributes that Vivado reads."""

import re
from collections.abc import Iterator

from amaranth import Shape
from amaranth.lib import wiring

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.quantities import format_quantity

from ..interfaces import MONITORED

CLOCK_TOLERANCE = 1e-3
_AXI = {
    "awaddr": "Address of a write, in bytes", "awvalid": "A write is offered", "awready": "It is taken",
    "wdata": "Data of a write", "wstrb": "Must be all ones", "wvalid": "The data is offered",
    "wready": "It is taken", "bresp": "OKAY, or SLVERR if the write was refused",
    "bvalid": "That response is offered", "bready": "It is taken",
    "araddr": "Address of a read, in bytes", "arvalid": "A read is offered", "arready": "It is taken",
    "rdata": "Data of a read", "rresp": "OKAY, or SLVERR if there is no such register",
    "rvalid": "That response is offered", "rready": "It is taken",
}  # fmt: skip
_MONITORS = {
    "v_dc": "Source voltage", "v_sigma": "Mean of the arms' sums", "v_delta": "Difference of the arms' sums",
    "v_sigma_ref": "Reference of v_sigma", "i_dc": "Source current", "i_ac": "AC current, rectified",
    "i_ac_ramped": "Reference of i_ac", "d_dc": "DC duty", "d_ac": "AC duty",
}  # fmt: skip
# Each group's ports, by their names without a side's prefix.
_GROUPS = {
    "Clock and reset": {"aclk": "{clock}, within 0.1%; the only clock", "aresetn": "Synchronous, active low"},
    "AXI4-Lite slave; registers.md has the map": {f"s_axi_{name}": text for name, text in _AXI.items()},
    "ADC": {
        "adc_start": "Pulse: convert every channel now",
        "adc_strobe": "Pulse, {delay} clocks later: the codes are valid",
        "adc_codes": "Signed 16 bits each. From bit 0: v_dc, i_dc, i_ac{cells}",
    },
    "Gates, active {level}. Bit arm * N + cell, with the arms AP, AN, BP, BN": {
        "gate_insert": "The switch in series with a cell's capacitor",
        "gate_bypass": "The switch across its terminals",
        "gate_pwm": "Inserts the cell; its driver must add the dead time",
        "gate_enable": "Enables the drivers; gate_pwm means nothing without it",
    },
    "Links; high is light. Bit arm * N + cell, with the arms AP, AN, BP, BN": {
        "link_tx": "To each cell's link_rx",
        "link_rx": "Asynchronous: from each cell's link_tx",
    },
    "Contactors, active high": {
        "contactor_precharge": "Closes the one behind the precharge resistor",
        "contactor_main": "Closes the main one",
        "contactor_closed": "Asynchronous: the main one's auxiliary contact",
    },
    "Protection and state": {
        "fault": "Asynchronous, active high. Every gate is off within 3 clocks",
        "running": "The gates are switching",
        "tripped": "A trip is latched",
        "out_of_reach": "The reference cannot be met",
        "limiting": "A duty is held back",
    },
    "Monitors, per unit; they may stay open": {
        f"monitor_{name}": f"{_MONITORS[name]}, {format}" for name, format in MONITORED.items()
    },
}


def with_readable_top(verilog: str, ports: wiring.Signature, design: Design) -> str:
    """``verilog`` with the ports of its module ``mmc_core`` declared in the head, and nowhere else."""
    head = re.search(r"(?:\(\*.*\*\)\n)*module mmc_core\([^;]*;\n", verilog)
    assert head
    end = verilog.index("endmodule\n", head.end())
    declared = rf"^(?:  \(\*.*\*\)\n)*  (?:input|output|wire) (?:\[\d+:0\] )?(?:{'|'.join(ports.members)});\n"
    body = re.sub(declared, "", verilog[head.end() : end], flags=re.MULTILINE)
    top = "\n".join(["module mmc_core (", *list(_port_lines(ports, design))[1:], ");"])
    return f"{verilog[: head.start()]}{top}\n  // All that follows is generated.\n{body}{verilog[end:]}"


def _port_lines(ports: wiring.Signature, design: Design) -> Iterator[str]:
    facts = {
        "clock": format_quantity(design.timing.f_clk, "Hz", 9),
        "cells": "" if design.converter.linked else ", then the cells of AP, AN, BP, BN",
        "delay": design.timing.sensor_delay,
        "level": "low" if design.converter.gates.active_low else "high",
    }
    remaining, column = dict(ports.members), max(map(len, ports.members)) + 1
    for title, texts in _GROUPS.items():
        if remaining.keys() & texts:
            yield from ("", f"  // {title.format(**facts)}")
        for prefix, own in ((prefix, own) for prefix in ("", SECONDARY) for own in texts):
            if (member := remaining.pop(name := prefix + own, None)) is None:
                continue
            yield from (
                f'  (* {key} = "{value}" *)' for key, value in _attributes(name, ports, design).items()
            )
            width = Shape.cast(member.shape).width
            bits = f"[{width - 1}:0]" if width > 1 else ""
            direction = "input " if member.flow == wiring.In else "output"
            text = "The secondary's " * bool(prefix) + (own if prefix else texts[own].format(**facts))
            yield f"  {direction} wire {bits:>8} {name + ',' * bool(remaining):<{column}} // {text}"
    assert not remaining, f"{list(remaining)} need a comment"


def _attributes(port: str, ports: wiring.Signature, design: Design) -> dict[str, str]:
    f_clk, interface, parameters = design.timing.f_clk, "", ""
    if port == "aclk":
        interface = "signal:clock:1.0 aclk CLK"
        # A PLL makes 99.999 MHz of 100. The bus names no frequency, and so takes that of its clock.
        frequency = f"FREQ_HZ {f_clk:.0f}, FREQ_TOLERANCE_HZ {CLOCK_TOLERANCE * f_clk:.0f}"
        parameters = f"ASSOCIATED_BUSIF s_axi, ASSOCIATED_RESET aresetn, {frequency}"
    elif port == "aresetn":
        interface, parameters = "signal:reset:1.0 aresetn RST", "POLARITY ACTIVE_LOW"
    elif port.startswith("s_axi_"):
        interface = f"interface:aximm:1.0 s_axi {port.removeprefix('s_axi_').upper()}"
        if port == "s_axi_awaddr":
            address = Shape.cast(ports.members[port].shape).width
            parameters = f"PROTOCOL AXI4LITE, ADDR_WIDTH {address}, DATA_WIDTH 32, HAS_PROT 0"
    given = {"X_INTERFACE_INFO": interface and f"xilinx.com:{interface}", "X_INTERFACE_PARAMETER": parameters}
    return {key: value for key, value in given.items() if value}
