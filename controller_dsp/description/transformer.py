"""The tables in the file of a whole solid-state transformer."""

from typing import Annotated, Any

from pydantic import StrictInt

from .converter import (
    MAX_CELLS,
    Amperes,
    AmperesPerVolt,
    Circuit,
    Control,
    Converter,
    EnhancedOptions,
    FaradsOrZero,
    Ohms,
    Protection,
    RadiansPerSecond,
    SecondsOrZero,
    Sensors,
    Switch,
    Volts,
)
from .schema import Section, Turns, key, quantity, unit_of

SECONDARY = "secondary_"  # before the name of any of its metrics, arrays, channels, registers and ports
Farads = Annotated[float, quantity("F")]
Henries = Annotated[float, quantity("H")]
HenriesOrZero = Annotated[float, quantity("H", zero=True)]
OhmsOrZero = Annotated[float, quantity("ohm", zero=True)]


def _as_in(model: type[Section], name: str, **constraints: Any) -> Any:
    field = model.model_fields[name]
    return key(field.description or "", field.default, unit_of(field), **constraints)


class Stage(Section):
    """One side's power stage, in its own volts and amperes."""

    v_dc: Volts = _as_in(Circuit, "v_dc")
    cells_per_arm: StrictInt = _as_in(Circuit, "cells_per_arm", ge=2, le=MAX_CELLS)
    c_cell: Farads = _as_in(Circuit, "c_cell")
    r_dc: OhmsOrZero = _as_in(Circuit, "r_dc")
    l_dc: HenriesOrZero = _as_in(Circuit, "l_dc")
    r_arm: Ohms = _as_in(Circuit, "r_arm")
    l_arm: Henries = _as_in(Circuit, "l_arm")
    c_node: FaradsOrZero = _as_in(Circuit, "c_node")


class Primary(Stage):
    power: Annotated[float, quantity("W")] = key("Rated power, in either direction", unit="W")


class Ranges(Section):
    v_dc_range: Volts | None = _as_in(Sensors, "v_dc_range")
    v_cell_range: Volts | None = _as_in(Sensors, "v_cell_range")
    i_dc_range: Amperes | None = _as_in(Sensors, "i_dc_range")
    i_ac_range: Amperes | None = _as_in(Sensors, "i_ac_range")


class Pulses(Section):
    dead_time: SecondsOrZero | None = key("Of its own switches; by default the primary's", None, "s")
    min_pulse: SecondsOrZero | None = key("Likewise, or a quarter of its own dead_time", None, "s")


class Drivers(Section):
    delay: SecondsOrZero | None = key("Of its own gate drivers; by default the primary's", None, "s")


class Resistor(Section):
    r_precharge: Ohms | None = key("Its own; by default the primary's, per unit", None, "ohm")


class Secondary(Stage):
    c_bus: Farads | None = key("On its bus, for voltage mode; by default what a load step needs", None, "F")
    modulator: Pulses = Pulses()
    gates: Drivers = Drivers()
    contactors: Resistor = Resistor()
    sensors: Ranges = Ranges()
    protection: Protection = Protection()
    switch: Switch | None = None


class Transformer(Section):
    """Totals, referred to the primary."""

    turns_ratio: Turns = key("Primary turns over secondary turns")
    l_leakage: Henries = key("Leakage inductance of both windings, referred to the primary", unit="H")
    r_winding: OhmsOrZero = key("Resistance of both windings, referred to the primary", unit="ohm")
    l_magnetising: Henries = key("Magnetising inductance, referred to the primary", unit="H")
    i_magnetising_max: Amperes | None = key(
        "Trip level; by default twice the rated peak, plus 5% of the rated i_ac", None, "A"
    )


class SstProtection(Protection):
    i_overload: Amperes | None = key(
        "The most that the secondary gives; by default 1.2 times rated", None, "A"
    )
    overload_time: SecondsOrZero = key("How long it may hold that with its bus down", 0.0, "s", le=10)


class SstOptions(EnhancedOptions):
    r_ac_virtual: Ohms | None = key("Virtual resistance of the winding's loop; likewise", None, "ohm")
    kp_bus: AmperesPerVolt | None = key("Gain of the PI kp (1 + ki / s) on the bus; likewise", None, "A/V")
    ki_bus: RadiansPerSecond | None = key("Corner of that PI; likewise", None, "rad/s")


class SstControl(Control):
    enhanced: SstOptions = SstOptions()


class SstTables(Converter):
    """A file with ``[transformer]`` and ``[secondary]``."""

    circuit: Primary  # type: ignore[assignment]
    transformer: Transformer
    secondary: Secondary
    protection: SstProtection = SstProtection()
    control: SstControl = SstControl()

    def switching(self, side: int) -> dict[str, Any]:
        """That side's ``modulator``, ``gates`` and ``switch``. Both sides have the same N·f_sw."""
        if not side:
            return {"modulator": self.modulator, "gates": self.gates, "switch": self.switch}
        own, f_sw = self.secondary, self.f_slot / self.secondary.cells_per_arm
        return {
            "modulator": _with(self.modulator, own.modulator, f_sw=f_sw),
            "gates": _with(self.gates, own.gates),
            "switch": own.switch or self.switch,
        }


def _with(table: Section, own: Section, **more: float) -> Section:
    given = {name: value for name in type(own).model_fields if (value := getattr(own, name)) is not None}
    return table.model_copy(update=given | more)
