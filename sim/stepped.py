"""The plant as a model that a bench steps, through the core's own ports."""

from ctypes import c_int64, c_uint64, c_void_p
from typing import Self

import numpy as np

from controller_dsp.description.converter import ARMS
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.link.ports import wired_cells
from gateware.protection.causes import channel_names
from gateware.switching.gate_outputs import all_gate_ports

from .compiler import NATIVE, native_library, parameter_text
from .engines import COILS
from .hardware import hardware_parameters
from .links import cell_factories
from .rig import Rig, Signatures
from .scenario import Scenario
from .stage import injected

_SIGNATURES: Signatures = {
    "fault": (c_int64,),
    "closed": (c_int64, c_int64),
    "returned": (c_uint64, c_int64, c_int64),
    "drive_coils": (None, c_int64, c_int64),
    "drive": (None, c_void_p, c_int64),
    "sample": (c_int64, c_void_p),
    "values": (c_int64, c_void_p, c_int64),
}


class SteppedPlant:
    """Its time counts the core's clocks, and passes only in :meth:`advance`. Every gate is off at first."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        self.design, self.clock = design, 0
        self._ports = all_gate_ports(design)
        self._pins = {name: port.init for name, port in self._ports.items()}
        sides = design.sides if design.converter.contactors else ()
        self._coils = {side.prefix + name: 0 for side in sides for name in COILS}
        parameters = hardware_parameters(design, scenario)
        library, text = native_library(NATIVE / "stepped.cpp"), parameter_text(parameters)
        self._rig = Rig(library, "stepped", _SIGNATURES, text, cell_factories(design), design=design)
        self._rig.change_plant(scenario)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._rig.close()

    @property
    def gate_ports(self) -> list[str]:
        """The names that :meth:`set_gates` takes."""
        return list(self._ports)

    @property
    def coil_ports(self) -> list[str]:
        """The names that :meth:`set_coils` takes; none without ``[contactors]``."""
        return list(self._coils)

    @property
    def feedback(self) -> dict[str, bool]:
        """What each of the core's ``contactor_closed`` ports should be."""
        sides = enumerate(self.design.sides if self._coils else ())
        return {f"{side.prefix}contactor_closed": bool(self._rig.call("closed", k)) for k, side in sides}

    @property
    def returned(self) -> dict[str, int]:
        """What each of the core's ``link_rx`` ports should be at the next clock edge; none without links."""
        sides, arms = enumerate(self.design.sides if self.design.converter.linked else ()), range(len(ARMS))
        return {
            f"{side.prefix}link_rx": sum(
                self._rig.call("returned", arm, k) << arm * side.cells for arm in arms
            )
            for k, side in sides
        }

    @property
    def fault(self) -> bool:
        """What the core's port ``fault`` should be."""
        return bool(self._rig.call("fault"))

    def advance(self, clocks: int) -> None:
        if clocks < 0:
            raise InputError(f"clocks: time cannot run backwards, so give 0 or more, not {clocks}")
        self._rig.call("run", clocks)
        self.clock += clocks

    def set_gates(self, **ports: int) -> None:
        """The levels of the core's gate ports, such as ``gate_insert=0x5A5A``. Others stay as they are."""
        for name, value in ports.items():
            if name not in self._ports:
                raise InputError(f"{name}: this core's gate ports are {', '.join(self._ports)}")
            if not 0 <= value < 1 << self._ports[name].shape:
                raise InputError(f"{name}: {value:#x} does not fit its {self._ports[name].shape} bits")
        self._pins |= ports
        for index, side in enumerate(self.design.sides):
            if side.converter.linked:
                first = second = self._pins[f"{side.prefix}link_tx"]
            else:
                own = list(self._ports.items())[2 * index : 2 * index + 2]
                first, second = (self._pins[name] ^ port.init for name, port in own)
            if side.converter.gates.signals == "single":
                first, second = first * second, ~first * second
            arm = (1 << side.cells) - 1
            masks = [bits >> k * side.cells & arm for bits in (first, second) for k in range(len(ARMS))]
            words = np.array(masks, np.uint64)
            self._rig.call("drive", words.ctypes.data, index)

    def set_coils(self, **ports: int) -> None:
        """The levels of the ports that close contactors, such as ``contactor_main=1``."""
        if unknown := ports.keys() - self._coils.keys():
            raise InputError(f"{min(unknown)}: this core's coils are {', '.join(self._coils) or 'none'}")
        self._coils |= ports
        levels = [*map(bool, self._coils.values()), *[False] * 4]
        self._rig.call("drive_coils", levels[0] | levels[1] << 1, levels[2] | levels[3] << 1)

    def sample(self) -> dict[str, int]:
        """Converts every channel now. Returns each ``adc_codes`` port's value, or none if the ADC is lost."""
        counts = [len(channel_names(side.cells)) for side in self.design.sides]
        codes = np.zeros(sum(counts), "<i2")
        if not self._rig.call("sample", codes.ctypes.data):
            return {}
        parts = zip(self.design.sides, np.split(codes, counts[:1]), strict=False)
        wired = {side.prefix: part[: len(channel_names(wired_cells(side)))] for side, part in parts}
        return {f"{side}adc_codes": int.from_bytes(part.tobytes(), "little") for side, part in wired.items()}

    def values(self) -> dict[str, float]:
        """The true volts and amperes at every channel, such as ``i_dc`` or ``ap1``, and ``shoot_through``."""
        found: dict[str, float] = {"shoot_through": False}
        for index, side in enumerate(self.design.sides):
            names = [side.prefix + name for name in channel_names(side.cells)]
            values = np.zeros(len(names))
            shorted = self._rig.call("values", values.ctypes.data, index)
            found |= dict(zip(names, values.tolist(), strict=True))
            found["shoot_through"] = bool(found["shoot_through"] or shorted)
        return found

    def inject(self, /, **changes: float | str) -> None:
        """Change the source or the load, or bring about a fault, with the keys of a scenario's event."""
        self._rig.apply(injected(self.design, changes), self.design.converter)
