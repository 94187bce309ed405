"""The emulator's units and binary points."""

import math
from dataclasses import dataclass
from typing import Self

from amaranth import Module, Signal, Value, signed

from controller_dsp.design import Design
from controller_dsp.number_format import frac_for
from controller_dsp.program.instruction_set import NARROW, WIDE
from controller_dsp.side_design import SideDesign

VOLTAGE_BITS, VOLTAGE_FRAC = 16, 14  # of a cell, as a part of its sensor's range
FINE = WIDE - 1  # bits of a current or a voltage where NARROW is too coarse
SPARE_BITS, SPARE_SHOWN_BITS = 5, 2  # of a current, above the highest trip level
VALUE_ROOM = 3  # a coefficient may reach so many times its value in the file
ACCUMULATOR = 48
DECAY_FRAC, LEAK_FRAC, LOAD_FRAC, NOISE_FRAC = 27, 14, 15, 10
FILTER_FRAC, CELL_FILTER_FRAC = 20, 17
GAIN_FRAC = {"v_dc": 13, "i_dc": 9, "i_ac": 9, "v_cell": 13}
LEAD_SHIFT = 10  # by which the lead's binary point is below the elastance's


def volt_count(side: SideDesign) -> float:
    return side.converter.ranges["v_cell"] / 2**VOLTAGE_FRAC


def _per_henry(side: SideDesign) -> dict[str, float]:
    c = side.circuit
    return {"dc": 1 / c.l_dc_loop, "ac": 1 / c.l_ac_loop, "circ": 1 / c.l_arm}


def shares(side: SideDesign) -> dict[str, float]:
    """Each current's part of how fast an arm's voltage moves its current."""
    per_henry = _per_henry(side)
    return {mode: value / sum(per_henry.values()) for mode, value in per_henry.items()}


def ampere_count(side: SideDesign) -> float:
    """What one count of voltage across an arm adds to its current in a clock. So a diode needs no product."""
    return volt_count(side) * sum(_per_henry(side).values()) / 4 / side.timing.f_clk


@dataclass(frozen=True)
class Formats:
    """What a build fixes for one side. A ``_frac`` is the number of bits after a coefficient's point."""

    voltage_bits: int
    current_bits: int
    shown_bits: int
    """The low bits of a current that the scope and the logger keep."""
    dc_frac: int
    ac_frac: int
    circ_frac: int
    coupling_frac: int
    elastance_frac: int
    bus_frac: int

    @classmethod
    def of(cls, design: Design, index: int) -> Self:
        side, other = design.sides[index], design.sides[index - 1]
        limits, parts = side.converter.limits, shares(side)
        voltage_bits = VOLTAGE_BITS + max(2, (side.cells - 1).bit_length())
        trip_bits = (
            math.ceil(math.log2(max(limits["i_dc_max"], limits["i_ac_max"]) / ampere_count(side) / 2)) + 1
        )
        current_bits = max(trip_bits + SPARE_BITS, FINE, voltage_bits + 5)

        def frac(value: float, most: int = ACCUMULATOR) -> int:
            return min(frac_for(0, VALUE_ROOM * value, NARROW), most)

        turns = design.rating.turns[index - 1] / design.rating.turns[index] if design.rating else 1
        per_farad = ampere_count(side) * 2 ** (current_bits - FINE) / side.timing.f_clk / volt_count(side)
        c_bus = design.rating.c_bus if design.rating else side.circuit.c_cell
        return cls(
            voltage_bits,
            current_bits,
            trip_bits + SPARE_SHOWN_BITS,
            frac(parts["dc"]),
            frac(parts["ac"]),
            frac(parts["circ"]),
            frac(parts["ac"] * turns * volt_count(other) / volt_count(side)),
            frac(per_farad / side.circuit.c_cell, ACCUMULATOR - VOLTAGE_BITS),
            frac(2 * per_farad / c_bus),
        )


def held(m: Module, value: Value, name: str, bits: int | None = None) -> Signal:
    """``value`` a clock later, as a signed word. It has no reset, so that it can be part of a DSP48E1."""
    register = Signal(signed(bits or len(value) + (not value.shape().signed)), name=name, reset_less=True)
    m.d.sync += register.eq(value)
    return register


def top(value: Value, bits: int) -> Value:
    """The highest ``bits`` of a signed word, with zeros after it if it is shorter."""
    return value.shift_right(len(value) - bits)
