import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.verilog.convert import core_verilog
from tests.cocotb.runner import run_bench

long = pytest.mark.long
# An AC period of 1,000 clocks, so that the core can start and stop many times.
BRISK = {
    "circuit.cells_per_arm": 3,
    "circuit.l_dc": "200 uH",  # no plant answers the duties, and with this the limiter lets them pass
    "modulator.f_ac": "100 kHz",
    "modulator.f_sw": "250 kHz",
    "sensors.f_sample": "4 MHz",
    "control.law": "paper",
    "control.paper.f_sample": "750 kHz",
}
SINGLE = {"gates.signals": "single", "gates.active_low": True}


@pytest.mark.parametrize(
    ("simulator", "converter", "settings", "only"),
    [
        pytest.param("icarus", "lab", BRISK, "time_zero|fault_pin", id="icarus-briefly"),
        pytest.param("icarus", "lab", BRISK, None, id="icarus", marks=long),
        pytest.param("verilator", "lab", BRISK, None, id="verilator", marks=long),
        pytest.param("icarus", "lab", BRISK | SINGLE, None, id="icarus-single-active-low", marks=long),
        pytest.param("icarus", "mvdc", {}, "time_zero|back_pressure", id="icarus-mvdc", marks=long),
    ],
)
def test_exported_core_passes_its_bench(tmp_path, require_tool, simulator, converter, settings, only):
    require_tool("iverilog" if simulator == "icarus" else "make")
    verilog = core_verilog(Design(load_converter(converter, settings)))
    bench = "tests.cocotb.core_bench"
    run_bench(
        bench, verilog, "mmc_core", simulator, tmp_path, converter=converter, settings=settings, only=only
    )
