import subprocess

import pytest

from controller_dsp.laws.base import Gain, OpenLoop
from gateware.register_map import register_map
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.c_header import c_header

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]


@pytest.fixture
def evaluate(tmp_path, require_tool):
    def run(design, expressions, compiler="gcc", standard="c99"):
        (tmp_path / "mmc_core.h").write_text(c_header(design))
        (tmp_path / "main.c").write_text(
            '#include <math.h>\n#include <stdio.h>\n#include "mmc_core.h"\n#include "mmc_core.h"\n'
            "#define WORD(name, value) (MMC_ENCODE(name, value, &word) ? (double)word : -1.0)\n"
            "int main(void) {\n uint32_t word = 0;\n (void)word;\n"
            + "".join(f' printf("%.17g\\n", (double)({expression}));\n' for expression in expressions)
            + " return 0;\n}\n"
        )
        command = [require_tool(compiler), f"-std={standard}", *STRICT, "main.c", "-o", "main"]
        subprocess.run(command, cwd=tmp_path, check=True)
        return [float(line) for line in subprocess.check_output([tmp_path / "main"]).split()]

    return run


@pytest.mark.parametrize(("compiler", "standard"), [("gcc", "c99"), ("g++", "c++11")])
def test_the_header_compiles_strictly_and_describes_every_register(evaluate, compiler, standard):
    design = load_design("mvdc")
    expected = {"MMC_IDENTITY": 0x4D4D4331, "MMC_BUILD_HASH": design.build_hash, "MMC_COMMAND_COMMIT": 8}
    expected |= {"MMC_STATE_RUN": 3, "MMC_CAUSE_WATCHDOG": 11, "MMC_CELL_GAIN_ADDR(2, 5)": 0x1400 + 4 * 133}
    for name, r in register_map(design).items():
        fields = {"ADDR(0, 0)" if r.table else "ADDR": r.address, "STEP": r.step}
        fields |= {"MIN": r.format.raw_min, "MAX": r.format.raw_max}
        expected |= {f"MMC_{name.upper()}_{field}": value for field, value in fields.items()}
    assert evaluate(design, expected, compiler, standard) == list(expected.values())


def test_the_encoder_rounds_times_up_and_refuses_what_does_not_fit(evaluate):
    volt = 1.6 * 6000 / 32768
    expected = {
        "WORD(DEAD_TIME, 201e-9)": 21,
        "WORD(DEAD_TIME, 280e-9)": 28,
        "WORD(DEAD_TIME, 190e-9)": -1,
        "WORD(V_DC_GAIN, 1.99997)": 65535,
        "WORD(V_DC_GAIN, 2.0)": -1,
        "WORD(V_DC_GAIN, -1e-9)": -1,
        "WORD(V_DC_GAIN, 1e300)": -1,
        "WORD(V_DC_GAIN, (double)NAN)": -1,
        f"WORD(V_DC_OFFSET, {-2.6 * volt})": 2**32 - 3,
        "MMC_DECODE(V_SIGMA, 0xFFFF0000u)": -6000,
        "MMC_DECODE(BUILD_HASH, 0xFFFF0000u)": 0xFFFF0000,
    }
    assert evaluate(load_design("mvdc"), expected) == list(expected.values())


def test_names_and_a_laws_own_text_cannot_leave_their_comments(evaluate):
    hostile = "*/ oops /* ??/\n#error ran\\"

    class Mine(OpenLoop):
        name = hostile

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.gains["k"] = Gain(1.0, "*/*", 1.0, hostile)

    assert evaluate(load_design("lab", {"name": hostile}, Mine), ["MMC_K_ADDR"]) == [0x200]
