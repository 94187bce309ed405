"""Means over an AC period, for the host to read."""

from amaranth import Module, Mux, Shape, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..pipeline import added


def channel_stream(channels: int, shape: Shape) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "channel": Out(range(channels)), "value": Out(shape)})


def mean_scale(samples: int) -> float:
    """What turns a result into the mean. The hardware divides only by the next power of two."""
    return (1 << _spare_bits(samples)) / samples


def _spare_bits(samples: int) -> int:
    return (samples - 1).bit_length()


class Averager(wiring.Component):
    """Adds up ``samples`` rounds of every channel, with one adder, and then starts again.

    Some rounds count twice, evenly spread, so that they add up to ``weight``. ``twice`` flags them.

    Members
    -------
    values : In(channel_stream(channels, signed(bits)))
        A round is the channels in order, on any clocks, but with one clock between two rounds.
    means : Out(channel_stream(channels, signed(bits)))
        Valid one clock after each value of the last round. See :func:`mean_scale`, which takes the weight.
    """

    def __init__(self, *, channels: int, bits: int, samples: int, weight: int = 0) -> None:
        self._channels, self._samples, self._weight = channels, samples, weight or samples
        stream = channel_stream(channels, signed(bits))
        super().__init__({"values": In(stream), "means": Out(stream), "twice": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        given, spare = self.values, _spare_bits(self._weight)
        m.submodules.sums = sums = Memory(
            shape=signed(len(given.value) + spare), depth=self._channels, init=[]
        )
        read, write = sums.read_port(domain="comb"), sums.write_port()
        rounds, first, last = Signal(range(self._samples)), Signal(init=1), Signal(init=self._samples == 1)
        value = given.value
        if extra := self._weight - self._samples:
            owed, value = Signal(range(self._samples)), Mux(self.twice, value << 1, value)
            following = Mux(self.twice, owed + extra - self._samples, owed + extra)
            m.d.sync += self.twice.eq(owed >= self._samples - extra)
            with m.If(given.valid & (given.channel == self._channels - 1)):
                m.d.sync += owed.eq(following)
        m.d.comb += [
            read.addr.eq(given.channel),
            write.addr.eq(given.channel),
            write.data.eq(added(value, Mux(first, 0, read.data))),
            write.en.eq(given.valid),
        ]
        m.d.sync += self.means.valid.eq(given.valid & last)
        with m.If(given.valid):
            m.d.sync += [self.means.channel.eq(given.channel), self.means.value.eq(write.data >> spare)]
            with m.If(given.channel == self._channels - 1):
                m.d.sync += [
                    rounds.eq(Mux(last, 0, rounds + 1)),
                    first.eq(last),
                    last.eq((rounds == self._samples - 2) | (self._samples == 1)),
                ]
        return m
