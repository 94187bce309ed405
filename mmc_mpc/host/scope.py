"""Sets up the board's scope, and reads its record."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.number_format import Format
from gateware.board.protocol import MAX_WORDS
from gateware.board.register_map import SCOPE_BASE, ScopeSignal, recorder_signals, scope_fracs, scope_signals
from gateware.board.scope import DEPTH, LANES, SAMPLE, ScopeState, Trigger
from gateware.bus.register import Command, Register

from ..terminal import Progress
from .capture import Capture
from .registers import Registers, read_quantity, unknown_name

_ARM = Command.COMMIT | Command.START


class ScopeDriver:
    def __init__(
        self,
        design: Design,
        registers: Registers,
        read_block: Callable[[int, int], Sequence[int]],
        true_signals: Mapping[str, ScopeSignal],
    ) -> None:
        self._registers, self._read_block = registers, read_block
        # The build set the signals' binary points, and a loaded design sets only their bases.
        fracs = {name: int(registers[name]) for name in scope_fracs(design)}
        self.signals, self._t_sample = (
            {**scope_signals(design, fracs), **true_signals},
            design.timing.t_sample,
        )
        self._usual, self._emulated = recorder_signals(design), bool(true_signals)

    @property
    def state(self) -> ScopeState:
        return ScopeState(int(self._registers["scope_state"]))

    @property
    def saw_trip(self) -> bool:
        return bool(self._registers["scope_saw_trip"])

    @property
    def duration(self) -> float:
        samples = self._registers["scope_before"] + self._registers["scope_after"]
        return samples * self._registers["scope_decimation"] * self._t_sample

    def arm(
        self,
        signals: Sequence[str],
        trigger: str,
        level: float | str | None,
        samples: int,
        pretrigger: float | str,
        decimation: int,
    ) -> None:
        names = list(dict.fromkeys([signals] if isinstance(signals, str) else signals or self._usual))
        if unknown := [name for name in names if name not in self.signals]:
            raise unknown_name(unknown[0], self.signals)
        if len(names) > LANES:
            raise InputError(f"The scope has {LANES} lanes; choose at most {LANES} signals, not {len(names)}")
        if trigger.upper() not in Trigger.__members__:
            raise InputError(f"--trigger: use now, trip, rising or falling, not {trigger!r}")
        mode = Trigger.__members__[trigger.upper()]
        if (level is None) == (mode in (Trigger.RISING, Trigger.FALLING)):
            raise InputError("--level goes with --trigger rising or falling, which watch the first signal")
        if not 2 <= samples <= DEPTH:
            raise InputError(
                f"--samples: use 2 to {DEPTH}, not {samples}; --decimation makes a record longer"
            )
        if not 0 <= (part := read_quantity("--pretrigger", pretrigger, "")) <= 1:
            raise InputError(f"--pretrigger: use a part of the record, from 0 to 1 or 100%, not {pretrigger}")
        before = min(round(part * samples), samples - 1)

        first = self.signals[names[0]]
        as_level = Register(
            "--level", 0, "staged", Format.word(SAMPLE.width, first.frac), "", first.unit, first.scale
        )
        settings = {f"scope_lane{lane}": list(self.signals).index(name) for lane, name in enumerate(names)}
        settings |= {
            "scope_lanes": len(names),
            "scope_decimation": decimation,
            "scope_before": before,
            "scope_after": samples - before,
            "scope_trigger": mode.value,
            "scope_level": as_level.encode(read_quantity("--level", level or 0, first.unit)),
        }
        self._registers.set(settings, then=_ARM)

    def record_faults(self) -> None:
        """Arm with the settings that the scope has after reset."""
        settings = [r for r in self._registers.described.values() if r.access == "staged"]
        self._registers.set({r.name: r.default for r in settings if r.name.startswith("scope_")}, then=_ARM)

    def read(self, progress: Progress) -> Capture:
        """The record of a frozen scope."""
        keys = ("lanes", "index", "history", "before", "after", "decimation")
        lanes, index, history, before, after, decimation = (
            int(self._registers[f"scope_{key}"]) for key in keys
        )
        offsets = np.arange(-min(before, history, DEPTH - after), after)
        values, units = {}, {}
        for lane in range(lanes):
            progress("Reading the scope", lane / lanes)
            name, signal = list(self.signals.items())[int(self._registers[f"scope_lane{lane}"])]
            values[name] = self._read_ring(lane, (index + offsets) % DEPTH) * signal.step
            units[name] = signal.unit
        t = offsets.astype(np.float64) * decimation * self._t_sample
        return Capture(t, values, units, self.saw_trip, self._emulated)

    def _read_ring(self, lane: int, places: np.ndarray) -> np.ndarray:
        words, wanted = np.zeros(DEPTH // 2, "<u4"), np.unique(places // 2)
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
            for first in range(run[0], run[-1] + 1, MAX_WORDS):
                count = int(min(MAX_WORDS, run[-1] + 1 - first))
                words[first : first + count] = self._read_block(
                    SCOPE_BASE + 2 * lane * DEPTH + 4 * first, count
                )
        return words.view("<i2")[places]
