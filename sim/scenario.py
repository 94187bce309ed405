"""The scenario file: what happens during a run, and how the real plant differs from the converter file."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, StrictBool, StrictInt, ValidationInfo, field_validator, model_validator

from controller_dsp.description.converter import (
    ARMS,
    MAX_NODE_SHARE,
    OVERLOAD,
    Converter,
    FaradsOrZero,
    Hertz,
    Ohms,
    RatioOrZero,
    Seconds,
    SecondsOrZero,
)
from controller_dsp.description.schema import MAX_NAME, Factor, Section, Spread, key, quantity
from controller_dsp.description.spelling import plain_word
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.quantities import format_ceiling, format_floor, format_quantity, parse_quantity
from gateware.protection.causes import channel_names

from .built_in_scenarios import MAX_DELAY_SHARE, MAX_DURATION

MAX_SCALE = 100


def _named_fault(given: object) -> object:
    return {"true": "pin", "false": "none"}.get(str(given).lower(), given)


def _named_channel(given: object) -> object:
    word = plain_word(given)
    return (
        {"primary": "v_dc", "secondary": f"{SECONDARY}v_dc"}.get(word, word)
        if isinstance(word, str)
        else word
    )


SensorFault = Literal["stuck", "railed", "glitch", "dead", "reversed", "scaled", "drift"]
SideFault = Literal["dc_short", "contactor_welded", "contactor_open"]
LinkFault = Literal["link_lost", "link_stuck", "link_garbled", "link_swapped", "cell_hot"]
CellFault = Literal["cell_short", "switch_open", "driver", LinkFault]
NEEDS_LINKS = 'needs a converter with gates.signals = "link"'
LINK_KEYS = ("link_delay", "link_spread", "pulse_distortion", "bit_error_rate", "clock_error")
Fault = Annotated[
    Literal["pin", "adc_lost", SensorFault, SideFault, CellFault, "none"], BeforeValidator(_named_fault)
]
RAMPED = ("v_dc", "r_ac", "secondary_v_dc", "load_power")
VoltsOrZero = Annotated[float, quantity("V", zero=True)]
PowerOrShare = Annotated[float, quantity("W", zero=True, rated="power")]


def channel_unit(channel: str) -> str:
    return "A" if channel.lower().removeprefix(SECONDARY).startswith("i") else "V"


def scale() -> Any:
    return key("Multiplies the converter file's value", 1.0, ge=1 / MAX_SCALE, le=MAX_SCALE)


class Plant(Section):
    """The controller is not told of any of these."""

    v_dc: Factor = scale()
    c_cell: Factor = scale()
    r_ac: Factor = scale()
    l_ac: Factor = scale()
    r_dc: Factor = scale()
    l_dc: Factor = scale()
    r_arm: Factor = scale()
    l_arm: Factor = scale()
    r_precharge: Factor = scale()
    c_cell_spread: Spread = key("Each cell within this part of c_cell, uniformly", 0.0, le=0.9)
    leakage: dict[str, Ohms] = key('Resistance across cells, by name ("ap1") or for "all"', {}, "ohm")
    seed: StrictInt = key("For every drawn error, and the sensors' noise", 0, ge=0, lt=2**32)
    node_capacitance: FaradsOrZero | None = key("The real circuit.c_node; by default the file's", None, "F")
    driver_delay: SecondsOrZero | None = key("The real gates.delay; by default the file's", None, "s")
    driver_skew: SecondsOrZero = key("Each switch's turn-on and turn-off within this of it", 0.0, "s")
    conduction_drop: VoltsOrZero = key("What each cell drops against its arm's current", 0.0, "V")
    sensor_gain_error: Spread = key("Each channel's gain within this part", 0.0, le=0.5)
    sensor_offset: Spread = key("Each channel's offset within this part of its range", 0.0, le=0.5)
    source_ripple: Spread = key("Amplitude of a sine on the source, as a part of it", 0.0, le=0.5)
    source_ripple_frequency: Hertz = key("Of that sine", 360.0, "Hz", le=1e6)
    r_source: Annotated[float, quantity("ohm", zero=True)] = key("Between source and bus", 0.0, "ohm")
    l_source: Annotated[float, quantity("H", zero=True)] = key("In series with r_source", 0.0, "H")
    c_bus: FaradsOrZero = key("Across the bus, where V_dc is measured", 0.0, "F")
    v_bus: VoltsOrZero | None = key("Of c_bus at the start; by default the source's voltage", None, "V")
    v_cell: dict[str, VoltsOrZero] = key('Voltage of cells at the start, by name or for "all"', {}, "V")
    v_cell_spread: Spread = key("Each of the others within this part of its usual start", 0.0, le=1)
    link_delay: SecondsOrZero | None = key("The real link.delay; by default the file's", None, "s", le=500e-9)
    link_spread: SecondsOrZero = key("Each fibre's delay within this of it", 0.0, "s", le=500e-9)
    pulse_distortion: SecondsOrZero = key(
        "Each fibre's pulses within this of their width", 0.0, "s", le=15e-9
    )
    bit_error_rate: RatioOrZero = key("Of every fibre, in bits of 20 ns", 0.0, le=0.1)
    clock_error: RatioOrZero = key("Each cell's clock within this part of the core's", 200e-6, le=0.01)


class Conditions(Section):
    """What an event can change. A value that is left out stays as it is."""

    power: PowerOrShare | None = key("Reference; rated at first", None, "W")
    v_dc: Annotated[float, quantity("V", rated="v_dc")] | None = key("Source voltage", None, "V")
    r_ac: Annotated[float, quantity("ohm", zero=True, rated="r_ac")] | None = key(
        "The real load", None, "ohm"
    )
    closed_loop: StrictBool | None = key("false: the host writes the duties", None)
    compensator: StrictBool | None = key("Circulating-energy compensator on", None)
    d_dc: RatioOrZero | None = key("In open loop; 1 at first", None, le=2)
    d_ac: RatioOrZero | None = key("In open loop; by default what gives the power", None, le=1)
    watchdog: SecondsOrZero | None = key("Longest time between two events; 0 is off", None, "s", le=8)
    sensor_check: StrictBool | None = key("Trip on sensors that disagree; true at first", None)


class Event(Conditions):
    at: SecondsOrZero = key("Time from the start", unit="s")
    ramp: SecondsOrZero = key(
        "The time over which its source, load or offset changes", 0.0, "s", le=MAX_DURATION
    )
    fault: Fault | None = key('Of a pin, a sensor, a side or a cell; "none" ends all of them', None)
    channel: Annotated[str, BeforeValidator(_named_channel)] = key(
        'What fails: "v_dc", "i_dc", "i_ac" or a cell; for a bus or a contactor, its side', "i_dc"
    )
    switch: Literal["insert", "bypass"] = key("The one of a cell that is open", "insert")
    fibre: Literal["down", "up", "both"] = key("Which of a link fails: to the cell, or from it", "both")
    leakage: dict[str, Ohms] = key('From now on, across cells by name or for "all"', {}, "ohm")
    reading: float | None = key("What the one wrong sample of a glitch reads, in volts or amperes", None)
    factor: Factor | None = key("What a scaled sensor reads, over the true value", None, le=MAX_SCALE)
    offset: Annotated[float, quantity("", signed=True)] | None = key(
        "By which a sensor drifts, as a part of its range", None, ge=-1, le=1
    )
    command: Literal["stop", "block", "clear", "start"] | None = key("Sent as a host would", None)

    @field_validator("reading", mode="before")
    @classmethod
    def _in_the_channels_unit(cls, given: object, info: ValidationInfo) -> float | None:
        if "channel" not in info.data:  # it is bad itself, so the unit is unknown
            return None
        return None if given is None else parse_quantity(given, channel_unit(info.data["channel"]))

    @model_validator(mode="after")
    def _fault_has_its_value(self) -> "Event":
        for fault, name in (("glitch", "reading"), ("scaled", "factor"), ("drift", "offset")):
            if (self.fault == fault) != (getattr(self, name) is not None):
                raise ValueError(f'fault = "{fault}" and {name} go together; give both or neither')
        if self.fault in get_args(CellFault) and self.channel.removeprefix(SECONDARY) in FAST_CHANNELS:
            raise ValueError(f'fault = "{self.fault}" needs a cell, such as channel = "ap1"')
        return self


class Scenario(Conditions):
    """A validated scenario. Get one from :func:`load_scenario`."""

    format: Literal[1] = key("Version of this file format", 1)
    name: str = key("Shown in reports", "scenario", max_length=MAX_NAME)
    duration: Seconds = key("Simulated time", 30e-3, "s", le=MAX_DURATION)
    start: Literal["charged", "precharged", "dead"] = key(
        "Cells at v_dc / N, at half of it, or empty behind open contactors", "charged"
    )
    plant: Plant = Plant()
    event: tuple[Event, ...] = ()

    @property
    def events(self) -> list[Event]:
        """In order of time."""
        return sorted(self.event, key=lambda event: event.at)


def cell_names(cells: int) -> list[str]:
    return [f"{arm}{cell + 1}" for arm in ARMS for cell in range(cells)]


def ratings_of(converter: Converter) -> dict[str, float]:
    """What a scenario's percentages are of."""
    first, last = converter.sides[0].circuit, converter.sides[-1].circuit
    return {"power": first.power, "v_dc": first.v_dc, "r_ac": first.r_ac, "secondary_v_dc": last.v_dc}


