import shutil
import struct
import zlib
from pathlib import Path

import pytest

from controller_dsp.laws.base import Gain, OpenLoop
from gateware.bus.register import Address
from gateware.bus.register_map import register_map
from gateware.loading.build import build_key
from gateware.loading.image import image
from gateware.loading.registers import fact_registers
from gateware.supervision.state_machine import State
from mmc_mpc.designs import load_design
from mmc_mpc.exporting.c_header import c_header


@pytest.fixture
def evaluate(tmp_path, run_c):
    def run(design, expressions, compiler="gcc", standard="c99"):
        (tmp_path / "mmc_core.h").write_text(c_header(design))
        source = (
            '#include <math.h>\n#include <stdio.h>\n#include "mmc_core.h"\n#include "mmc_core.h"\n'
            "static uint32_t core[2048];\n#define BASE ((uintptr_t)core)\n"
            "#define AT(address) core[(address) / 4]\n"
            "#define WORD(name, value) (MMC_ENCODE(name, value, &word) ? (double)word : -1.0)\n"
            "int main(void) {\n uint32_t word = 0;\n (void)word;\n (void)core;\n"
            + "".join(f' printf("%.17g\\n", (double)({expression}));\n' for expression in expressions)
            + " return 0;\n}\n"
        )
        return [float(line) for line in run_c(source, compiler, standard)]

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


LOAD = """
#include "mock_core.h"
#define MMC_READ mock_read
#define MMC_WRITE mock_write
#include "mmc_core.h"
static mock_core core;
int main(void) {
    const char *difference;
    %s
    difference = mmc_build_difference((uintptr_t)&core);
    printf("%%d\\n", (int)mmc_load((uintptr_t)&core));
    puts(difference ? difference : "nothing");
    return 0;
}
"""
LOADED, OTHER_BUILD, RUNNING, DAMAGED = range(4)


@pytest.fixture(scope="module")
def lab():
    return load_design("lab")


@pytest.fixture
def load(tmp_path, run_c):
    """Runs the header of ``design`` on a mock of ``build``. Gives its result, difference and writes."""
    shutil.copy(Path(__file__).with_name("mock_core.h"), tmp_path)

    def run(design, build, *, damaged_word=-1, **readings):
        (tmp_path / "mmc_core.h").write_text(c_header(design))
        registers = register_map(build)
        words = {r.address: r.reset for r in (*registers.values(), *fact_registers(build)) if r.constant}
        readings = {"build_hash": build.build_hash} | readings
        words |= {registers[name].address: word for name, word in readings.items()}
        fields = {f"words[{address // 4}]": f"{word}u" for address, word in words.items()}
        fields |= {"hash_address": Address.BUILD_HASH.value, "key_address": Address.LOAD_KEY.value}
        fields |= {"hash": f"{design.build_hash}u", "damaged_word": damaged_word}
        *writes, result, difference = run_c(LOAD % "".join(f"core.{k} = {v};" for k, v in fields.items()))
        return int(result), difference, [tuple(map(int, line.split())) for line in writes]

    return run


@pytest.mark.parametrize(("converter", "state"), [("lab", State.IDLE), ("sst-lab", State.FAULT)])
def test_a_load_is_the_key_and_then_alternating_words_that_end_in_their_crc(load, converter, state):
    design = load_design(converter)
    result, difference, (first, *rest) = load(design, design, state=state.value)
    assert (result, difference, first) == (LOADED, "nothing", (Address.LOAD_KEY, build_key(design)))
    addresses, words = zip(*rest, strict=True)
    assert set(addresses[::2]) == {Address.LOAD_EVEN} and set(addresses[1::2]) == {Address.LOAD_ODD}
    assert words[-1] == zlib.crc32(struct.pack(f"<{len(words) - 1}I", *words[:-1]))
    assert list(words) == image(design)


def test_another_converter_of_the_same_build_is_loaded(load, lab):
    other = load_design("lab", {"protection.i_dc_max": "30 A"})
    assert other.build_hash != lab.build_hash
    result, _, writes = load(other, lab)
    assert result == LOADED and [word for _, word in writes[1:]] == image(other) != image(lab)


@pytest.mark.parametrize("state", [state for state in State if state not in (State.IDLE, State.FAULT)])
def test_nothing_is_loaded_while_the_gates_run_or_are_armed(load, lab, state):
    assert load(lab, lab, state=state.value) == (RUNNING, "nothing", [])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"circuit.cells_per_arm": 3}, "circuit.cells_per_arm"),
        ({"modulator.dead_time": "300 ns"}, "modulator.dead_time"),
        ({"gates.active_low": True}, "gates.active_low"),
    ],
)
def test_another_build_gets_no_write_and_what_differs_is_named(load, lab, settings, named):
    assert load(lab, load_design("lab", settings)) == (OTHER_BUILD, named, [])


@pytest.mark.parametrize(
    ("readings", "named"),
    [
        ({"identity": 0}, "the release"),
        ({"gateware_format": 2}, "the release"),
        ({"build_key": 1}, "a frequency, in its last digits"),
    ],
)
def test_another_release_or_key_gets_no_write(load, lab, readings, named):
    assert load(lab, lab, **readings) == (OTHER_BUILD, named, [])


@pytest.mark.parametrize("place", [0, 0.5, 1])
def test_one_wrong_bit_is_reported_as_damage(load, lab, place):
    assert load(lab, lab, damaged_word=int(place * (len(image(lab)) - 1)))[0] == DAMAGED


def test_a_core_left_without_a_program_takes_a_load(load, lab):
    assert load(lab, lab, build_hash=0)[0] == LOADED
