"""The native code, built for Windows and macOS by the same functions that build it here."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sim.bench
import sim.engines
from controller_dsp.flatten import flatten
from gateware.board.board_file import load_board
from gateware.board.top import top_verilog
from gateware.verilog.convert import core_verilog
from mmc_mpc.designs import load_design
from sim import native_tape
from sim.bench import COLUMNS, Bench
from sim.compiler import NATIVE, build_library, build_verilated, cached_verilog, parameter_text
from sim.engines import harness_macros, model_text, rtl_text
from sim.hardware import hardware_parameters
from sim.scenario_reader import load_scenario
from sim.toolchain import Compiler, run_tool

pytestmark = pytest.mark.long
MINGW = "x86_64-w64-mingw32-g++-posix"
SMALL = {"circuit.cells_per_arm": 2, "circuit.l_dc": "20 uH", "control.law": "open"}


def libraries(compiler, design):
    """Every kind that a user's machine builds. None is optimised, which would take longer than the run."""
    texts = {
        name: (NATIVE / f"{name}.cpp").read_text(encoding="utf-8")
        for name in ("bench", "stepped", "deflate_rows")
    }
    texts["law"] = native_tape.source(flatten(design.sides[0].fixed_graph))
    built = {name: build_library(name, text, ["-O0"], compiler) for name, text in texts.items()}
    for name, verilog in (("rtl_core", core_verilog), ("board", lambda d: top_verilog(d, load_board()))):
        source = cached_verilog((name, design.build_hash), lambda verilog=verilog: verilog(design))
        harness, macros = NATIVE / f"{name}.cpp", harness_macros(design)
        built[name] = build_verilated(source, harness, macros, compiler, optimisation="-O0")
    return built


def test_the_windows_build_runs_under_wine_as_this_one_does(tmp_path, monkeypatch, require_tool):
    compiler, design = Compiler((require_tool(MINGW),), "Windows"), load_design("lab", SMALL)
    built = libraries(compiler, design)
    run_tool(
        [MINGW, "-std=c++17", "-static", Path(__file__).with_name("host.cpp"), "-o", "host.exe"], tmp_path
    )

    texts = []
    monkeypatch.setattr(
        sim.bench, "parameter_text", lambda values: texts.append(parameter_text(values)) or texts[-1]
    )
    scenario = load_scenario({"start": "precharged", "plant": {"c_cell_spread": 0.1}}, design.converter)
    with Bench(design, "fixed", hardware_parameters(design, scenario), row_clocks=100) as bench:
        bench.start()
        bench.run_to(40_000)
        expected = bench.take("rows").reshape(-1, len(COLUMNS))
    assert (
        np.ptp(expected[:, COLUMNS.index("v_sigma")]) > 1e-6 * 5
    )  # the soft start has raised the cells by 5 V

    (tmp_path / "bench.txt").write_bytes(texts[0])
    (tmp_path / "model.txt").write_bytes(model_text(design, fixed=True))
    (tmp_path / "rtl.txt").write_bytes(rtl_text(design))
    steps = map(str, (bench.registers["command"].address, -bench.origin * 3 // 4, 40_000))
    command = [require_tool("wine"), "host.exe", built["bench"], "-", *steps]
    environment = os.environ | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"}
    for engine, library in (("model", "-"), ("rtl", built["rtl_core"])):
        command[3] = library
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=300)
        rows = np.fromfile(tmp_path / f"{engine}.rows").reshape(-1, len(COLUMNS))
        np.testing.assert_allclose(rows, expected, rtol=1e-6, atol=1e-12)


def test_the_macos_build_links():
    if not os.environ.get("CI"):
        pytest.importorskip("ziglang")
    compiler = Compiler((sys.executable, "-m", "ziglang", "c++", "-target", "aarch64-macos"), "Darwin")
    for library in libraries(compiler, load_design("lab", SMALL)).values():
        assert library.read_bytes()[:16] == bytes.fromhex(
            "cffaedfe 0c000001 00000000 06000000"
        )  # an arm64 dylib