def plant_problems(converter: Converter, plant: Plant) -> Iterator[str]:
    for rule in PLANT_RULES:
        yield from rule(converter, Scenario.model_construct(plant=plant))


def _lasts_a_period(converter: Converter, scenario: Scenario) -> Iterator[str]:
    period = 1 / converter.modulator.f_ac
    if scenario.duration < period:
        yield f"duration: must be at least one AC period, {format_floor(period, 's')}"


def _cells_exist(converter: Converter, scenario: Scenario) -> Iterator[str]:
    cells = cell_names(converter.circuit.cells_per_arm)
    for table in ("leakage", "v_cell"):
        for name in getattr(scenario.plant, table, ()):
            if name not in ("all", *cells):
                yield f'plant.{table}.{name}: no such cell; use "all", or {cells[0]} to {cells[-1]}'


def _delays_are_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    plant, room = scenario.plant, MAX_DELAY_SHARE / converter.modulator.f_sw
    delay = converter.gates.delay if plant.driver_delay is None else plant.driver_delay
    if delay > room * (1 + 1e-12):
        yield f"plant.driver_delay: at most a fifth of the carrier period, {format_ceiling(room, 's')}"
    if plant.driver_skew > delay:
        yield (
            f"plant.driver_skew: a switch cannot act before its signal; lower it to "
            f"{format_ceiling(delay, 's')}, or raise driver_delay to {format_floor(plant.driver_skew, 's')}"
        )


