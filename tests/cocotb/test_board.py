import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.board.board_file import load_board
from gateware.board.top import top_verilog
from tests.cocotb.runner import run_bench

# An AC period of 3,333 clocks, so that the core starts soon.
BRISK = {
    "circuit.cells_per_arm": 2,
    "modulator.f_ac": "30 kHz",
    "modulator.f_sw": "250 kHz",
    "control.law": "open",
}


@pytest.mark.long
def test_the_board_top_passes_its_bench_on_icarus(tmp_path, require_tool):
    require_tool("iverilog")
    verilog = top_verilog(Design(load_converter("lab", BRISK)), load_board())
    run_bench("tests.cocotb.board_bench", verilog, "top", "icarus", tmp_path, converter="lab", settings=BRISK)
