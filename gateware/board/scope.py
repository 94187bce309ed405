"""A triggered scope in block RAM, which is also the fault recorder."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, enum, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..pipeline import delayed

LANES = 8
DEPTH = 2048
SAMPLE = signed(16)


class Trigger(enum.Enum, shape=2):  # type: ignore[call-arg]
    """What triggers besides a trip, which always does."""

    TRIP = 0
    NOW = 1
    RISING = 2
    FALLING = 3


class ScopeState(enum.Enum, shape=2):  # type: ignore[call-arg]
    WAITING = 0
    TRIGGERED = 1
    FROZEN = 2


class Scope(wiring.Component):
    """Records ``LANES`` of its sources into rings of ``depth`` samples. It is recording when reset ends.

    Members
    -------
    sample : In(1)
        ``sources`` must hold for ``LANES + 1`` clocks after it, and the next must wait ``LANES + 4``.
    arm : In(1)
        Forget the record and begin anew.
    tripped : In(1)
        Its rising edge triggers at the next recorded sample, even if there are not ``before`` yet.
    select, decimation, before, after, trigger, level : In
        A trigger needs ``before`` samples behind it. The scope freezes once it has ``after`` samples from the
        trigger on. ``level`` applies to lane 0.
    trigger_index, history : Out
        Where the trigger's sample is in the rings, and how many were recorded before it, up to ``depth - 1``.
    saw_trip : Out(1)
    read_address, read_data
        Word ``(lane * depth + index) / 2`` holds two samples, the earlier in its low half. It takes 2 clocks.
    """

    def __init__(self, *, sources: int, depth: int = DEPTH) -> None:
        self._depth = depth
        super().__init__(
            dict.fromkeys(("sample", "arm", "tripped"), In(1))
            | {
                "sources": In(data.ArrayLayout(SAMPLE, sources)),
                "select": In(data.ArrayLayout(range(sources), LANES)),
                "decimation": In(16, init=1),
                "before": In(range(depth)),
                "after": In(range(depth + 1), init=1),
                "trigger": In(Trigger),
                "level": In(SAMPLE),
                "state": Out(ScopeState),
                "trigger_index": Out(range(depth)),
                "history": Out(range(depth)),
                "saw_trip": Out(1),
                "read_address": In(range(LANES * depth // 2)),
                "read_data": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        recording, index = self.state != ScopeState.FROZEN, Signal(range(self._depth))

        # The lanes take turns, so that one multiplexer serves them all.
        skip, scanning, lane = Signal(len(self.decimation)), Signal(), Signal(range(LANES))
        with m.If(scanning):
            m.d.sync += [lane.eq(lane + 1), scanning.eq(lane != LANES - 1)]
        with m.Elif(self.sample & recording):
            m.d.sync += [scanning.eq(skip == 0), skip.eq(Mux(skip == 0, self.decimation, skip) - 1)]
        value = delayed(m, self.sources[delayed(m, self.select[lane], 1, "source")], 1, "value")
        chosen, storing, stored_lane = Signal(), Signal(), delayed(m, lane, 2, "lane")
        m.d.sync += [chosen.eq(scanning), storing.eq(chosen)]

        m.submodules.memory = memory = Memory(shape=32, depth=LANES * self._depth // 2, init=[])
        write, read = memory.write_port(granularity=16), memory.read_port()
        m.d.comb += [
            write.addr.eq(Cat(index[1:], stored_lane)),
            write.data.eq(Cat(value, value)),
            write.en.eq(Mux(storing, Cat(~index[0], index[0]), 0)),
            read.addr.eq(self.read_address),
        ]
        m.d.sync += self.read_data.eq(read.data)

        above, was_above, fires, trip_due = Signal(), Signal(), Signal(), Signal()
        with m.If(storing & (stored_lane == 0)):
            m.d.sync += [above.eq(value >= self.level), was_above.eq(above)]
        crossed = (self.history != 0) & (above != was_above) & (above == (self.trigger == Trigger.RISING))
        wanted = (self.trigger == Trigger.NOW) | ((self.trigger != Trigger.TRIP) & crossed)
        m.d.sync += fires.eq(trip_due | (wanted & (self.history >= self.before)))
        with m.If(self.tripped & ~delayed(m, self.tripped, 1, "tripped") & recording):
            m.d.sync += self.saw_trip.eq(1)
        with m.If(self.sample):
            m.d.sync += trip_due.eq(self.saw_trip)

        missing = Signal.like(self.after)
        with m.If(storing & (stored_lane == LANES - 1)):
            m.d.sync += index.eq(index + 1)
            with m.If(self.state == ScopeState.TRIGGERED):
                m.d.sync += missing.eq(missing - 1)
            with m.Elif(fires):
                m.d.sync += [self.state.eq(ScopeState.TRIGGERED), self.trigger_index.eq(index)]
                m.d.sync += missing.eq(self.after - 1)
            with m.Elif(self.history != self._depth - 1):
                m.d.sync += self.history.eq(self.history + 1)
        with m.If((self.state == ScopeState.TRIGGERED) & (missing == 0)):
            m.d.sync += self.state.eq(ScopeState.FROZEN)

        with m.If(self.arm):
            m.d.sync += self.state.eq(ScopeState.WAITING)
            progress = (skip, scanning, lane, chosen, storing, trip_due, self.history, self.saw_trip)
            m.d.sync += [signal.eq(0) for signal in progress]
        return m
