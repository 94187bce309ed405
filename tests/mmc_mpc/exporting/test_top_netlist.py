"""What the constraints take for granted about the top, checked on Yosys's 7-series netlist."""

import json

import pytest

from gateware.board.board_file import load_board
from gateware.board.top import top_verilog
from mmc_mpc.designs import load_design
from mmc_mpc.synthesis import xilinx
from mmc_mpc.synthesis.area import total_area

pytestmark = pytest.mark.long
IN_IO_BLOCKS = ("gate_insert", "gate_bypass", "uart_tx", "adc_cnv", "adc_sck")


@pytest.fixture(scope="module")
def netlist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("top")
    xilinx.synthesise(top_verilog(load_design("lab"), load_board()), "top", folder)
    module = json.loads((folder / "netlist.json").read_bytes())["modules"]["top"]
    return module["ports"], module["cells"], xilinx.logic_delay_ns("top", folder)


def test_each_line_with_an_iob_constraint_has_a_register_to_itself(netlist):
    ports, cells, _ = netlist
    touching = {}
    for cell in cells.values():
        for pin, bits in cell["connections"].items():
            for bit in bits:
                touching.setdefault(bit, []).append((cell["type"][:2], pin))
    outputs = [bit for name in IN_IO_BLOCKS for bit in ports[name]["bits"]]
    assert len(set(outputs)) == 32 + 3
    assert all(touching[bit] == [("FD", "Q")] for bit in outputs)
    assert all(touching[bit] == [("FD", "D")] for bit in ports["adc_sdo"]["bits"])


def test_the_top_fits_the_xc7k70t_with_its_scope_in_block_ram(netlist):
    _, cells, logic_delay_ns = netlist
    area = total_area(cells)
    print(area, f"logic delay {logic_delay_ns} ns")
    assert area.lut < 41_000 / 2 and 8 <= area.bram < 135
    assert logic_delay_ns <= 5
