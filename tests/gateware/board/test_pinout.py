import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout
from gateware.board.skoll import SkollPlatform

ARTY = 'platform = "amaranth_boards.arty_a7:ArtyA7_100Platform"\n'
FREE = 'free = ["pmod_0", "pmod_1", "pmod_2", "pmod_3", "ck_io_0"]\n'


def pins_of(board="skoll", **settings):
    design = Design(load_converter("lab", {name.replace("__", "."): v for name, v in settings.items()}))
    return {pin.name: pin.package_pin for pin in Pinout(design, load_board(board)).pins}


@pytest.fixture
def board_file(tmp_path):
    def write(text):
        (tmp_path / "mine.toml").write_text(text)
        return tmp_path / "mine.toml"

    return write


def test_the_skoll_has_149_distinct_gpio_and_its_own_clock_reset_and_uart():
    platform = SkollPlatform()
    gpio = [pin for connector in platform.connectors.values() for _, pin in connector]
    assert len(set(gpio)) == len(gpio) == 149
    assert platform.default_clk_frequency == 100e6
    pins = pins_of()
    assert [pins[name] for name in ("clk", "reset_n", "uart_rx", "uart_tx")] == ["E11", "K22", "T21", "U22"]


@pytest.mark.parametrize(
    ("cells", "signals", "gates"), [(2, "pair", 16), (11, "pair", 88), (17, "single", 69)]
)
def test_every_bit_gets_its_own_pin_and_no_gate_a_configuration_pin(cells, signals, gates):
    pins = pins_of(circuit__cells_per_arm=cells, gates__signals=signals)
    assert len(set(pins.values())) == len(pins) == gates + 4 * cells + 3 + 10
    on_gates = {pin for name, pin in pins.items() if name.startswith("gate")}
    assert len(on_gates) == gates and not on_gates & set(load_board().no_gates)


def test_too_many_cells_are_refused_with_both_counts():
    with pytest.raises(InputError, match="needs 153 pins, and skoll has 149; use fewer cells"):
        pins_of(circuit__cells_per_arm=12)


def test_named_pins_are_kept_and_the_rest_come_from_the_free_ones(board_file):
    named = '[pins]\nfault = "pmod_0:1"\nreset = "D9"\ngate_pwm = "Z1"\nadc_sck = ["pmod_0:2", "Z2"]\n'
    pins = pins_of(board_file(ARTY + FREE + named))
    assert [pins[name] for name in ("clk", "fault", "reset", "adc_sck")] == ["E3", "G13", "D9", "B11"]
    assert pins["gate_insert[0]"] == "A11" and "reset_n" not in pins


def test_a_platform_may_be_a_python_file_beside_the_board_file(board_file):
    path = board_file('platform = "slow.py:Slow"\nfree = "p_4 p_5"\n')
    path.with_name("slow.py").write_text(
        "from gateware.board.skoll import SkollPlatform\nclass Slow(SkollPlatform):\n    default_rst = None\n"
    )
    assert not {"reset", "reset_n"} & pins_of(path).keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARTY + 'free = ["pmod_0"]', "needs 56 pins, and mine has 8"),
        (
            ARTY + FREE + 'no_gates = ["ck_io_0", "pmod_0"]',
            "needs 32 pins that may carry a gate, and mine has 24",
        ),
        (ARTY + 'free = ["pmod_9"]', "free: no pin is called 'pmod_9'.*pmod_0, pmod_1"),
        (ARTY + FREE + '[pins]\nfault = "A1]; exec"', "pins.fault: no pin is called"),
        (ARTY + FREE + '[pins]\nfault = "E3"', "E3 cannot be both clk and fault"),
        (ARTY + FREE + '[pins]\nadc_sdo = "A1 A2"', "needs 19 pins, and the list has 2"),
        (ARTY + FREE + '[pins]\nfaul = "A1"', "did you mean pins.fault"),
        (ARTY + FREE + "[pins]\nfault = 3", "pins.fault: write a pin"),
        (ARTY + FREE + '[pins]\nreset = "A1"\nreset_n = "A2"', "not both"),
        (ARTY + FREE + 'config_voltage = "5 V"', "config_voltage: use one of"),
        ('platform = "arty"', "platform: write it as"),
        ('platform = "absent.py:Board"', "cannot load"),
        ('platform = "amaranth_boards.arty_a7:Arty"', "it has .*ArtyA7_35Platform"),
        ('platform = "amaranth_boards.icebreaker:ICEBreakerPlatform"', "Vivado does not build"),
        ('platform = "amaranth_boards.genesys2:Genesys2Platform"', "pins.clk: .*differential"),
        ('platform = "amaranth_boards.arty_z7:ArtyZ720Platform"', "modulator.f_clk: .*is 125 MHz"),
    ],
)
def test_a_bad_board_file_is_refused_by_its_key(board_file, text, message):
    with pytest.raises(InputError, match=message):
        pins_of(board_file(text))


def test_a_gate_cannot_be_put_on_a_pin_that_is_barred_to_gates(board_file):
    text = ARTY + FREE + 'no_gates = ["pmod_0"]\n[pins]\ngate_enable = "pmod_0:1"'
    with pytest.raises(InputError, match="G13 is in no_gates"):
        pins_of(board_file(text), gates__signals="single")


def test_the_heartbeat_takes_a_spare_pin_and_a_board_with_none_does_without(board_file):
    roomy = pins_of(board_file(ARTY + FREE), circuit__cells_per_arm=2)
    spare = roomy.pop("heartbeat")
    used = [pin for name, pin in roomy.items() if name not in ("clk", "reset_n", "uart_rx", "uart_tx")]
    exact = pins_of(board_file(ARTY + f"free = {used}\n".replace("'", '"')), circuit__cells_per_arm=2)
    assert spare not in used and exact.keys() == roomy.keys()


def test_pins_and_standards_are_read_in_any_case(tmp_path):
    def pins(text):
        (path := tmp_path / "board.toml").write_text(ARTY + text)
        return Pinout(Design(load_converter("lab")), load_board(path)).pins

    clean = 'io_standard = "LVTTL"\nfree = ["pmod_0", "pmod_1", "pmod_2", "pmod_3", "ck_io_0"]\n'
    typed = 'IO_Standard = "lvttl"\nfree = "PMOD_0, PMOD_1, pmod_2, pmod_3, ck_io_0"\n'
    assert pins(typed + '[Pins]\nfault = "CK_IO_0:IO0"\nadc_sck = "u16"') == pins(
        clean + '[pins]\nfault = "ck_io_0:io0"\nadc_sck = "U16"'
    )
