"""Every given and derived value of a design, as tables for ``check`` and for reports."""

import math
from collections.abc import Iterator
from dataclasses import replace

from controller_dsp.averaged_model import operating_point
from controller_dsp.description.schema import unit_of
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.program.listing import listing
from controller_dsp.quantities import format_quantity as si
from controller_dsp.side_design import SideDesign

from ..tables import Table
from .transformer_tables import transformer_tables


def design_tables(design: Design, *, programs: bool = False) -> list[Table]:
    own = (_control, _timing, _channels, _processor, *[_listing] * programs)
    if not design.rating:
        return [table(design.sides[0]) for table in (_circuit, _operating_point, *own)]
    named = [
        (name, table(side))
        for table in own
        for name, side in zip(("Primary", "Secondary"), design.sides, strict=True)
    ]
    return [
        *transformer_tables(design.rating),
        *(replace(t, title=f"{name}: {t.title.lower()}") for name, t in named),
    ]


def _circuit(design: SideDesign) -> Table:
    rows = [
        (name, si(getattr(design.circuit, name), unit_of(field)), field.description)
        for name, field in type(design.circuit).model_fields.items()
    ]
    return Table("Circuit", (), rows)


def _operating_point(design: SideDesign) -> Table:
    c = design.circuit
    point = operating_point(c, c.power)
    resonance = 1 / (2 * math.pi * math.sqrt(c.l_dc_loop * c.c_eq))
    rows = [
        ("i_dc", si(point.i_dc, "A"), "DC current"),
        ("i_ac", si(point.i_ac, "A"), "Amplitude of the square wave"),
        ("d_dc", f"{point.d_dc:.4f}", "Sum of a leg's two duties"),
        ("d_ac", f"{point.d_ac:.4f}", "Their difference"),
        ("v_cell", si(c.v_cell, "V"), "Mean voltage of a cell"),
        ("highest power", si(c.max_power, "W"), "Where an arm's duty reaches zero"),
        ("stored energy", si(c.c_eq * c.v_dc**2 / 2, "J"), "In all cells"),
        ("C_eq", si(c.c_eq, "F"), "4 c_cell / N"),
        ("DC loop", f"{si(c.r_dc_loop, 'ohm')}, {si(c.l_dc_loop, 'H')}", "Cable and arms"),
        ("AC loop", f"{si(c.r_ac_loop, 'ohm')}, {si(c.l_ac_loop, 'H')}", "Load and arms"),
        ("LC resonance", si(resonance, "Hz"), "Of the DC loop with C_eq"),
        ("per-unit bases", f"{si(c.v_dc, 'V')}, {si(c.i_base, 'A')}", "v_dc, and power / v_dc"),
    ]
    return Table("Operating point at rated power", (), rows)


def _control(design: SideDesign) -> Table:
    law = design.law
    rows = [(name, f"{si(gain.value, gain.unit)}: {gain.doc}") for name, gain in law.gains.items()]
    rows += (law.derived() | design.terminal.derived()).items()
    rows.append(("cell balancing", "swapping and trim" if design.balances_cells else "swapping only"))
    return Table(f"Gains of the {law.name} law", (), rows)


def _timing(design: SideDesign) -> Table:
    converter, timing = design.converter, design.timing
    modulator, sensors, gates = converter.modulator, converter.sensors, converter.gates

    def clocks(count: int) -> str:
        return f"{si(count / timing.f_clk, 's')} ({count} clock{'s' * (count != 1)})"

    rows = [
        ("clock", si(timing.f_clk, "Hz")),
        ("square wave", si(modulator.f_ac, "Hz")),
        ("carriers", f"{si(timing.f_carrier, 'Hz')}; one clock is {timing.carrier_count:.3%} of duty"),
        ("switching ripple", si(design.cells * timing.f_carrier, "Hz")),
        ("cell swapping", f"one turn in {si(design.cells / modulator.f_ac, 's')}"),
        ("sampling", f"{si(1 / timing.t_sample, 'Hz')}, averaged over {timing.averaged_samples}"),
        ("anti-alias filter", si(sensors.bandwidth, "Hz")),
        ("ADC delay", clocks(timing.sensor_delay)),
        ("measuring delay", f"{si(timing.measuring_delay, 's')}, with the filter and the average"),
        ("acting delay", f"{si(timing.acting_delay, 's')}, from a strobe to a moved edge"),
        ("dead time", clocks(timing.dead_time)),
        ("shortest pulse", clocks(timing.min_pulse)),
        ("gate delay", f"{si(gates.delay, 's')}, from a gate pin to its switch"),
        ("gate signals", f"{gates.signals}, active {'low' if gates.active_low else 'high'}"),
    ]
    if design.converter.linked:
        rows.append(("with the link", f"{clocks(timing.gate_delay)}, from the core to a switch"))
    return Table("Timing", (), rows)


def _channels(design: SideDesign) -> Table:
    converter = design.converter
    limits, sensors = converter.limits, converter.sensors

    def rows() -> Iterator[list[str]]:
        for name, full_scale in converter.ranges.items():
            highest = limits[f"{name}_max"]
            lowest = limits.get(f"{name}_min", -highest)
            steps = (full_scale / 2 ** (sensors.bits - 1), sensors.noise * full_scale)
            values = (converter.ratings[name], lowest, highest, full_scale, *steps)
            yield [name, *(si(value, "V" if name.startswith("v") else "A") for value in values)]

    header = ("channel", "rated", "trips below", "trips above", "full scale", "ADC step", "RMS noise")
    return Table("Sensors and trip limits", header, list(rows()))


def _processor(design: SideDesign) -> Table:
    try:
        program, timing = design.program, design.timing
    except InputError as error:
        return Table("Processor", (), [], f"This law has no gateware. {error}")
    size, count = program.size, len(program.places)
    rows = [
        ("lanes", str(size.lanes)),
        (
            "instructions",
            f"{count}, of the {size.lanes * (min(timing.sample_clocks, size.steps) - 1)} that fit",
        ),
        ("to the duties", f"{program.duty_latency} clocks"),
        ("to the end", f"{program.duration} of a sample's {timing.sample_clocks} clocks"),
        ("memory", f"{size.steps} steps, {size.bank_words} words in each bank, {size.table_words} of tables"),
    ]
    return Table("Processor", (), rows)


def _listing(design: SideDesign) -> Table:
    try:
        rows = [[str(cell) for cell in line] for line in listing(design.program)]
    except InputError:
        rows = []
    note = (
        "Values are per unit. t12.3 is the result of step 12 in lane 3, and x[1] is x one sample ago. "
        "s31.29 is a signed word of 31 bits, 29 of them after the point. A flag is set while it is negative."
    )
    return Table("Program", ("step", "lane", "result", "format", "is", "goes to"), rows, note)
