"""The constraints, the Vivado script and the wiring table of a converter on a board."""

import csv
import io

from amaranth.lib.wiring import In

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity
from gateware.board.board_file import BoardFile
from gateware.board.ltc2320 import CHANNELS_PER_CHIP
from gateware.board.pinout import Pin, Pinout
from gateware.board.register_map import scope_signals
from gateware.board.top import HOST_PORTS, top_ports
from gateware.link.ports import return_ports, wired_cells, wired_channels
from gateware.protection.causes import channel_names
from gateware.supervision.contactors import contactor_ports
from gateware.switching.gate_outputs import all_gate_ports, inverts_its_pins

from .names import DEFAULT_NAMES, Names
from .templating import render


def refuse_shoot_through(design: Design) -> None:
    for side, table in zip(design.sides, ("modulator", "secondary.modulator"), strict=False):
        if side.timing.dead_time == 0 and design.converter.gates.signals != "single":
            raise InputError(
                f"{table}.dead_time: zero would short a cell at every edge on real switches; give the dead "
                'time that they need, or use gates.signals = "single" if the gate drivers add it'
            )


def core_constraints(design: Design, names: Names = DEFAULT_NAMES) -> str:
    period, gates = 1 / design.timing.f_clk, _gate_patterns(design)
    return render(
        "mmc_core.xdc", design=design, names=names, period=period, gates=gates, **_other_ports(design)
    )


def _other_ports(design: Design) -> dict[str, list[str]]:
    ports = contactor_ports(design)
    feedbacks = [name for name in ports if ports[name].flow == In]
    coils, returns = [name for name in ports if name not in feedbacks], return_ports(design)
    return {"feedbacks": feedbacks, "coils": coils, "returns": [f"{name}[*]" for name in returns]}


def _gate_patterns(design: Design) -> list[str]:
    return [name if member.shape == 1 else f"{name}[*]" for name, member in all_gate_ports(design).items()]


def board_files(
    design: Design, board: BoardFile, pinout: Pinout, names: Names = DEFAULT_NAMES
) -> dict[str, str]:
    """Everything but ``top.v``. None of it depends on the law."""
    gates, platform = all_gate_ports(design), pinout.platform
    pulls = dict.fromkeys(gates, "PULLUP" if inverts_its_pins(design) else "PULLDOWN")
    pulls |= {"fault": "PULLDOWN" if board.fault_active_low else "PULLUP", "adc_sdo": "PULLDOWN"}
    pulls |= {"uart_rx": "PULLUP", "reset_n": "PULLUP", "reset": "PULLDOWN"}
    pulls |= dict.fromkeys([*contactor_ports(design), *return_ports(design)], "PULLDOWN")
    device = platform.device.lower()
    separator = "" if platform.family == "series7" else "-"
    values = {
        "design": design,
        "names": names,
        "board": board,
        "frame": board.adc.frame(design),
        "period": 1 / design.timing.f_clk,
        "part": f"{device}{separator}{platform.package}-{platform.speed}",
        "has_config_bank": platform.family != "ultrascaleplus" and not device.startswith("xc7z"),
        "reset": pinout.reset,
        "emulated": pinout.emulated,
        "heartbeat": pinout.heartbeat,
        "gates": _gate_patterns(design),
        **_other_ports(design),
        "pins": pinout.pins,
        "pulls": pulls,
    }
    files = {names.own(name): render(name, **values) for name in ("top.xdc", "top.tcl")}
    return files | {names.own("pins.csv"): _pin_table(design, board, pinout, pulls)}


def _pin_table(design: Design, board: BoardFile, pinout: Pinout, pulls: dict[str, str]) -> str:
    text, ports = io.StringIO(), top_ports(design, pinout.reset)
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["port", "direction", "package_pin", "connector", "io_standard", "pull", "wire_to"])
    for pin in pinout.pins:
        direction = "in" if ports[pin.port].flow == In else "out"
        pull = pulls.get(pin.port, "").removeprefix("PULL").lower()
        place = [pin.package_pin, pin.connector, pin.io_standard]
        held = pinout.emulated and pin.port not in HOST_PORTS
        purpose = "nothing: the emulator holds it off" if held else _purpose(design, board, pin)
        table.writerow([pin.name, direction, *place, pull, purpose])
    return text.getvalue()


def _adc_input(design: Design, channel: int) -> tuple[int, int]:
    """Its chip and line. A secondary begins on a chip of its own, as the sides are isolated."""
    primary = len(channel_names(wired_cells(design.sides[0])))
    unused = -primary % CHANNELS_PER_CHIP if channel >= primary else 0
    return divmod(channel + unused, CHANNELS_PER_CHIP)


def _purpose(design: Design, board: BoardFile, pin: Pin) -> str:
    channels, bit = wired_channels(design), pin.bit or 0
    if pin.port == "adc_sdo":
        chip, line = _adc_input(design, bit)
        signal = scope_signals(design)[f"adc_{channels[bit]}"]
        full_scale = format_quantity(signal.scale, signal.unit, 6)
        return f"LTC2320 {chip + 1} SDO{line + 1}: {channels[bit]}; full scale is {full_scale}"
    side = design.sides[pin.port.startswith(SECONDARY)]
    cell = side.prefix + channel_names(side.cells)[bit - 4 * side.cells]
    alarms = "comparators" if design.converter.linked else "comparators and gate drivers"
    on = "low" if design.converter.gates.active_low else "high"
    return {
        "clk": f"{format_quantity(design.timing.f_clk, 'Hz', 9)} oscillator",
        "reset": "reset; active high",
        "reset_n": "reset; active low",
        "uart_rx": f"host's transmitter; {board.baud} baud",
        "uart_tx": "host's receiver",
        "fault": f"{alarms}; {'low' if board.fault_active_low else 'high'} or open trips",
        "running": "lamp or interlock; high while the gates switch",
        "tripped": "lamp or DC breaker; high until the trip is cleared",
        "heartbeat": "outside watchdog that disables the gate drivers; toggles while the clock runs",
        "contactor_precharge": "driver of the contactor behind the precharge resistor; high closes",
        "contactor_main": "driver of the main contactor; high closes",
        "contactor_closed": "auxiliary contact of the main contactor; high while it is closed",
        "adc_cnv": "CNV of every LTC2320",
        "adc_sck": "SCK of every LTC2320",
        "gate_insert": f"cell {cell}: switch in series with the capacitor; {on} is on",
        "gate_bypass": f"cell {cell}: switch across the terminals; {on} is on",
        "gate_pwm": f"cell {cell}: {on} inserts the capacitor",
        "link_tx": f"cell {cell}: transmitter of the fibre to its link_rx; high is light",
        "link_rx": f"cell {cell}: receiver of the fibre from its link_tx; high is light",
        "gate_enable": f"every gate driver{' of its side' * bool(design.secondary_cells)}; {on} enables",
    }[pin.port.removeprefix(SECONDARY)]
