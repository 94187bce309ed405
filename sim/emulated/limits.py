"""What the emulator cannot resolve, and what it leaves out."""

import math
from collections.abc import Iterator

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_ceiling, format_floor
from controller_dsp.side_design import SideDesign
from gateware.emulator.arm import cell_loop
from gateware.emulator.emulator import sampling_clock
from gateware.emulator.formats import FINE, Formats, ampere_count, volt_count
from gateware.emulator.side import tree_levels
from gateware.emulator.values import MOST_CELLS

from ..scenario import Plant, Scenario

MOST_RADIANS = 0.25  # of the arms' resonance, while a cell's voltage is on its way
LEAST_CLOCKS = 10  # of any other time constant
LEAST_ELASTANCE = 64  # counts
HOLD_CLOCKS = 10  # for which the scope needs the codes after a strobe
MOST_CELLS_IN_ALL = 36  # of an arm of each side; each cell takes a DSP48E1, of the XC7K70T's 240
PLANTS = ("plant", "secondary_plant")
LEFT_OUT = ("driver_skew", "conduction_drop", "source_ripple", "r_source", "l_source", "i_saturation")


def refuse_unresolved(design: Design) -> None:
    problems = [*_of_the_whole(design)]
    for index, side in enumerate(design.sides):
        problems += _of_a_side(design, side, Formats.of(design, index))
    if problems:
        raise InputError("\n".join(problems))


def _of_the_whole(design: Design) -> Iterator[str]:
    timing, clock = design.timing, 1 / design.timing.f_clk
    if design.converter.linked:
        yield 'gates.signals: the emulator has no cells\' gateware; use "pair" or "single"'
    if sum(side.cells for side in design.sides) > MOST_CELLS_IN_ALL:
        yield f"circuit.cells_per_arm: the emulator holds at most {MOST_CELLS_IN_ALL} on both sides together"
    earliest, latest = sampling_clock(design) + 2, timing.sample_clocks + sampling_clock(design) - HOLD_CLOCKS
    if not earliest <= timing.sensor_delay <= latest:
        span = f"{format_floor(earliest * clock, 's')} to {format_ceiling(latest * clock, 's')}"
        yield f"sensors.delay: the emulator's ADC takes {span}; use that"
    if timing.filter_time < LEAST_CLOCKS * clock:
        most = format_ceiling(1 / (2 * math.pi * LEAST_CLOCKS * clock), "Hz")
        yield f"sensors.bandwidth: too fast for the emulator; use at most {most}"


def _of_a_side(design: Design, side: SideDesign, formats: Formats) -> Iterator[str]:
    c, clock, table = side.circuit, 1 / side.timing.f_clk, "secondary" if side.prefix else "circuit"
    if side.cells > MOST_CELLS:
        yield f"{table}.cells_per_arm: the emulator holds at most {MOST_CELLS}"
    resonant = (cell_loop(tree_levels(design)) * clock / MOST_RADIANS) ** 2 * side.cells / (2 * c.c_cell)
    if c.l_arm < (least := max(resonant, LEAST_CLOCKS * clock * c.r_arm)):
        yield f"{table}.l_arm: too fast for the emulator; use at least {format_floor(least, 'H')}"
    for name, ohms, henries in (
        ("l_dc", c.r_dc_loop, c.l_dc),
        ("l_ac", c.r_ac_loop * (not design.rating), c.l_ac),
    ):
        if henries < (least := LEAST_CLOCKS * clock * ohms - c.l_arm):
            yield f"{table}.{name}: too fast for the emulator; use at least {format_floor(least, 'H')}"
    counts = (
        ampere_count(side)
        * clock
        / volt_count(side)
        * 2 ** (formats.current_bits - FINE + formats.elastance_frac)
    )
    if c.c_cell > (most := counts / LEAST_ELASTANCE):
        yield f"{table}.c_cell: moves too slowly for the emulator; use at most {format_ceiling(most, 'F')}"


def left_out(design: Design, scenario: Scenario) -> Iterator[str]:
    """The keys that the emulator does not honour."""
    plants = getattr(scenario, "plants", (scenario.plant,))
    for side, plant, table in zip(design.sides, plants, PLANTS, strict=False):
        own: Plant = getattr(scenario, table)
        names = [name for name in (*LEFT_OUT, "node_capacitance") if getattr(own, name, None)]
        names += [name for name in ("c_bus", "v_bus") if getattr(own, name) and not side.prefix]
        names += ["driver_delay"] * (own.driver_delay not in (None, side.converter.gates.delay))
        yield from (f"{table}.{name}" for name in names)
        if side.circuit.c_node and plant.node_capacitance is None:
            yield f"{'secondary' if side.prefix else 'circuit'}.c_node"


def left_out_text(design: Design, scenario: Scenario) -> str:
    """Empty if the emulator honours every key."""
    names = ", ".join(left_out(design, scenario))
    return names and f"The emulator has no part for these keys, so they had no effect: {names}"
