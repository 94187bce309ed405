"""A graph, compiled: its instructions in their places, and the rows of bits that the processor runs."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

from ..graph import Graph
from .fuse import TABLE_INPUT, Instruction, fuse
from .instruction_set import (
    ANY_LANE,
    NARROW_WINDOWS,
    OUTPUT_CLOCKS,
    PRODUCT_SHIFTS,
    SAME_LANE,
    WIDE_WINDOWS,
    Op,
    Size,
    Source,
    Target,
)
from .quantise import quantise
from .schedule import Place, schedule
from .words import Word

# The outputs that act on the gates. They change together, and before the others.
DUTIES = ("d_dc", "d_ac", "d_dc_step", "reversal_delay", "foretold_negative", "receiving", "leg_offset")


class Program:
    """``graph`` for a processor with the lanes of ``least``, and at least its memories.

    Attributes
    ----------
    size : Size
        What it needs.
    duty_latency, duration : int
        Clocks from a start until the duties change, and until the other outputs do and the next start may
        come. The duties wait for ``duty_latency``, and the rest aims to be done within ``clocks``.
    """

    def __init__(
        self, graph: Graph, least: Size, duty_latency: int = 0, clocks: int = 0, ahead: Collection[str] = ()
    ) -> None:
        self.words = words = quantise(graph, least.table_words, tuple(ahead))
        urgent = {Target.OUTPUT + n for n, name in enumerate(words.outputs) if name in DUTIES}
        self.places = schedule(words, fuse(words), least.lanes, urgent, (duty_latency, clocks))
        self._makers = {instruction.result: instruction for instruction in self.places}

        sent = {
            i.target: place.step + OUTPUT_CLOCKS
            for i, place in self.places.items()
            if i.target >= Target.OUTPUT
        }
        self.duty_latency = max([duty_latency, OUTPUT_CLOCKS, *(sent[target] for target in urgent)])
        steps = self._steps_needed()
        # The sequencer takes a clock to return to step 0.
        self.duration = max([self.duty_latency, steps + 1, *sent.values()])
        self.steps = max(steps, self.duration - OUTPUT_CLOCKS + 1)

        self._addresses, used = self._allocated(least.lanes)
        ports = _power_of_two(max(len(words.inputs) + 1, Target.OUTPUT + len(words.outputs)))
        self.size = replace(
            least,
            steps=max(least.steps, _power_of_two(self.steps)),
            bank_words=max(least.bank_words, _power_of_two(used), ports),
            ports=max(least.ports, ports),
            table_words=words.table_words,
        )

    @cached_property
    def rows(self) -> list[int]:
        """One for each step. A lane with no instruction writes zero to address 0, which holds nothing."""
        size, inputs = self.size, [TABLE_INPUT, *self.words.inputs]
        shared: list[dict[str, int]] = [{} for _ in range(self.steps)]
        shared[self.duty_latency - OUTPUT_CLOCKS]["publish_duties"] = 1
        shared[self.duration - OUTPUT_CLOCKS]["publish_rest"] = 1
        shared[-1]["last"] = 1
        rows, first_lane = [0] * self.steps, sum(size.step_fields.values())
        for instruction, place in self.places.items():
            if instruction.input:
                shared[place.step]["input"] = inputs.index(instruction.input)
            if instruction.target:
                shared[place.step] |= {"sender": place.lane, "target": instruction.target}
            bits = _packed(size.lane_fields, self._fields(instruction, place, inputs))
            rows[place.step] |= bits << first_lane + place.lane * sum(size.lane_fields.values())
        return [row | _packed(size.step_fields, fields) for row, fields in zip(rows, shared, strict=True)]

    def maker(self, word: Word) -> Instruction:
        return self._makers[word.origin.source if word.origin else word]

    def _steps_needed(self) -> int:
        """Also so that the next sample, at its earliest, finds in the banks all that it reads of this one."""
        steps = max((place.step + 1 for place in self.places.values()), default=1)
        for instruction, place in self.places.items():
            for word in instruction.operands.values():
                if word.origin:
                    steps = max(steps, self.places[self.maker(word)].step + ANY_LANE - place.step - 1)
        return steps

    def _allocated(self, lanes: int) -> tuple[dict[Instruction, int], int]:
        """Each result's address, and the most that a bank needs. A result moves up one on every sample."""
        oldest = dict.fromkeys(self.places, 0)
        for word in (word for instruction in self.places for word in instruction.operands.values()):
            if word.origin:
                oldest[self.maker(word)] = max(oldest[self.maker(word)], word.age)
        addresses, free = {}, [1] * lanes
        for instruction, place in self.places.items():
            addresses[instruction] = free[place.lane]
            free[place.lane] += 1 + oldest[instruction]
        return addresses, max(free)

    def _fields(self, instruction: Instruction, place: Place, inputs: list[str]) -> dict[str, int]:
        fields = {
            "result_address": self._addresses[instruction],
            "first": instruction.first,
            "second": instruction.second or Op.ADD,
            "gate": instruction.gate,
            "shift": len(PRODUCT_SHIFTS),
            "coefficient": instruction.coefficient,
            "immediate": sum(instruction.immediates),
        }
        if instruction.shifts:
            tables = {"a_window": WIDE_WINDOWS, "b_window": NARROW_WINDOWS, "shift": PRODUCT_SHIFTS}
            fields |= {
                name: tables[name].index(bits) for name, bits in zip(tables, instruction.shifts, strict=True)
            }
        for name, word in instruction.operands.items():
            if word.op in ("constant", "input"):
                source, address = int(Source.GIVEN), inputs.index(word.name) if word.op == "input" else 0
            else:
                made = self.places[self.maker(word)]
                just_made = not word.age and made.step == place.step - SAME_LANE
                source = Source.LAST if just_made else Source.BANK + made.lane
                address = self._addresses[self.maker(word)] + word.age
            fields |= {f"{name}_used": 1, f"{name}_source": source, f"{name}_address": address}
        return fields


def _packed(widths: Mapping[str, int], values: Mapping[str, int]) -> int:
    bits = 0
    for name, width in reversed(list(widths.items())):
        bits = bits << width | values.get(name, 0) % 2**width
    return bits


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
