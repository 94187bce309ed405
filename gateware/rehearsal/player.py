"""Makes a list of accesses to the bus, each on its clock. A host is too slow and too uneven for that."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, enum, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..board.bridge import HOST_BUS
from ..pipeline import delayed

ENTRIES, ANSWERS = 2048, 512


class Step(enum.Enum, shape=2):  # type: ignore[call-arg]
    END = 0
    WAIT = 1  # until the clock that is the entry's word
    WRITE = 2
    READ = 3  # and keep the answer


HEAD = data.StructLayout({"address": 16, "step": Step})
STORE = wiring.Signature({"valid": Out(1), "address": Out(range(2 * ENTRIES)), "data": Out(32)})


class Player(wiring.Component):
    """It sits between the host and the bus. An access takes it about ten clocks, and the host's go first.

    Members
    -------
    store : In(STORE)
        An entry is two words: its ``HEAD``, and then what it writes or waits for.
    play : In(1)
        The list begins at the next ``period_start``, which is its clock 0. Low ends and rewinds it.
    playing, played : Out(1)
    answer_address, answer
        What the list has read, in order. It takes 2 clocks.
    """

    def __init__(self) -> None:
        super().__init__(
            {"host": In(HOST_BUS), "bus": Out(HOST_BUS), "store": In(STORE)}
            | {"play": In(1), "period_start": In(1), "playing": Out(1), "played": Out(1)}
            | {"answer_address": In(range(ANSWERS)), "answer": Out(32)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        host, bus, index, clock = self.host, self.bus, Signal(range(ENTRIES)), Signal(32)
        head, word = Signal(HEAD), self._column(m, "words", 1, 32, index)
        m.d.comb += head.eq(self._column(m, "heads", 0, HEAD.size, index))
        m.d.sync += [clock.eq(Mux(self.playing, clock + 1, 0)), bus.start.eq(0)]

        # `due` is of the entry at `index` once its words have come through three registers.
        due, fetching, busy, own, host_waits = Signal(), Signal(3, init=7), Signal(), Signal(), Signal()
        m.d.sync += [due.eq((head.step != Step.WAIT) | (clock >= word)), fetching.eq(fetching >> 1)]
        ready = self.playing & due & ~fetching.any()
        with m.If(busy):
            m.d.sync += busy.eq(~bus.done)
        with m.Elif(host_waits):
            m.d.sync += [bus.address.eq(host.address), bus.write_data.eq(host.write_data)]
            m.d.sync += [bus.write.eq(host.write), bus.start.eq(1), busy.eq(1), own.eq(0), host_waits.eq(0)]
        with m.Elif(ready):
            accesses = head.step.as_value().matches(Step.WRITE, Step.READ)
            m.d.sync += [bus.address.eq(head.address), bus.write_data.eq(word)]
            m.d.sync += [bus.write.eq(head.step == Step.WRITE), bus.start.eq(accesses), busy.eq(accesses)]
            m.d.sync += [own.eq(1), index.eq(index + 1), fetching.eq(-1)]
            m.d.sync += [self.played.eq(head.step == Step.END), self.playing.eq(head.step != Step.END)]
        with m.If(host.start):
            m.d.sync += host_waits.eq(1)
        m.d.comb += [host.done.eq(bus.done & ~own), host.ok.eq(bus.ok), host.read_data.eq(bus.read_data)]

        m.submodules.answers = answers = Memory(shape=32, depth=ANSWERS, init=[])
        write, read, count = answers.write_port(), answers.read_port(), Signal(range(ANSWERS))
        m.d.comb += [write.en.eq(bus.done & own & ~bus.write), write.addr.eq(count)]
        m.d.comb += [write.data.eq(bus.read_data), read.addr.eq(self.answer_address)]
        m.d.sync += [count.eq(count + write.en), self.answer.eq(read.data)]

        with m.If(~self.play):
            m.d.sync += [each.eq(0) for each in (self.playing, self.played, index, count)]
            m.d.sync += fetching.eq(-1)
        with m.Elif(self.period_start & ~self.played & ~self.playing):
            m.d.sync += self.playing.eq(1)
        return m

    def _column(self, m: Module, name: str, odd: int, bits: int, index: Signal) -> Signal:
        m.submodules[name] = memory = Memory(shape=bits, depth=ENTRIES, init=[])
        write, read, store = memory.write_port(), memory.read_port(), self.store
        m.d.comb += [write.en.eq(store.valid & (store.address[0] == odd)), write.addr.eq(store.address[1:])]
        m.d.comb += [write.data.eq(store.data), read.addr.eq(index)]
        return delayed(m, read.data, 1, name)
