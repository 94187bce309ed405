"""Packs words into instructions: two operations in a row, and then a gate."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from .instruction_set import Gate, Op, Target
from .words import ZERO, Word, Words, moved

# The same operation with its operands exchanged.
_EXCHANGED = {op: op for op in (Op.ADD, Op.MIN, Op.MAX, Op.MASK)}
_EXCHANGED |= {Op.SUB: Op.FROM, Op.FROM: Op.SUB, Op.IF: Op.UNLESS, Op.UNLESS: Op.IF}


@dataclass(eq=False)
class Instruction:
    """``result = gate(second(first(a, b), c))``. All three may look at the one ``flag``."""

    result: Word
    first: Op
    a: Word
    b: Word = ZERO
    flag: Word | None = None
    shifts: tuple[int, ...] = ()
    coefficient: int = 0
    second: Op | None = None
    c: Word = ZERO
    gate: Gate = Gate.ALWAYS
    target: int = Target.NOWHERE
    after: list[tuple["Instruction", int]] = field(default_factory=list)  # at least so many clocks

    @property
    def operands(self) -> dict[str, Word]:
        """A lane makes a zero by itself, but for a factor."""
        named = {"a": self.a, "b": self.b, "c": self.c, "flag": self.flag or ZERO}
        factors = {Op.SCALE: ("a",), Op.MULTIPLY: ("a", "b"), Op.EITHER: ("a", "b")}.get(self.first, ())
        return {name: word for name, word in named.items() if not word.is_zero or name in factors}

    @property
    def needs(self) -> list[Word]:
        """The results of this sample that it waits for."""
        words = self.result.args if self.result.op == "fetch" else self.operands.values()
        return [word for word in words if word.is_computed]

    @property
    def immediates(self) -> set[int]:
        return {word.format.raw_min for word in self.operands.values() if word.op == "constant"}

    @property
    def input(self) -> str | None:
        """The one that needs the bus. Any input's sign can be the flag besides."""
        return self.a.name if self.a.op == "input" else None

    @property
    def fits(self) -> bool:
        """Only ``a`` can be an input, and only ``b`` and ``c`` the one immediate."""
        return (
            len(self.immediates) <= 1 and not _is_immediate(self.a) and "input" not in (self.b.op, self.c.op)
        )


TABLE_INPUT = "the tables"


def fuse(words: Words) -> list[Instruction]:
    """Each after those whose results it needs."""
    sent = [*((word, Target.OUTPUT + n) for n, word in enumerate(words.results.values()))]
    sent += [(word.args[0], Target.TABLE_ADDRESS) for word in words.in_order if word.op == "fetch"]
    for address, value in words.stores:
        sent += [(address, Target.TABLE_ADDRESS), (value, Target.TABLE_DATA)]
    uses = Counter(operand for word in words.in_order for operand in word.operands)
    uses.update(
        [*(word for word, _ in sent), *(word.origin.source for word in words.in_order if word.origin)]
    )

    fuser = _Fuser(uses)
    for word in words.in_order:
        if word.is_computed:
            fuser.take(word)
    for word in words.in_order:
        fuser.spread(word)
    for word, target in sent:
        if not word.is_computed or fuser.made[word].target:
            fuser.take(word := moved(word), alone=True)
        fuser.made[word].target = target
    return list(fuser.made.values())


def _is_immediate(word: Word) -> bool:
    return word.op == "constant" and not word.is_zero


class _Fuser:
    def __init__(self, uses: Counter[Word]) -> None:
        self._uses = uses
        self.made: dict[Word, Instruction] = {}
        self._readers: dict[Word, list[Word]] = defaultdict(list)
        self._held: dict[object, Word] = {}

    def take(self, word: Word, *, alone: bool = False) -> None:
        if not isinstance(word.op, Op):
            self.made[word] = Instruction(word, Op.ADD, Word("input", word.format, name=TABLE_INPUT))
            return
        for arg in word.args:
            self._readers[arg].append(word)
        # The later operand first, which shortens the longest path.
        for place in sorted((0, 1), key=lambda place: -word.args[place].depth) if not alone else ():
            inner = word.args[place]
            if not isinstance(inner.op, Op) or self._uses[inner] > 1:
                continue
            if (joined := self._joined(self.made[inner], word, word.op, place)) and joined.fits:
                del self.made[inner]
                self.made[word] = joined
                return
        instruction = Instruction(
            word, word.op, word.args[0], word.args[1], word.flag, word.shifts, word.coefficient
        )
        a, b = word.args
        if (_is_immediate(a) or b.op == "input") and word.op in _EXCHANGED:
            instruction.first, a, b = _EXCHANGED[word.op], b, a
        instruction.a = self._in_a_bank(a) if _is_immediate(a) or (word.shifts and a.is_zero) else a
        instruction.b = self._in_a_bank(b) if b.op == "input" else b
        self.made[word] = instruction

    def spread(self, word: Word) -> None:
        """Drops an operation that each of its readers has room to repeat."""
        if not isinstance(word.op, Op) or self._uses[word] < 2 or self.made[word].second is not None:
            return
        readers = [(reader, reader.op) for reader in self._readers[word] if reader in self.made]
        joined = [
            self._joined(self.made[word], reader, op, reader.args.index(word))
            for reader, op in readers
            if isinstance(op, Op)
            and (own := self.made[reader]).second is None
            and {own.a, own.b} == {*reader.args}
            and word is not own.flag
        ]
        if len(joined) == self._uses[word] and all(j and j.fits and j.c is not word for j in joined):
            self.made |= {j.result: j for j in joined if j}
            del self.made[word]

    @staticmethod
    def _joined(inner: Instruction, word: Word, op: Op, place: int) -> Instruction | None:
        other, flag = word.args[1 - place], inner.flag or word.flag
        if inner.gate != Gate.ALWAYS or word.shifts or (word.flag or flag) is not flag:
            return None
        if place:
            if op not in _EXCHANGED:
                return None
            op = _EXCHANGED[op]
        if op in (Op.IF, Op.UNLESS) and other.is_zero and inner.second is not None:
            return replace(inner, result=word, flag=flag, gate=Gate[op.name])
        return replace(inner, result=word, flag=flag, second=op, c=other) if inner.second is None else None

    def _in_a_bank(self, word: Word) -> Word:
        """A constant or an input in the wrong place, which an instruction of its own has to bring."""
        key = word.name if word.op == "input" else word.format.raw_min
        if key not in self._held:
            self._held[key] = moved(word)
            self.take(self._held[key], alone=True)
        return self._held[key]
