"""What a scenario file has besides, or has otherwise, when the converter is a whole transformer."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from controller_dsp.description.converter import Amperes, Converter, RatioOrZero
from controller_dsp.description.schema import Factor, Section, key, quantity
from controller_dsp.quantities import format_ceiling, format_floor

from .scenario import Event, Plant, Scenario, of_events, plant_problems, scale

MOST_POWER = 1.2  # of rated; the current's limit leaves a little for the losses
# A key of `[plant]` that is about one side's source, or names its cells, holds for the primary alone.
PRIMARY_ONLY = ("v_dc", "leakage", "v_cell", "source_ripple", "r_source", "l_source", "c_bus", "v_bus")
Watts = Annotated[float, quantity("W", signed=True, rated="power")]
SecondaryVolts = Annotated[float, quantity("V", rated="secondary_v_dc")]
_OF_A_RESISTOR = {
    "r_ac": "a transformer has no load resistor; use load and load_power",
    "l_ac": "a transformer has no load inductance; use plant.l_leakage",
}


class TransformerPlant(Plant):
    l_leakage: Factor = scale()
    r_winding: Factor = scale()
    l_magnetising: Factor = scale()
    i_saturation: Amperes | None = key(
        "The magnetising current at the iron's knee; by default none", None, "A"
    )


class _Changes(Section):
    power: Watts | None = key("Reference, positive towards the secondary; rated at first", None, "W")
    mode: Literal["power", "voltage"] | None = key('At first "voltage" if there is a load', None)
    v_dc_ref: SecondaryVolts | None = key("The secondary's bus in voltage mode; rated at first", None, "V")
    secondary_v_dc: SecondaryVolts | None = key("The secondary's source", None, "V")
    secondary_d_dc: RatioOrZero | None = key("In open loop; 1 at first", None, le=2)
    secondary_d_ac: RatioOrZero | None = key(
        "In open loop; by default what matches the primary's", None, le=1
    )
    load_power: Watts | None = key("What the load takes at the rated voltage; none at first", None, "W")


class TransformerEvent(_Changes, Event):
    pass


class TransformerScenario(_Changes, Scenario):
    start: Literal["charged", "precharged", "black", "dead"] = key(  # type: ignore[assignment]
        'As for a single converter. "black": the secondary and its bus are empty', "charged"
    )
    load: Literal["source", "resistive", "constant_power"] | None = key(
        'On the secondary\'s bus; "resistive" if that is empty or with load_power, else "source"', None
    )
    plant: TransformerPlant = TransformerPlant()
    secondary_plant: Plant = Plant()
    event: tuple[TransformerEvent, ...] = ()

    @property
    def load_kind(self) -> str:
        has_load = self.start in ("black", "dead") or any(
            moment.load_power is not None for moment in (self, *self.event)
        )
        return self.load or ("resistive" if has_load else "source")

    @property
    def first_mode(self) -> str:
        return self.mode or ("power" if self.load_kind == "source" else "voltage")

    @property
    def plants(self) -> tuple[Plant, Plant]:
        """Each side's. The secondary's is the primary's, but for what ``secondary_plant`` says."""
        shared = self.plant.model_dump(include=set(Plant.model_fields) - set(PRIMARY_ONLY))
        return self.plant, Plant.model_construct(
            **shared | self.secondary_plant.model_dump(exclude_unset=True)
        )

    def last(self, name: str, otherwise: Any) -> Any:
        """A key's value at the end of the run."""
        given = (getattr(moment, name) for moment in reversed((self, *self.events)))
        return next((value for value in given if value is not None), otherwise)


def _everywhere(scenario: Scenario, name: str) -> list[tuple[str, Any]]:
    given = [("", getattr(scenario, name, None)), *of_events(scenario, name)]
    return [(prefix + name, value) for prefix, value in given if value is not None]


def _has_no_resistor(converter: Converter, scenario: TransformerScenario) -> Iterator[str]:
    for name, reason in _OF_A_RESISTOR.items():
        yield from (f"{place}: {reason}" for place, _ in _everywhere(scenario, name))
        for table in ("plant", "secondary_plant"):
            if getattr(getattr(scenario, table), name, 1) != 1:
                yield f"{table}.{name}: {reason}"


def _powers_are_possible(converter: Converter, scenario: TransformerScenario) -> Iterator[str]:
    rated = converter.circuit.power
    for name, most in (("power", MOST_POWER * rated), ("load_power", 100 * rated)):
        for place, power in _everywhere(scenario, name):
            if abs(power) > most * (1 + 1e-12):
                yield f"{place}: must be within {format_ceiling(most, 'W')}, either way"


def _references_are_possible(converter: Converter, scenario: TransformerScenario) -> Iterator[str]:
    secondary = converter.sides[1]
    low = max(secondary.limits["v_dc_min"] + 0.05 * secondary.circuit.v_dc, 0.5 * secondary.circuit.v_dc)
    high = min(secondary.limits["v_dc_max"], 1.5 * secondary.circuit.v_dc)
    for place, volts in _everywhere(scenario, "v_dc_ref"):
        if not low * (1 - 1e-12) <= volts < high:
            yield f"{place}: must lie between {format_floor(low, 'V')} and {format_ceiling(high, 'V')}"


def _load_is_possible(converter: Converter, scenario: TransformerScenario) -> Iterator[str]:
    if scenario.load_kind == "source":
        yield from (
            f'{place}: load = "source" takes none' for place, _ in _everywhere(scenario, "load_power")
        )
        if scenario.start == "black":
            yield 'start: a source would not leave the secondary empty; use another load, or "precharged"'
        return
    for place, _ in _everywhere(scenario, "secondary_v_dc"):
        yield f"{place}: with a load the secondary has no source; use v_dc_ref"
    if scenario.start in ("black", "dead") and scenario.first_mode != "voltage":
        yield f'mode: a {scenario.start} start needs "voltage"' + ', or load = "source"' * (
            scenario.start == "dead"
        )
    if scenario.load_kind == "resistive":
        for place, power in _everywhere(scenario, "load_power"):
            if power < 0:
                yield f'{place}: a resistor gives no power; use load = "constant_power"'
    if 0 < scenario.plants[1].c_bus * converter.sides[1].circuit.z_base < 1 / converter.modulator.f_ac / 10:
        yield "secondary_plant.c_bus: the rated load would empty it almost at once; check its prefix"


def _secondary_is_possible(converter: Converter, scenario: TransformerScenario) -> Iterator[str]:
    for problem in plant_problems(converter.sides[1], scenario.plants[1]):
        yield f"secondary_{problem}"


RULES = (
    _has_no_resistor,
    _powers_are_possible,
    _references_are_possible,
    _load_is_possible,
    _secondary_is_possible,
)