def _nodes_are_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    if (scenario.plant.node_capacitance or 0) > 2 * MAX_NODE_SHARE * converter.circuit.c_cell:
        yield f"plant.node_capacitance: over {2 * MAX_NODE_SHARE:.0%} of c_cell; check its prefix"


def _drop_is_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    if scenario.plant.conduction_drop > converter.circuit.v_cell / 4:
        yield "plant.conduction_drop: over a quarter of a cell's voltage; it is the drop of one cell"


def _bus_is_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    plant, shortest = scenario.plant, 10 / converter.modulator.f_clk
    if (plant.r_source or plant.l_source) and plant.c_bus * converter.circuit.l_dc_loop < shortest**2:
        # The margin covers the rounding, so that a user who types it back is not refused again.
        least = format_quantity(1.001 * shortest**2 / converter.circuit.l_dc_loop, "F")
        yield f"plant.c_bus: a source with r_source or l_source needs a bus capacitor of at least {least}"


def _bus_can_differ(converter: Converter, scenario: Scenario) -> Iterator[str]:
    plant = scenario.plant
    if plant.v_bus is not None and not (plant.r_source or plant.l_source):
        yield "plant.v_bus: the bus is the source itself; give r_source or l_source, and c_bus"


def _leaks_are_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    for name, ohms in scenario.plant.leakage.items():
        c_cell = converter.circuit.c_cell * scenario.plant.c_cell
        yield from _leak_is_slow(converter, f"plant.leakage.{name}", ohms, c_cell)


def _leak_is_slow(converter: Converter, place: str, ohms: float, c_cell: float) -> Iterator[str]:
    least = 1 / (converter.modulator.f_ac * c_cell)
    if ohms < least * (1 - 1e-12):
        yield f"{place}: would empty the cell within an AC period; use at least {format_floor(least, 'ohm')}"


