import csv
import re

import pytest

import mmc_mpc
from gateware.board.board_file import load_board
from gateware.board.pinout import Pinout, emulated_pinout
from mmc_mpc.designs import load_design

CONTACTORS = {"contactors.r_precharge": 25, "contactors.delay": "1 ms"}


@pytest.mark.long
def test_every_output_but_the_uart_is_a_constant_at_its_off_level(tmp_path):
    settings = CONTACTORS | {"gates.active_low": True}
    mmc_mpc.export("lab", settings=settings, board="skoll", emulate=True, out=tmp_path)
    text = (tmp_path / "top.v").read_text("utf-8")
    top = re.search(r"^module top\b.*?^endmodule", text, re.M | re.S)[0]
    pins = list(csv.DictReader((tmp_path / "pins.csv").read_text().splitlines()))
    outputs = {pin["port"].partition("[")[0] for pin in pins if pin["direction"] == "out"} - {"uart_tx"}
    assert outputs >= {"gate_insert", "gate_bypass", "contactor_main", "contactor_precharge", "heartbeat"}
    for port in outputs:
        level = "16'hffff" if port.startswith("gate") else "1'h0"
        assert re.findall(rf"assign {port} = (.*);", top) == [level], port
    assert {pin["port"] for pin in pins if pin["direction"] == "in"} == {"clk", "reset_n", "uart_rx"}
    assert "EMULATED" in text.partition("\nmodule")[0]
    declared = set(re.findall(r"^\s*(?:input|output)\b(?: \[.*\])? (\w+);", top, re.M))
    constrained = re.findall(r"get_ports \{?([^}\]]*)", (tmp_path / "top.xdc").read_text())
    assert {name.partition("[")[0] for names in constrained for name in names.split()} == declared


def test_the_held_pins_are_those_of_the_real_build():
    design = load_design("mvdc")
    real, held = (set(pinout(design, load_board()).pins) for pinout in (Pinout, emulated_pinout))
    assert {pin.port for pin in real - held} == {"fault", "adc_sdo"}
    assert held < real


def test_a_design_with_too_many_wires_needs_only_usb():
    pins = emulated_pinout(load_design("sst"), load_board()).pins
    assert [pin.port for pin in pins] == ["clk", "reset_n", "uart_rx", "uart_tx"]


@pytest.mark.parametrize(
    "options, cause",
    [({}, "add --board"), ({"board": "skoll", "settings": {"circuit.l_arm": "20 nH"}}, r"circuit\.l_arm")],
)
def test_a_refusal_writes_nothing(tmp_path, options, cause):
    with pytest.raises(mmc_mpc.InputError, match=cause):
        mmc_mpc.export("lab", emulate=True, out=tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()
