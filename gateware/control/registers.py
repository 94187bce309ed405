"""A law's references, gains and readings."""

from collections.abc import Iterator
from dataclasses import replace

from controller_dsp.laws.base import Gain
from controller_dsp.number_format import FLAG
from controller_dsp.port_formats import CALIBRATION_GAIN, CODE, D_AC, D_DC, FAST_CHANNELS, MEASUREMENT
from controller_dsp.side_design import SideDesign
from controller_dsp.skeleton.side_graph import gain_port

from ..bus.register import Register, count, unit_and_range
from ..interfaces import MONITORED
from ..measurement.averager import mean_scale
from ..measurement.registers import GAIN_DOC, MEAN_DOC, OFFSET_DOC
from .readout import LIMITED_BITS

GAINS_ADDRESS = 0x200
MAX_GAINS = 64
AVERAGED = dict.fromkeys(("v_dc", "v_sigma", "v_delta", "i_dc", "i_ac"), MEASUREMENT)
AVERAGED |= {"d_dc": D_DC, "d_ac": D_AC}
# Of a terminal's settings.
ADDRESSES = {
    "i_ac_ref": 0x4C,
    "power_ref": 0x68,
    "voltage_mode": 0x6C,
    "v_dc_ref": 0x70,
    "i_magnetising_max": 0xAC,
}


def control_registers(design: SideDesign, *, fixed: bool = True) -> Iterator[Register]:
    """With ``fixed=False``, as the float engine has them."""
    yield from _references(design, fixed)
    for index, name in enumerate(FAST_CHANNELS):
        yield Register(
            f"{name}_offset",
            0xC0 + 8 * index,
            "staged",
            CODE,
            OFFSET_DOC,
            *unit_and_range(design.converter, name),
        )
        yield Register(f"{name}_gain", 0xC4 + 8 * index, "staged", CALIBRATION_GAIN, GAIN_DOC, default=1)
    yield from _readings(design)


def _references(design: SideDesign, fixed: bool) -> Iterator[Register]:
    inputs = (design.fixed_graph if fixed else design.float_graph).inputs

    def setting(name: str, address: int, gain: Gain, *, loaded: bool = False) -> Register:
        port = inputs[name]
        register = Register(name, address, "staged", port.format, gain.doc, gain.unit, gain.base, gain.value)
        has_ceiling = port.floating and address < GAINS_ADDRESS
        return replace(
            register, on_load="loaded" if loaded or port.floating else "default", has_ceiling=has_ceiling
        )

    yield setting("compensator", 0x44, Gain(1, "", 1, "Circulating-energy compensator on"))
    doc, is_open = "1: use d_dc_set and d_ac_set; 0: use the law", design.law.name == "open"
    yield setting("external", 0x40, Gain(is_open, "", 1, doc), loaded=True)
    yield setting("d_dc_set", 0x50, Gain(1, "", 1, "d_dc in external mode"))
    yield setting("d_ac_set", 0x54, Gain(0, "", 1, "Magnitude of d_ac in external mode"))
    yield from (setting(name, ADDRESSES[name], own.gain) for name, own in design.terminal.settings.items())
    if level := design.terminal.settings.get("i_magnetising_max"):
        doc = "Over the last AC period, referred to the primary"
        yield Register("i_magnetising_mean", 0x13C, "read", MEASUREMENT, doc, "A", level.gain.base)
    if "overloaded" in design.terminal.sends:
        yield Register("black_start", 0x140, "read", FLAG, "1: in voltage mode, the bus is not up yet")
        yield Register(
            "overloaded", 0x144, "read", FLAG, "1: a load has pulled the bus down, and it is not back"
        )
    gains = [*design.law.gains.values(), *[Gain(0, "", 1, "Spare")] * design.gain_count]
    for index in range(design.gain_count):
        yield setting(gain_port(index), GAINS_ADDRESS + 4 * index, gains[index])


def _readings(design: SideDesign) -> Iterator[Register]:
    yield Register("out_of_reach", 0x2C, "read", FLAG, "1: the duties have no room for the reference")
    yield Register("limiting", 0x38, "read", FLAG, "1: the limiter holds a duty back")
    doc = "For how long it has, since START"
    yield Register("limited_time", 0x3C, "read", count(LIMITED_BITS), doc, "s", design.timing.t_tick)
    bases = {"v": ("V", design.circuit.v_dc), "i": ("A", design.circuit.i_base), "d": ("", 1.0)}
    docs = {
        "v_dc": "Source voltage, filtered",
        "v_sigma": "Mean of the four arm sums",
        "v_delta": "Half of AP and BN's mean sum less AN and BP's",
        "v_sigma_ref": "Reference of v_sigma",
        "i_dc": "Source current",
        "i_ac": "Load current, rectified",
        "d_dc": "The duty in use",
        "d_ac": "The duty in use, as a magnitude",
    }
    for index, (name, doc) in enumerate(docs.items()):
        yield Register(name, 0x100 + 4 * index, "read", MONITORED[name], doc, *bases[name[0]])
    scale = mean_scale(design.timing.period_ticks)
    for index, (name, format) in enumerate(AVERAGED.items()):
        unit, base = bases[name[0]]
        yield Register(f"{name}_mean", 0x120 + 4 * index, "read", format, MEAN_DOC, unit, base * scale)