def later_leak_problems(converter: Converter, leakage: Mapping[str, float], place: str = "") -> Iterator[str]:
    """Of an event's, which names a secondary's cells with their prefix."""
    for name, ohms in leakage.items():
        of_secondary = name.startswith(SECONDARY) and len(converter.sides) > 1
        side, prefix = (converter.sides[1], SECONDARY) if of_secondary else (converter.sides[0], "")
        known = [prefix + cell for cell in ("all", *cell_names(side.circuit.cells_per_arm))]
        if name not in known:
            yield f'{place}leakage.{name}: no such cell; use "{known[0]}", or {known[1]} to {known[-1]}'
        yield from _leak_is_slow(side, f"{place}leakage.{name}", ohms, side.circuit.c_cell)


def _later_leaks_are_possible(converter: Converter, scenario: Scenario) -> Iterator[str]:
    for place, leakage in of_events(scenario, "leakage"):
        yield from later_leak_problems(converter, leakage, place)


def load_can_take_power(converter: Converter, scenario: Scenario) -> Iterator[str]:
    most = min(converter.circuit.max_power, OVERLOAD**2 * converter.circuit.power)
    for prefix, power in [("", getattr(scenario, "power", None)), *of_events(scenario, "power")]:
        if power is not None and power > most:
            yield f"{prefix}power: this converter delivers at most {format_ceiling(most, 'W')}"


def _events_are_in_time(converter: Converter, scenario: Scenario) -> Iterator[str]:
    end = format_ceiling(scenario.duration, "s")
    for prefix, at in of_events(scenario, "at"):
        if at >= scenario.duration:
            later = format_floor(at, "s")
            yield f"{prefix}at: must be before the run ends, at {end}; or raise duration above {later}"


def _channels_exist(converter: Converter, scenario: Scenario) -> Iterator[str]:
    counts = [side.circuit.cells_per_arm for side in converter.sides]
    remedy = f"use {', '.join(FAST_CHANNELS)}, or ap1 to bn{counts[0]}"
    remedy += f'; the secondary\'s are the same behind "{SECONDARY}"' * (len(counts) - 1)
    for prefix, channel in of_events(scenario, "channel"):
        if channel not in channel_names(*counts):
            yield f"{prefix}channel: {remedy}"


def _contactors_exist(converter: Converter, scenario: Scenario) -> Iterator[str]:
    asked = [
        (f"{place}fault", fault) for place, fault in of_events(scenario, "fault") if "contactor" in str(fault)
    ]
    asked += [("start", "dead")] * (scenario.start == "dead")
    for place, value in () if converter.contactors else asked:
        yield f'{place}: "{value}" needs contactors; give the converter contactors.r_precharge and .delay'


def needs_links(fault: str | None) -> bool:
    return fault in get_args(LinkFault)


def _links_exist(converter: Converter, scenario: Scenario) -> Iterator[str]:
    for place, fault in () if converter.linked else of_events(scenario, "fault"):
        if needs_links(fault):
            yield f'{place}fault: "{fault}" {NEEDS_LINKS}'


def _link_keys_apply(converter: Converter, scenario: Scenario) -> Iterator[str]:
    for name in () if converter.linked else LINK_KEYS:
        if getattr(scenario.plant, name) != Plant.model_fields[name].default:
            yield f"plant.{name}: {NEEDS_LINKS}"


def of_events(scenario: Scenario, name: str) -> list[tuple[str, Any]]:
    """Each event's place in the file and its value of a key, unless that value is itself bad."""
    events = enumerate(scenario.event, 1)
    return [(f"event[{number}].", getattr(event, name)) for number, event in events if hasattr(event, name)]


# Each is about one side.
PLANT_RULES = (
    _cells_exist,
    _leaks_are_possible,
    _delays_are_possible,
    _nodes_are_possible,
    _drop_is_possible,
    _bus_is_possible,
    _bus_can_differ,
    _link_keys_apply,
)
RULES = (
    _lasts_a_period,
    _events_are_in_time,
    _channels_exist,
    _later_leaks_are_possible,
    _contactors_exist,
    _links_exist,
)
