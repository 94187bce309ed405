"""Yosys ships the 7-series block RAMs without behaviour. This gives them that of Xilinx's UG473."""

import re


def _behaviour(lanes):
    """A simple dual-port RAM of 512 words, each of ``lanes`` bytes with a parity bit, that reads first."""
    rows, bits = lanes * 16, lanes * 8
    address = f"[{lanes.bit_length() + 2} +: 9]"

    def joined(name, count):
        return "{" + ", ".join(f"{name}_{row:02X}" for row in reversed(range(count))) + "}"

    return f"""
    reg [{512 * bits - 1}:0] data = {joined("INIT", rows)};
    reg [{512 * lanes - 1}:0] parity = {joined("INITP", rows // 8)};
    reg [{bits + lanes - 1}:0] read = 0;
    wire [{bits - 1}:0] given = {{DIBDI, DIADI}};
    wire [{lanes - 1}:0] given_parity = {{DIPBDIP, DIPADIP}};
    wire [8:0] from = ADDRARDADDR{address}, to = ADDRBWRADDR{address};
    assign {{DOPBDOP, DOPADOP, DOBDO, DOADO}} = read;
    initial if (RAM_MODE != "SDP" || READ_WIDTH_A != {9 * lanes} || DOA_REG || DOB_REG)
        $fatal(1, "%m is in a mode that has no model");
    always @(posedge CLKARDCLK)
        if (ENARDEN) read <= {{parity[from * {lanes} +: {lanes}], data[from * {bits} +: {bits}]}};
    always @(posedge CLKBWRCLK)
        for (int lane = 0; lane < {lanes}; lane++)
            if (ENBWREN && WEBWE[lane]) begin
                data[to * {bits} + 8 * lane +: 8] <= given[8 * lane +: 8];
                parity[to * {lanes} + lane] <= given_parity[lane];
            end
    """


def with_behaviour(cell_library):
    for name, lanes in (("RAMB18E1", 4), ("RAMB36E1", 8)):
        end = re.search(rf"^module {name} .*?^(?=endmodule)", cell_library, re.S | re.M).end()
        cell_library = cell_library[:end] + _behaviour(lanes) + cell_library[end:]
    return cell_library
