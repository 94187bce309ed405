"""The datapath's clockwork."""

import math
from collections.abc import Mapping, Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from ..pipeline import chosen, kept_apart
from ..scheduling.jobs import FIRST_SHARED_STEP

WAYS = 4


class Microcode:
    """Counts the steps of a run, and has a word in block RAM for each. Between runs that word is zero.

    Attributes
    ----------
    on_step : Value
        Bit ``n`` is high on step ``n``, which for 0 is the clock of ``start``.
    """

    def __init__(self, m: Module, start: Value, last_step: int) -> None:
        self._m, self._last_step = m, last_step
        self._fields: list[tuple[Signal, Mapping[int, int]]] = []
        steps, self.running = Signal(last_step, name="steps"), Signal(name="running")
        self.on_step = Cat(start, steps)
        m.d.sync += [steps.eq(self.on_step), self.running.eq(start | (self.running & ~steps[-1]))]

    def field(self, name: str, values: Mapping[int, int]) -> Value:
        """Has these values on their steps, and is 0 on any other."""
        if not (width := max(values.values(), default=0).bit_length()):
            return Const(0, 1)
        assert min(values) >= FIRST_SHARED_STEP and max(values) <= self._last_step
        self._fields.append((Signal(width, name=name, reset_less=True), values))
        return self._fields[-1][0]

    def selector(self, name: str, options: Sequence[Value], turns: Mapping[int, int], width: int) -> Value:
        """On each step of ``turns``, the option of that number.

        A LUT chooses between four. Only as many options as must be go through a LUT before the last.
        """
        if len(options) <= WAYS:
            return chosen(self.field(name, turns), options)
        inputs = WAYS ** (((len(options) - 1).bit_length() - 1) // 2)  # of the next level
        luts = math.ceil((len(options) - inputs) / (WAYS - 1))
        grouped = len(options) - (inputs - luts)
        early = self.field(f"{name}_of{len(options)}", {s: n % WAYS for s, n in turns.items() if n < grouped})
        groups = [
            kept_apart(
                self._m,
                chosen(early, options[:grouped][first : first + WAYS]),
                f"{name}_{first}_of{len(options)}",
                width,
            )
            for first in range(0, grouped, WAYS)
        ]
        rest = {step: n // WAYS if n < grouped else n - grouped + luts for step, n in turns.items()}
        return self.selector(name, [*groups, *options[grouped:]], rest, width)

    def finish(self) -> None:
        """Once every field is known."""
        if not self._fields:
            return
        m, words, position = self._m, [0] * (self._last_step + 1), 0
        for signal, values in self._fields:
            for step, value in values.items():
                words[step + 1 - FIRST_SHARED_STEP] |= value << position
            position += len(signal)
        memory = Memory(shape=position, depth=len(words), init=words, attrs={"rom_style": "block"})
        m.submodules.microcode, step = memory, Signal(range(len(words)), name="step")
        read = memory.read_port()
        m.d.comb += read.addr.eq(step)
        m.d.sync += step.eq(Mux(self.on_step[0] | (self.running & ~self.on_step[-1]), step + 1, 0))
        position = 0
        for signal, _ in self._fields:
            m.d.sync += signal.eq(read.data[position : position + len(signal)])
            position += len(signal)
