"""A core and its power stage, as a scenario's host drives them. The gates may switch from cycle 0."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.bus.register import Action, command_named
from gateware.bus.register_map import register_map
from gateware.modulator import DRIVER_STAGE
from gateware.protection.causes import WITHOUT_CHANNEL, Cause, channel_names
from gateware.supervision.state_machine import State

from .engines import NOT_MODELLED
from .links import WAKING_CLOCKS
from .stage import Stage

SEQUENCE_PERIODS = 4  # from START to closed contactors, if every wait is of one AC period
TRIP = ("trip_cause", "trip_channel", "trip_time_low", "trip_time_high")
# The commands that the core may ignore, and the registers that tell whether it did.
ASKED_BEFORE = {"start": ("state",), "clear": ("state", *TRIP)}
DIVERGED = 32  # the model's cause for a floating-point law whose duties are not finite
Trip = tuple[str, str | None, float]
"""Its cause, its channel if it has one, and its time."""


class Sent(NamedTuple):
    """A START or a CLEAR, and what it found. Only a CLEAR looks for a trip."""

    name: str
    time: float
    state: str
    trip: Trip | None


class Driven(Stage):
    """It also calls ``run``, ``write`` and ``ask``. Cycle 0 is ``origin`` clocks after a period's start."""

    def __init__(self, design: Design, engine: str) -> None:
        Stage.__init__(self, design)
        timing = design.timing
        self._design, self._engine, self._rounds = design, engine, engine != "float"
        self.registers = register_map(design, fixed=self._rounds)
        self._cycle, self._sent = 0, list[tuple[str, int]]()
        # The core spends its first AC period on being set up, and its gates lag its timebase.
        periods = 1 + SEQUENCE_PERIODS * bool(design.converter.contactors)
        self._first_period, self.origin = (
            math.ceil(2 * count / timing.half_period_rate) + DRIVER_STAGE + 2 for count in (1, periods)
        )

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
        if name in ASKED_BEFORE and self._cycle >= 0:
            self._sent.append((name, self._cycle))
            for register in ASKED_BEFORE[name]:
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

    def _sent_with(self, answers: Iterable[int]) -> list[Sent]:
        remaining, sent = iter(answers), []
        for name, cycle in self._sent:
            words = list(islice(remaining, len(ASKED_BEFORE[name])))
            if len(words) == len(ASKED_BEFORE[name]):
                trip = self._decoded(*words[1:]) if name == "clear" else None
                sent.append(Sent(name, cycle / self._design.timing.f_clk, self._state_named(words[0]), trip))
        return sent

    @staticmethod
    def _state_named(word: int) -> str:
        return State(word).name.lower()

    def _clock_of(self, low: int, high: int) -> int:
        """The core's time, as clocks since the set-up began."""
        return high << 32 | low

    def _decoded(self, cause: int, channel: int, low: int, high: int) -> Trip | None:
        if not cause:
            return None
        # What is wrong during the set-up is wrong with the first state of the plant, so it trips at time 0.
        seconds = max(self._clock_of(low, high) - self.origin, 0) / self._design.timing.f_clk
        if cause == DIVERGED:
            return "diverged", None, seconds
        names = channel_names(self._design.cells, self._design.secondary_cells)
        where = None if Cause(cause) in WITHOUT_CHANNEL else names[channel]
        return Cause(cause).name.lower(), where, seconds
