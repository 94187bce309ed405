"""A list scheduler: on each step, the most urgent instructions that are ready take the lanes."""

from collections.abc import Collection
from dataclasses import dataclass

from .fuse import Instruction
from .instruction_set import ANY_LANE, FETCH_CLOCKS, OUTPUT_CLOCKS, SAME_LANE, Target
from .words import Word, Words

_USUAL_CLOCKS = (SAME_LANE + ANY_LANE) // 2


@dataclass(frozen=True)
class Place:
    step: int
    lane: int


def schedule(
    words: Words,
    instructions: list[Instruction],
    lanes: int,
    urgent: Collection[int],
    clocks: tuple[int, int],
) -> dict[Instruction, Place]:
    """The ``urgent`` targets are wanted by the first of ``clocks``, and all else by the second."""
    maker = {instruction.result: instruction for instruction in instructions}
    needs = {i: [maker[word] for word in i.needs] for i in instructions}
    _order_table_accesses(words, maker, _deadlines(instructions, needs, urgent, clocks))
    deadlines = _deadlines(instructions, needs, urgent, clocks)
    waiting = sorted(instructions, key=deadlines.__getitem__)
    places: dict[Instruction, Place] = {}
    step = 0
    while waiting:
        chosen: dict[Instruction, int | None] = {}  # with the lane that each must have
        for instruction in waiting:
            if len(chosen) == lanes:
                break
            if any(earlier not in places for earlier in needs[instruction]):
                continue
            recent = {
                places[earlier] for earlier in needs[instruction] if places[earlier].step > step - ANY_LANE
            }
            lane = next((place.lane for place in recent), None)
            if recent and (recent != {Place(step - SAME_LANE, lane or 0)} or lane in chosen.values()):
                continue
            if any(
                other not in places or places[other].step + gap > step for other, gap in instruction.after
            ):
                continue
            if any(_clash(instruction, other) for other in chosen):
                continue
            chosen[instruction] = lane
        # In turn, so that the banks fill evenly.
        free = [lane % lanes for lane in range(step, step + lanes) if lane % lanes not in chosen.values()]
        for instruction, lane in chosen.items():
            places[instruction] = Place(step, free.pop() if lane is None else lane)
        waiting = [instruction for instruction in waiting if instruction not in chosen]
        step += 1
    return places


def _clash(x: Instruction, y: Instruction) -> bool:
    """A step has one input and one target."""
    return bool(x.target and y.target) or bool(x.input and y.input and x.input != y.input)


def _order_table_accesses(
    words: Words, maker: dict[Word, Instruction], deadlines: dict[Instruction, int]
) -> None:
    """One at a time: the reads by their urgency, and then the writes."""
    reads = sorted(
        (word for word in maker if word.op == "fetch"), key=lambda word: (deadlines[maker[word]], word.depth)
    )
    accesses = [(word.args[0], word, FETCH_CLOCKS) for word in reads] + [
        (*store, 1) for store in words.stores
    ]
    before: list[tuple[Instruction, int]] = []
    for address, value, clocks in accesses:
        maker[address].after, maker[value].after = before, [(maker[address], clocks)]
        before = [(maker[value], 1)]


def _deadlines(
    instructions: list[Instruction],
    needs: dict[Instruction, list[Instruction]],
    urgent: Collection[int],
    clocks: tuple[int, int],
) -> dict[Instruction, int]:
    """The last step on which each could run, if it never had to wait for a lane."""
    deadlines = {
        i: clocks[i.target not in urgent] - (OUTPUT_CLOCKS if i.target >= Target.OUTPUT else 0)
        for i in instructions
    }
    changed = True
    while changed:
        changed = False
        for instruction in reversed(instructions):
            for earlier, gap in (*((need, _USUAL_CLOCKS) for need in needs[instruction]), *instruction.after):
                if deadlines[earlier] > deadlines[instruction] - gap:
                    deadlines[earlier], changed = deadlines[instruction] - gap, True
    return deadlines
