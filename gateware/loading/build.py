"""What shapes the core's logic. Designs with the same facts differ only in what a load replaces."""

import struct
from dataclasses import asdict
from typing import NamedTuple

from controller_dsp.design import GATEWARE_FORMAT, Design, hash_of
from controller_dsp.program.program import Program
from controller_dsp.side_design import SideDesign

FACTS_ADDRESS = 0x180
# Of each side's processor. A build with more of these than a design needs can take it too.
SIZES = {
    "lanes": "lanes",
    "steps": "steps of program",
    "bank_words": "words in a bank",
    "table_words": "words of tables",
    "ports": "ports",
    "gains": "gains",
}


class Fact(NamedTuple):
    name: str
    """As a message names it."""
    value: float
    unit: str = ""

    @property
    def word(self) -> int:
        """As its register holds it: a single-precision float."""
        return int.from_bytes(struct.pack("<f", self.value), "little")


def value_of(word: int) -> float:
    return float(struct.unpack("<f", word.to_bytes(4, "little"))[0])


def timing_facts(design: Design) -> list[Fact]:
    """A build takes a design only if all of these are the same."""
    t, gates, clock = design.timing, design.converter.gates, 1 / design.timing.f_clk
    second = design.sides[-1].timing
    return [
        Fact("circuit.cells_per_arm", design.cells),
        Fact("secondary.cells_per_arm", design.secondary_cells),
        Fact("modulator.f_clk", t.f_clk, "Hz"),
        Fact("modulator.f_ac", 0.5 / t.t_half_period, "Hz"),
        Fact("the carriers' frequency, from modulator.f_sw", t.f_carrier, "Hz"),
        Fact("modulator.dead_time", t.dead_time * clock, "s"),
        Fact("modulator.min_pulse", t.min_pulse * clock, "s"),
        Fact("gates.delay", t.gate_delay * clock, "s"),
        Fact("gates.signals, in wires for each cell", {"pair": 2, "single": 1, "link": 0}[gates.signals]),
        Fact("gates.active_low", gates.active_low),
        Fact("the rate of samples, from sensors.f_sample", 1 / t.t_sample, "Hz"),
        Fact("sensors.delay", t.sensor_delay * clock, "s"),
        Fact("the instant of a sample, from sensors.bandwidth and the gates", t.sample_offset * clock, "s"),
        Fact("sensors.bits", design.converter.sensors.bits),
        Fact("the table [contactors]", bool(design.converter.contactors)),
        *(
            Fact("secondary.modulator.dead_time", second.dead_time * clock, "s"),
            Fact("secondary.modulator.min_pulse", second.min_pulse * clock, "s"),
            Fact("the tick of the registers, from sensors.f_sample", t.t_tick, "s"),
        )
        * bool(design.secondary_cells),
    ]


def sizes_of(side: SideDesign, program: Program | None = None) -> dict[str, int]:
    """What its own program needs, or one that was compiled for a larger build."""
    return asdict((program or side.program).size) | {"gains": side.gain_count}


def facts(design: Design) -> list[Fact]:
    """In the order of their registers."""
    sizes = (
        Fact(f"{side.prefix.replace('_', ' ')}{SIZES[name]}", count)
        for side in design.sides
        for name, count in sizes_of(side).items()
    )
    return [*timing_facts(design), *sizes]


def build_key(design: Design, sizes: list[dict[str, int]] | None = None) -> int:
    """32 bits that stand for the build: the design's own, or one with each side's ``sizes``."""
    t = design.timing
    rates = t.half_period_rate, t.half_slot_rate, t.sample_rate
    words = [fact.word for fact in timing_facts(design)]
    return hash_of((GATEWARE_FORMAT, words, rates, sizes or [sizes_of(side) for side in design.sides]))
