"""What a scenario does to a power stage, be it compiled code or the emulator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.toml_files import apply_settings
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.description.validation import validate
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.port_formats import FAST_CHANNELS
from gateware.protection.causes import channel_names

from .links import HOT_DEGREES, USUAL_DEGREES
from .scenario import NEEDS_LINKS, Conditions, Event, Plant, later_leak_problems, needs_links, ratings_of
from .transformer_scenario import TransformerEvent

_HEALTH = {"none": 0, "stuck": 1, "railed": 2}
_CONTACTOR = {"none": 0, "contactor_welded": 1, "contactor_open": 2}
_FIBRE = {"none": 0, "link_lost": 1, "link_stuck": 2, "link_garbled": 3}
_SCALES = {"none": 1.0, "dead": 0.0, "reversed": -1.0}


def injected(design: Design, changes: Mapping[str, Any]) -> Event:
    """The event of ``changes``, which may have only the keys that act on the plant."""
    keys = ["fault", "channel", "reading", "factor", "offset", "switch", "fibre", "leakage", "ramp", "v_dc"]
    keys += ["secondary_v_dc", "load_power"] if design.secondary_cells else ["r_ac"]
    apply_settings(nested := dict[str, Any](), changes)
    if others := nested.keys() - keys:
        raise InputError(f"inject: use {', '.join(keys[:-1])} or {keys[-1]}, not {min(others)}")
    model = TransformerEvent if design.secondary_cells else Event
    rules = [lambda event: later_leak_problems(design.converter, event.leakage)]
    event = validate(model, {"at": 0, **nested}, "inject", rules, ratings_of(design.converter))
    if event.channel not in (channels := channel_names(design.cells, design.secondary_cells)):
        raise InputError(f"inject: channel: use v_dc, i_dc, i_ac, or ap1 to {channels[-1]}")
    if _CONTACTOR.get(event.fault or "") and not design.converter.contactors:
        raise InputError(f'inject: fault: "{event.fault}" needs a converter with [contactors]')
    if needs_links(event.fault) and not design.converter.linked:
        raise InputError(f'inject: fault: "{event.fault}" {NEEDS_LINKS}')
    return event


class Stage(ABC):
    """Turns events into calls of the functions that `native/rig.hpp` exports."""

    def __init__(self, design: Design) -> None:
        self._linked = design.converter.linked
        self._channels = {
            side.prefix + name: (number, index)
            for number, side in enumerate(design.sides)
            for index, name in enumerate(channel_names(side.cells))
        }

    @abstractmethod
    def call(self, name: str, *arguments: Any) -> Any:
        """Where a function's last argument is a side, leaving it out means the primary."""

    def falsify(self, event: Event, ranges: Mapping[str, float]) -> None:
        """If ``event`` is a glitch, make its channel's next sample wrong. ``ranges`` are its side's."""
        if event.reading is not None:
            full_scale = ranges.get(event.channel.removeprefix(SECONDARY), ranges["v_cell"])
            self.call("falsify", *self._channels[event.channel], event.reading / full_scale)

    def apply(self, moment: Conditions, converter: Converter) -> None:
        """All that ``moment`` does to the plant and to the sensors."""
        self.change_plant(moment)
        if isinstance(moment, Event):
            self.falsify(moment, converter.sides[moment.channel.startswith(SECONDARY)].ranges)

    def change_plant(self, moment: Conditions, scales: Plant | None = None) -> None:
        """Apply the source, the load and the fault that ``moment`` sets. Its values are the real ones.

        ``scales`` has no effect: a plant's factors multiply only the converter file's values.
        """
        ramp = moment.ramp if isinstance(moment, Event) else 0.0
        for name in ("v_dc", "r_ac", "load_power"):
            if (value := getattr(moment, name, None)) is not None:
                self.call(f"set_{name}", value, ramp)
        if (volts := getattr(moment, "secondary_v_dc", None)) is not None:
            self.call("set_v_dc", volts, ramp, 1)
        if isinstance(moment, Event):
            self._fail_signals(moment)
            self._fail_parts(moment)
            if self._linked:
                self._fail_links(moment)

    def _fail_parts(self, event: Event) -> None:
        ending = event.fault == "none"
        for name, (side, channel) in self._channels.items():
            cell, chosen = channel - len(FAST_CHANNELS), name == event.channel
            if (ending and not channel) or (chosen and event.fault == "dc_short"):
                self.call("set_dc_short", side, not ending)
            if (ending and not channel) or (chosen and event.fault in _CONTACTOR):
                self.call("set_contactor", side, _CONTACTOR[event.fault or ""])
            if cell < 0:
                continue
            if ending or (chosen and event.fault == "cell_short"):
                self.call("set_cell_short", side, cell, not ending)
            for bypass, switch in enumerate(("insert", "bypass")):
                if ending or (chosen and (event.fault, event.switch) == ("switch_open", switch)):
                    self.call("set_open", side, cell, bypass, not ending)
            if ohms := event.leakage.get(name, event.leakage.get(SECONDARY * side + "all")):
                self.call("set_leak", side, cell, 1 / ohms)

    def _fail_links(self, event: Event) -> None:
        for name, (side, channel) in self._channels.items():
            if (cell := channel - len(FAST_CHANNELS)) < 0 or not (
                event.fault == "none" or name == event.channel
            ):
                continue
            if event.fault in _FIBRE:
                ways = (_FIBRE[event.fault] * (event.fibre != other) for other in ("up", "down"))
                self.call("set_link", side, cell, *ways, 0)
            if event.fault == "link_swapped":
                self.call("set_link", side, cell, 0, 0, 1)
                self.call("set_link", side, cell + 1, 0, 0, -1)
            if event.fault in ("driver", "none"):
                self.call("set_driver_fault", side, cell, event.fault != "none")
            if event.fault in ("cell_hot", "none"):
                self.call("set_degrees", side, cell, USUAL_DEGREES if event.fault == "none" else HOT_DEGREES)

    def _fail_signals(self, moment: Event) -> None:
        # Without links, the drivers share the fault pin.
        if moment.fault in ("pin", "none") or (moment.fault == "driver" and not self._linked):
            self.call("set_fault_pin", moment.fault != "none")
        if moment.fault in ("adc_lost", "none"):
            self.call("set_adc_lost", moment.fault == "adc_lost")
        scale = _SCALES.get(moment.fault or "", moment.factor)
        for name, place in self._channels.items():
            if moment.fault == "none" or name == moment.channel:
                if moment.fault in _HEALTH:
                    self.call("set_health", *place, _HEALTH[moment.fault])
                if moment.fault in ("drift", "none"):
                    self.call("set_drift", *place, moment.offset or 0, moment.ramp)
                if scale is not None:
                    self.call("set_scale", *place, scale)
