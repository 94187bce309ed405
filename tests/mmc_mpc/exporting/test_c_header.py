import subprocess

import pytest

from controller_dsp.laws.base import Gain, OpenLoop
from gateware.bus.register_map import register_map
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.c_header import c_header

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]


@pytest.fixture
def evaluate(tmp_path, require_tool):
    def run(design, expressions, compiler="gcc", standard="c99"):
        (tmp_path / "mmc_core.h").write_text(c_header(design))
        (tmp_path / "main.c").write_text(
            '#include <math.h>\n#include <stdio.h>\n#include "mmc_core.h"\n#include "mmc_core.h"\n'
            "static uint32_t core[2048];\n#define BASE ((uintptr_t)core)\n"
            "#define AT(address) core[(address) / 4]\n"
            "#define WORD(name, value) (MMC_ENCODE(name, value, &word) ? (double)word : -1.0)\n"
            "int main(void) {\n uint32_t word = 0;\n (void)word;\n (void)core;\n"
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


THIS_BUILD = {"AT(0) = MMC_IDENTITY": 0x4D4D4331, "(AT(4) = MMC_BUILD_HASH) > 0": 1, "AT(12) = MMC_FORMAT": 3}


def test_mmc_write_sends_only_what_the_core_accepts(evaluate):
    def sent(address, word):
        return f"mmc_write(BASE, {address}, {word}u) ? 1 + (AT({address}) == {word}u) : 0"

    expected = {"mmc_connect(BASE)": 0, **THIS_BUILD, "mmc_connect(BASE) ? AT(MMC_ACTION_ADDR) : 0": 2}
    expected |= {sent("MMC_DEAD_TIME_ADDR", 20): 2, sent("MMC_V_DC_OFFSET_ADDR", 2**32 - 3): 2}
    expected |= {sent("MMC_CELL_GAIN_ADDR(3, 7)", 65535): 2, sent("MMC_CELL_OFFSET_ADDR(0, 0)", 5): 2}
    refused = [("MMC_DEAD_TIME_ADDR", 19), ("MMC_V_DC_OFFSET_ADDR", 32768), ("MMC_COMMAND_ADDR", 32)]
    refused += [("MMC_STATE_ADDR", 1), ("MMC_CELL_GAIN_ADDR(0, 8)", 1), ("MMC_CELL_GAIN_ADDR(0, 0)", 65536)]
    refused += [("MMC_CELL_VOLTAGE_ADDR(0, 0)", 1), ("MMC_IN_FORCE(MMC_KP_ADDR)", 1), ("0x1002", 1)]
    expected |= {sent(*write): 0 for write in refused}
    expected |= {"AT(MMC_STATE_ADDR) = MMC_STATE_ARMED": 1, sent("MMC_CELL_GAIN_ADDR(0, 0)", 7): 0}
    expected |= {"AT(MMC_CELL_GAIN_ADDR(0, 0))": 0, "AT(MMC_DEAD_TIME_ADDR)": 20}
    assert evaluate(load_design("mvdc"), expected) == list(expected.values())


def test_any_known_format_can_be_stopped_and_a_later_one_gets_no_write(evaluate):
    steps = [
        ("AT(0) = MMC_IDENTITY", 0x4D4D4331),
        ("mmc_block(BASE)", 0),
        ("AT(12)", 2),
        ("AT(MMC_ACTION_ADDR)", 0),
    ]
    steps += [("mmc_block(BASE)", 1), ("AT(MMC_ACTION_ADDR)", 1)]  # the STOP in memory now reads as format 2
    steps += [("AT(12) = 4", 4), ("mmc_stop(BASE)", 0), ("mmc_block(BASE)", 0), ("AT(12)", 4)]
    steps += [
        ("AT(MMC_TIME_HIGH_ADDR) = 2", 2),
        ("AT(MMC_TIME_LOW_ADDR) = 5", 5),
        ("mmc_time(BASE)", 2**33 + 5),
    ]
    expressions, expected = zip(*steps, strict=True)
    assert evaluate(load_design("mvdc"), expressions) == list(expected)
