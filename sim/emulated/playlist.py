"""A scenario as timed accesses to the bus of the emulated top."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.rehearsal.player import ANSWERS, ENTRIES, HEAD, Step
from gateware.rehearsal.register_map import VALUES_BASE

from ..driven import TRIP, Driven, Sent, Trip
from ..operator import Operator
from ..scenario import Scenario
from .stage import EmulatedStage

AFTER_THE_END = 1e-5  # seconds, in which the logger finishes its last row


class Access(NamedTuple):
    clock: int
    address: int
    word: int | None
    """``None`` reads."""


class Ending(NamedTuple):
    """What the core said during a scenario, and at its end."""

    sent: list[Sent]
    state: str
    trip: Trip | None
    limited_time: float


def stage_writes(stage: EmulatedStage, words: dict[int, int]) -> Iterator[Access]:
    return (Access(clock, VALUES_BASE + 4 * place, word) for clock, place, word in stage.writes(words))


def entries(accesses: Iterable[Access], end: int = 0) -> list[int]:
    """The words of the player's list, which ends no sooner than on the clock ``end``."""
    steps, now = list[tuple[object, int, int]](), 0
    for clock, address, word in sorted(accesses, key=lambda access: access.clock):
        steps += [(Step.WAIT, 0, clock)] * (clock > now)
        steps.append((Step.READ, address, 0) if word is None else (Step.WRITE, address, word % 2**32))
        now = clock
    steps += [(Step.WAIT, 0, end), (Step.END, 0, 0)]
    if len(steps) > ENTRIES or sum(step == Step.READ for step, _, _ in steps) > ANSWERS:
        raise InputError(
            f"event: the board holds {ENTRIES} steps, of which {ANSWERS} may read, and these events take "
            f"{len(steps)}; use fewer events or ramps"
        )
    heads = (HEAD.const({"step": step, "address": address}).as_bits() for step, address, _ in steps)
    return [each for head, (_, _, word) in zip(heads, steps, strict=True) for each in (head, word)]


class Playlist(Driven):
    """What the engines do for ``scenario``, written down. It needs ``stage`` pinned, and the core idle."""

    def __init__(self, design: Design, scenario: Scenario, stage: EmulatedStage) -> None:
        Driven.__init__(self, design, "rtl")
        self._stage, self._accesses, self._written = stage, list[Access](), dict[int, int]()
        f_clk, words, stage.now = design.timing.f_clk, stage.words(), 0
        self.call("ask", self.registers["time_low"].address)
        self.set(**{name: self.registers[name].default for name in ("watchdog", "sensor_check")})
        operator = Operator(design, scenario, self)
        operator.start()
        stage.hold(pinned=False)
        for event in scenario.events:
            self.run_to(round(event.at * f_clk))
            operator.apply(event)
        self.run_to(round(scenario.duration * f_clk))
        for name in ("state", *TRIP, "limited_time"):
            self.call("ask", self.registers[name].address)
        self.questions = sum(access.word is None for access in self._accesses)
        # The plant first, since a command takes longer to act anyway.
        accesses = [*stage_writes(stage, words), *self._accesses]
        self.words = entries(accesses, stage.now + round(AFTER_THE_END * f_clk))

    def call(self, name: str, *arguments: Any) -> None:
        now, commands = self._stage.now, (self.registers[each].address for each in ("command", "action"))
        called: tuple[Any, ...] = (name, *arguments)
        match called:
            case "run", cycle:
                self._stage.now = self.origin + cycle
            case "ask", address:
                self._accesses.append(Access(now, address, None))
            case "write", address, word:
                # Leaving out what does not change brings an event's commit within a microsecond.
                if self._written.get(address) != word or address in commands:
                    self._accesses.append(Access(now, address, int(word)))
                self._written[address] = word
            case _:
                self._stage.call(name, *arguments)

    def ending(self, answers: Sequence[int]) -> Ending:
        self._began, *before, state, cause, channel, low, high, limited = answers
        seconds, trip = (
            self.registers["limited_time"].decode(limited),
            self._decoded(cause, channel, low, high),
        )
        return Ending(self._sent_with(before), self._state_named(state), trip, seconds)

    def _clock_of(self, low: int, high: int) -> int:
        return (low - self._began) % 2**32
