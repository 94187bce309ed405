"""The plant as a model that a bench steps, through the core's own ports."""

from ctypes import c_int64, c_void_p
from typing import Self

import numpy as np

from controller_dsp.description.converter import ARMS
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.protection.causes import channel_names
from gateware.switching.gate_outputs import all_gate_ports
from gateware.switching.registers import core_dead_time

from .compiler import NATIVE, native_library, parameter_text
from .hardware import hardware_parameters
from .rig import Rig, Signatures, injected
from .scenario import Scenario

_SIGNATURES: Signatures = {
    "fault": (c_int64,),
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
        parameters = hardware_parameters(design, scenario)
        parameters["driver_dead_time"] = design.timing.dead_time - core_dead_time(design.sides[0])
        library, cells = native_library(NATIVE / "stepped.cpp"), design.secondary_cells
        self._rig = Rig(
            library,
            "stepped",
            _SIGNATURES,
            parameter_text(parameters),
            cells=design.cells,
            secondary_cells=cells,
        )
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
            first, second = (
                self._pins[name] ^ port.init
                for name, port in list(self._ports.items())[2 * index : 2 * index + 2]
            )
            if side.converter.gates.signals == "single":
                first, second = first * second, ~first * second
            arm = (1 << side.cells) - 1
            masks = [bits >> k * side.cells & arm for bits in (first, second) for k in range(len(ARMS))]
            words = np.array(masks, np.uint64)
            self._rig.call("drive", words.ctypes.data, index)

    def sample(self) -> dict[str, int]:
        """Converts every channel now. Returns each ``adc_codes`` port's value, or none if the ADC is lost."""
        counts = [len(channel_names(side.cells)) for side in self.design.sides]
        codes = np.zeros(sum(counts), "<i2")
        if not self._rig.call("sample", codes.ctypes.data):
            return {}
        parts = zip(self.design.sides, np.split(codes, counts[:1]), strict=False)
        return {f"{side.prefix}adc_codes": int.from_bytes(part.tobytes(), "little") for side, part in parts}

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
