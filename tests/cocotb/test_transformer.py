import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.verilog.convert import core_verilog
from tests.cocotb.runner import run_bench
from tests.transformers import UNEQUAL


@pytest.mark.long
def test_exported_transformer_passes_its_bench(tmp_path, require_tool):
    require_tool("iverilog")
    settings = UNEQUAL | {"modulator.f_ac": "20 kHz", "modulator.f_sw": "120 kHz"}
    verilog = core_verilog(Design(load_converter("sst-lab", settings)))
    bench = "tests.cocotb.transformer_bench"
    run_bench(bench, verilog, "mmc_core", "icarus", tmp_path, converter="sst-lab", settings=settings)
