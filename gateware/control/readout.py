"""What the host reads that no single sample shows."""

from collections.abc import Mapping

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.number_format import Format

from ..measurement.averager import Averager
from ..pipeline import chosen, delayed, shape_of

LIMITED_BITS = 24


class Readout(wiring.Component):
    """Averages the datapath's values over ``samples`` samples, and counts those that were limited.

    Members
    -------
    sample : In(1)
        ``values`` and ``limiting`` must hold for as many clocks after it as there are values.
    restart : In(1)
        Clears ``limited``, which otherwise saturates. It counts samples by their weight.
    """

    def __init__(self, *, formats: Mapping[str, Format], samples: int, weight: int = 0) -> None:
        self._names, self._samples, self._weight = list(formats), samples, weight
        self._bits = max(format.signed_width for format in formats.values())
        values = wiring.Signature({name: Out(shape_of(format)) for name, format in formats.items()})
        super().__init__(
            dict.fromkeys(("sample", "limiting", "restart"), In(1))
            | {"values": In(values), "means": Out(values), "limited": Out(LIMITED_BITS)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = len(self._names)
        m.submodules.averager = averager = Averager(
            channels=count, bits=self._bits, samples=self._samples, weight=self._weight
        )
        busy, turn = Signal(), Signal(range(count))
        with m.If(self.sample):
            m.d.sync += [busy.eq(1), turn.eq(0)]
        with m.Elif(busy):
            m.d.sync += [busy.eq(turn != count - 1), turn.eq(turn + 1)]
        value = chosen(turn, [getattr(self.values, name) for name in self._names])
        m.d.comb += [
            averager.values.valid.eq(delayed(m, busy, 1, "busy")),
            averager.values.channel.eq(delayed(m, turn, 1, "turn")),
            averager.values.value.eq(delayed(m, value, 1, "value", enable=busy)),
        ]
        for index, name in enumerate(self._names):
            with m.If(averager.means.valid & (averager.means.channel == index)):
                m.d.sync += getattr(self.means, name).eq(averager.means.value)

        with m.If(self.restart):
            m.d.sync += self.limited.eq(0)
        with m.Elif(self.sample & self.limiting & ~self.limited[1:].all()):
            m.d.sync += self.limited.eq(self.limited + 1 + averager.twice)
        return m
