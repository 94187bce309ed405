"""A controller and the plant, wired together in `native/bench.cpp`. The gates may switch from cycle 0."""

import math
from collections.abc import Mapping
from ctypes import c_char_p, c_double, c_int64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller_dsp.design import Design

from .compiled import Signatures
from .compiler import NATIVE, Progress, native_library, no_progress, parameter_text
from .driven import TRIP, Driven, Sent, Trip
from .engines import MONITOR, Trace, model_text, new_rtl
from .links import cell_factories
from .native_tape import native_step
from .rig import Rig
from .ripple import Probe

TOTALS = ("i_dc", "i_ac", "i_circ", "v_sigma", "v_delta", "v_dc", "i_ac_squared", "load_power")
COLUMNS = TOTALS + MONITOR
EXTREMES = ("i_dc_peak", "i_ac_peak", "v_cell_max", "v_cell_min", "shoot_through")

_RECORDS = (
    "rows",
    "metric_rows",
    "cell_rows",
    "gate_log",
    "cell_totals",
    "extremes",
    "probe_means",
    "answers",
    "span_rows",
    "stress_cells",
    "stress_whole",
)
_SIGNATURES: Signatures = {
    "write": (None, c_int64, c_double),
    "probe_i_dc": (None, c_int64, c_int64, c_int64),
    "probe_mean_square": (c_double, c_int64),
    "meter_stress": (None, c_char_p, c_int64),
    "record_span": (None, c_int64, c_int64, c_int64, c_int64),
    "read": (c_int64, c_int64),
    "ask": (None, c_int64),
    "limited_samples": (c_int64, c_int64),
    **dict.fromkeys(_RECORDS, (c_int64, c_void_p, c_int64)),
}


class Bench(Rig, Driven):
    """A context manager. ``replayed_codes``, [samples, channels], can take the sensors' place.

    ``duration`` says for how long it will run, which decides whether compiling the law pays.
    """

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
        duration: float = 0.0,
    ) -> None:
        timing = design.timing
        Driven.__init__(self, design, engine)
        library = native_library(NATIVE / "bench.cpp", progress)
        library.model_new.restype = c_void_p

        if engine == "rtl":
            controller = new_rtl(design, self.origin, trace, progress)
        else:
            text = model_text(design, fixed=self._rounds)
            samples = duration / timing.t_sample
            steps = [
                native_step(side, fixed=self._rounds, samples=samples, progress=progress)
                for side in design.sides
            ]
            controller = library.model_new(text, (c_void_p * len(steps))(*steps))
        parameters: dict[str, Any] = {
            "origin": self.origin,
            "sensor_delay": timing.sensor_delay,
            "samples_in_flight": math.ceil(timing.sensor_delay * timing.sample_rate) + 2,
            "row_clocks": [row_clocks, metric_row_clocks] if metric_row_clocks else [row_clocks],
            "rows_per_cell_row": rows_per_cell_row,
            "logs_gates": logs_gates,
            "replayed_codes": replayed_codes,
        }
        text = parameter_text({**hardware, **parameters})
        super().__init__(
            library,
            "bench",
            _SIGNATURES,
            text,
            c_void_p(controller),
            cell_factories(design, progress) if engine == "rtl" else None,
            design=design,
        )

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def take(self, name: str, dtype: Any = np.float64, side: int = 0) -> NDArray[Any]:
        """What has been recorded since the last call."""
        data = np.empty(self.call(name, None, side), np.uint8)
        self.call(name, data.ctypes.data, side)
        return data.view(dtype)

    def probed(self, side: int, clocks: int) -> Probe:
        """What ``probe_i_dc`` found, when its ``clocks`` have just passed."""
        means, square = self.take("probe_means", side=side), self.call("probe_mean_square", side)
        return Probe(means, square, clocks / self._design.timing.f_clk)

    def trip(self) -> Trip | None:
        """The one that is latched. Ask only when the run is over."""
        return self._decoded(*(self.call("read", self.registers[name].address) for name in TRIP))

    def state(self) -> str:
        """The supervisor's. Ask only when the run is over."""
        return self._state_named(self.call("read", self.registers["state"].address))

    def sent(self) -> list[Sent]:
        """Those that reached the core from cycle 0 on. Ask once, when the run is over."""
        return self._sent_with(self.take("answers").astype(np.int64).tolist())
