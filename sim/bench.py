"""A controller and the plant, wired together in `native/bench.cpp`. The gates may switch from cycle 0."""

import math
from collections.abc import Mapping
from ctypes import c_double, c_int64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller_dsp.design import Design
from gateware.modulator import DRIVER_STAGE
from gateware.protection import Cause, channel_names
from gateware.register_map import Command, core_dead_time, register_map

from .compiler import NATIVE, Progress, native_library, no_progress, parameter_text
from .engines import MONITOR, Trace, model_parameters, new_rtl
from .rig import Rig, Signatures

TOTALS = ("i_dc", "i_ac", "i_circ", "v_sigma", "v_delta", "v_dc", "i_ac_squared", "load_power")
COLUMNS = TOTALS + MONITOR
EXTREMES = ("i_dc_peak", "i_ac_peak", "v_cell_max", "v_cell_min", "shoot_through")
DIVERGED = 16  # the model's cause for a floating-point law whose duties are not finite

_RECORDS = ("rows", "metric_rows", "cell_rows", "gate_log", "cell_totals", "extremes", "probe_means")
_SIGNATURES: Signatures = {
    "write": (None, c_int64, c_double),
    "probe_i_dc": (None, c_int64, c_int64),
    "probe_mean_square": (c_double,),
    "read": (c_int64, c_int64),
    **dict.fromkeys(_RECORDS, (c_int64, c_void_p)),
}


class Bench(Rig):
    """A context manager. ``replayed_codes``, [samples, channels], can take the sensors' place."""

    def __init__(
        self,
        design: Design,
        engine: str,
        hardware: Mapping[str, Any],
        *,
        row_clocks: int,
        rows_per_cell_row: int = 1,
        logs_gates: bool = True,
        trace: Trace | None = None,
        replayed_codes: ArrayLike = (),
        progress: Progress = no_progress,
        metric_row_clocks: int | None = None,
    ) -> None:
        timing = design.timing
        self._design, self._rounds = design, engine != "float"
        self.registers = register_map(design, fixed=self._rounds)
        # The core spends its first AC period on being set up, and its gates lag its timebase.
        self.origin = math.ceil(2 / timing.half_period_rate) + DRIVER_STAGE + 2
        library = native_library(NATIVE / "bench.cpp", progress)
        library.model_new.restype = c_void_p

        if engine == "rtl":
            controller = new_rtl(design, self.origin, trace, progress)
        else:
            controller = library.model_new(
                parameter_text(model_parameters(design, self.registers, fixed=self._rounds))
            )
        parameters: dict[str, Any] = {
            "origin": self.origin,
            "driver_dead_time": timing.dead_time - core_dead_time(design),
            "sensor_delay": timing.sensor_delay,
            "samples_in_flight": math.ceil(timing.sensor_delay * timing.sample_rate) + 2,
            "row_clocks": [row_clocks, metric_row_clocks] if metric_row_clocks else [row_clocks],
            "rows_per_cell_row": rows_per_cell_row,
            "logs_gates": logs_gates,
            "replayed_codes": replayed_codes,
        }
        text = parameter_text({**hardware, **parameters})
        super().__init__(library, "bench", _SIGNATURES, text, c_void_p(controller), cells=design.cells)

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def run_to(self, cycle: int) -> None:
        self.call("run", cycle)

    def set(self, **values: float) -> None:
        """Write registers, in SI units, as a host would. They take effect together."""
        for name, value in values.items():
            register = self.registers[name]
            raw = register.encode(value)
            self.call("write", register.address, raw if self._rounds else value / register.step)
        self.call("write", self.registers["command"].address, Command.COMMIT)

    def start(self) -> None:
        """Run the set-up period, up to cycle 0. The start command comes once samples are arriving."""
        self.run_to(-self.origin * 3 // 4)
        self.call("write", self.registers["command"].address, Command.START)
        self.run_to(0)

    def take(self, name: str, dtype: Any = np.float64) -> NDArray[Any]:
        """What has been recorded since the last call."""
        data = np.empty(self.call(name, None), np.uint8)
        self.call(name, data.ctypes.data)
        return data.view(dtype)

    def trip(self) -> tuple[str, str | None, float] | None:
        """The latched cause, its channel if it has one, and its time. Ask only when the run is over."""
        cause, channel, low, high = (
            self.call("read", self.registers[f"trip_{name}"].address)
            for name in ("cause", "channel", "time_low", "time_high")
        )
        if not cause:
            return None
        name = "diverged" if cause == DIVERGED else Cause(cause).name.lower()
        has_channel = name not in ("diverged", "fault_pin", "adc_lost", "watchdog")
        seconds = ((high << 32 | low) - self.origin) / self._design.timing.f_clk
        return name, channel_names(self._design.cells)[channel] if has_channel else None, seconds
