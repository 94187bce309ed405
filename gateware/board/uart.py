"""An 8N1 serial port."""

from amaranth import Cat, Module, Signal
from amaranth.lib import cdc, stream, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.errors import InputError

MIN_BIT_CLOCKS = 8
MAX_BAUD_ERROR = 0.02


def clocks_per_bit(f_clk: float, baud: int) -> int:
    clocks = round(f_clk / baud)
    if clocks < MIN_BIT_CLOCKS or abs(f_clk / clocks / baud - 1) > MAX_BAUD_ERROR:
        usable = round(f_clk / max(clocks, MIN_BIT_CLOCKS))
        raise InputError(f"baud: this clock cannot make {baud} within 2%; use {usable}, or a lower rate")
    return clocks


class UartReceiver(wiring.Component):
    """Samples each bit in its middle.

    Members
    -------
    line : In(1)
        Asynchronous.
    data, valid : Out
        ``valid`` pulses in the middle of the stop bit.
    error : Out(1)
        Pulses in its place if the stop bit is low.
    """

    def __init__(self, *, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        super().__init__({"line": In(1, init=1), "data": Out(8), "valid": Out(1), "error": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, was_high = Signal(init=1), Signal()
        m.submodules.line_synchroniser = cdc.FFSynchronizer(self.line, line, init=1)
        timer, bits_left = Signal(range(self._bit_clocks)), Signal(range(11))
        m.d.sync += [was_high.eq(line), self.valid.eq(0), self.error.eq(0)]
        with m.If(bits_left == 0):
            with m.If(was_high & ~line):
                m.d.sync += [bits_left.eq(10), timer.eq(self._bit_clocks // 2 - 1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [bits_left.eq(bits_left - 1), timer.eq(self._bit_clocks - 1)]
            with m.If((bits_left == 10) & line):  # a glitch, not a start bit
                m.d.sync += bits_left.eq(0)
            with m.Elif(bits_left == 1):
                m.d.sync += [self.valid.eq(line), self.error.eq(~line)]
            with m.Else():
                m.d.sync += self.data.eq(Cat(self.data[1:], line))
        return m


class UartTransmitter(wiring.Component):
    """``line`` is a register that nothing reads, so that it can sit in an I/O block."""

    def __init__(self, *, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        super().__init__({"bytes": In(stream.Signature(8)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer, bits_left, bits = Signal(range(self._bit_clocks)), Signal(range(11)), Signal(9, init=1)
        m.d.comb += self.bytes.ready.eq(bits_left == 0)
        m.d.sync += self.line.eq(bits[0])
        with m.If(self.bytes.ready):
            m.d.sync += timer.eq(self._bit_clocks - 1)
            with m.If(self.bytes.valid):
                m.d.sync += [bits.eq(Cat(0, self.bytes.payload)), bits_left.eq(10)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [bits.eq(Cat(bits[1:], 1)), bits_left.eq(bits_left - 1)]
            m.d.sync += timer.eq(self._bit_clocks - 1)
        return m
