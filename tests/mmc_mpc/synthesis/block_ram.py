"""Yosys ships the 7-series block RAMs without behaviour. This gives them that of Xilinx's UG473."""

import re


def _behaviour(lanes):
    """A simple dual-port RAM of 512 words, each of ``lanes`` bytes with a parity bit, that reads first.

    Or port A alone, with twice the words at half the width.
    """
    rows, bits, half = lanes * 16, lanes * 8, lanes // 2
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
    wire [9:0] at = ADDRARDADDR[{lanes.bit_length() + 1} +: 10];
    localparam BOTH = RAM_MODE == "SDP" && READ_WIDTH_A == {9 * lanes};
    localparam ALONE = RAM_MODE == "TDP" && READ_WIDTH_A == {9 * half} && WRITE_WIDTH_A == {9 * half}
        && !READ_WIDTH_B && !WRITE_WIDTH_B && WRITE_MODE_A == "READ_FIRST";
    assign {{DOPBDOP, DOPADOP, DOBDO, DOADO}} = read;
    initial if (!(BOTH || ALONE) || DOA_REG || DOB_REG) $fatal(1, "%m is in a mode that has no model");
    always @(posedge CLKARDCLK)
        if (ENARDEN && BOTH) read <= {{parity[from * {lanes} +: {lanes}], data[from * {bits} +: {bits}]}};
        else if (ENARDEN) begin
            read[0 +: {8 * half}] <= data[at * {8 * half} +: {8 * half}];
            read[{bits} +: {half}] <= parity[at * {half} +: {half}];
            for (int lane = 0; lane < {half}; lane++)
                if (WEA[lane]) begin
                    data[at * {8 * half} + 8 * lane +: 8] <= DIADI[8 * lane +: 8];
                    parity[at * {half} + lane] <= DIPADIP[lane];
                end
        end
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
