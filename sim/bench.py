"""A controller and the plant, wired together in `native/bench.cpp`. The gates may switch from cycle 0."""

import math
from collections.abc import Mapping
from ctypes import c_char_p, c_double, c_int64, c_void_p
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.bus.register import Action, command_named
from gateware.bus.register_map import register_map
from gateware.modulator import DRIVER_STAGE
from gateware.protection.causes import WITHOUT_CHANNEL, Cause, channel_names
from gateware.supervision.state_machine import State

from .compiler import NATIVE, Progress, native_library, no_progress, parameter_text
from .engines import MONITOR, NOT_MODELLED, Trace, model_text, new_rtl
from .links import WAKING_CLOCKS, cell_factories
from .native_tape import native_step
from .rig import Rig, Signatures
from .ripple import Probe

TOTALS = ("i_dc", "i_ac", "i_circ", "v_sigma", "v_delta", "v_dc", "i_ac_squared", "load_power")
COLUMNS = TOTALS + MONITOR
EXTREMES = ("i_dc_peak", "i_ac_peak", "v_cell_max", "v_cell_min", "shoot_through")
SEQUENCE_PERIODS = 4  # from START to closed contactors, if every wait is of one AC period
DIVERGED = 32  # the model's cause for a floating-point law whose duties are not finite
Trip = tuple[str, str | None, float]
"""Its cause, its channel if it has one, and its time."""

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
_TRIP = ("trip_cause", "trip_channel", "trip_time_low", "trip_time_high")
# The commands that the core may ignore, and the registers that tell whether it did.
_ASKED_BEFORE = {"start": ("state",), "clear": ("state", *_TRIP)}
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


class Sent(NamedTuple):
    """A START or a CLEAR, and what it found. Only a CLEAR looks for a trip."""

    name: str
    time: float
    state: str
    trip: Trip | None


class Bench(Rig):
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
        self._design, self._engine, self._rounds = design, engine, engine != "float"
        self.registers = register_map(design, fixed=self._rounds)
        self._cycle, self._sent = 0, list[tuple[str, int]]()
        # The core spends its first AC period on being set up, and its gates lag its timebase.
        periods = 1 + SEQUENCE_PERIODS * bool(design.converter.contactors)
        self._first_period, self.origin = (
            math.ceil(2 * count / timing.half_period_rate) + DRIVER_STAGE + 2 for count in (1, periods)
        )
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

    def run_to(self, cycle: int) -> None:
        self.call("run", cycle)
        self._cycle = cycle

    def set(self, **values: float) -> None:
        """Write registers, in SI units, as a host would. They take effect together."""
        for name, value in values.items():
            register = self.registers[name]
            if register.access not in ("staged", "idle"):
                raise InputError(f"{name}: is no setting")
            if register.encode(value) != register.reset and name in NOT_MODELLED and self._engine != "rtl":
                raise InputError(f"{name}: the {self._engine} engine does not model a change of it; use rtl")
        for name, value in values.items():
            register = self.registers[name]
            exact = not self._rounds and not register.rounds_up
            self.call("write", register.address, value / register.step if exact else register.encode(value))
        self.command("commit")

    def command(self, name: str) -> None:
        """A bit of the registers ``command`` or ``action``. It waits for the writes before it."""
        bit = command_named(name)
        if name in _ASKED_BEFORE and self._cycle >= 0:
            self._sent.append((name, self._cycle))
            for register in _ASKED_BEFORE[name]:
                self.call("ask", self.registers[register].address)
        self.call("write", self.registers["action" if isinstance(bit, Action) else "command"].address, bit)

    def start(self, *, idle: bool = False) -> None:
        """Run the set-up period, up to cycle 0. The start command comes once samples are arriving.

        Contactors take no time in it, so the core is not made to wait for them.
        """
        names = ("contactor_delay", "precharge_window")
        waits = [r for r in self.registers.values() if r.name.endswith(names)]
        if waits:
            self.set(**{register.name: register.step for register in waits})
        waking = WAKING_CLOCKS * self._design.converter.linked
        self.run_to(max(self._first_period // 4, waking) - self.origin)
        if not idle:
            self.command("start")
        self.run_to(0)
        if waits:
            self.set(**{register.name: register.default for register in waits})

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
        return self._decoded(*(self.call("read", self.registers[name].address) for name in _TRIP))

    def state(self) -> str:
        """The supervisor's. Ask only when the run is over."""
        return State(self.call("read", self.registers["state"].address)).name.lower()

    def sent(self) -> list[Sent]:
        """Those that reached the core from cycle 0 on. Ask once, when the run is over."""
        answers, sent = iter(self.take("answers").astype(np.int64).tolist()), []
        for name, cycle in self._sent:
            words = list(islice(answers, len(_ASKED_BEFORE[name])))
            if len(words) == len(_ASKED_BEFORE[name]):
                trip = self._decoded(*words[1:]) if name == "clear" else None
                sent.append(Sent(name, cycle / self._design.timing.f_clk, State(words[0]).name.lower(), trip))
        return sent

    def _decoded(self, cause: int, channel: int, low: int, high: int) -> Trip | None:
        if not cause:
            return None
        # What is wrong during the set-up is wrong with the first state of the plant, so it trips at time 0.
        seconds = max((high << 32 | low) - self.origin, 0) / self._design.timing.f_clk
        if cause == DIVERGED:
            return "diverged", None, seconds
        names = channel_names(self._design.cells, self._design.secondary_cells)
        where = None if Cause(cause) in WITHOUT_CHANNEL else names[channel]
        return Cause(cause).name.lower(), where, seconds
