import pytest

from gateware.verilog.convert import core_verilog
from mmc_mpc.designs import load_design
from tests.cocotb.runner import run_bench

SMALL = {
    "circuit.cells_per_arm": 2,
    "modulator.f_ac": "20 kHz",
    "modulator.f_sw": "120 kHz",
    "circuit.l_dc": "10 uH",
}


@pytest.mark.long
def test_exported_core_with_links_passes_its_bench(tmp_path, require_tool):
    require_tool("iverilog")
    settings = SMALL | {"gates.signals": "link"}
    verilog = core_verilog(load_design("lab", settings))
    run_bench(
        "tests.cocotb.links_bench",
        verilog,
        "mmc_core",
        "icarus",
        tmp_path,
        converter="lab",
        settings=settings,
    )
