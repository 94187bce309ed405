"""Turns the frames of :mod:`.protocol` into reads and writes, and answers each."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from ..pipeline import delayed
from .protocol import CRC_BYTES, ESCAPE, ESCAPE_MASK, FLAG, MAX_WORDS, REQUEST, Operation
from .uart import UartReceiver, UartTransmitter

# `start` pulses. The other outputs hold until `done` pulses, with `ok` and `read_data`.
HOST_BUS = wiring.Signature(
    {
        "start": Out(1),
        "address": Out(16),
        "write": Out(1),
        "write_data": Out(32),
        "done": In(1),
        "ok": In(1),
        "read_data": In(32),
    }
)
_REQUEST = data.StructLayout({"tag": 8, "operation": 8, "address": 16, "value": 32})


class RequestReceiver(wiring.Component):
    """``valid`` pulses once a whole request has come with the right CRC. Nothing else has any effect.

    A flag starts afresh. A bad stop bit, or a gap of ``gap_clocks``, abandons the frame.
    """

    def __init__(self, *, bit_clocks: int, gap_clocks: int) -> None:
        self._bit_clocks, self._gap_clocks = bit_clocks, gap_clocks
        super().__init__({"line": In(1, init=1), "request": Out(_REQUEST), "valid": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = UartReceiver(bit_clocks=self._bit_clocks)
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        length = REQUEST.size + CRC_BYTES
        missing, escaped, quiet = Signal(range(length + 1)), Signal(), Signal(range(self._gap_clocks + 1))
        last = Signal()
        m.d.comb += uart.line.eq(self.line)
        m.d.sync += [crc.start.eq(0), crc.valid.eq(0), last.eq(0)]
        m.d.sync += quiet.eq(Mux(uart.valid | (missing == 0), 0, quiet + 1))

        with m.If(uart.valid & (uart.data == FLAG)):
            m.d.sync += [missing.eq(length), escaped.eq(0), crc.start.eq(1)]
        with m.Elif(uart.error | (quiet == self._gap_clocks)):
            m.d.sync += missing.eq(0)
        with m.Elif(uart.valid & (missing != 0)):
            m.d.sync += escaped.eq(uart.data == ESCAPE)
            with m.If(uart.data != ESCAPE):
                byte = uart.data ^ Mux(escaped, ESCAPE_MASK, 0)
                m.d.sync += [
                    crc.data.eq(byte),
                    crc.valid.eq(1),
                    missing.eq(missing - 1),
                    last.eq(missing == 1),
                ]
                with m.If(missing > CRC_BYTES):
                    m.d.sync += self.request.eq(Cat(self.request.as_value()[8:], byte))
        m.d.sync += self.valid.eq(delayed(m, last, 1, "last") & crc.match_detected)
        return m


class ReplySender(wiring.Component):
    """Sends a stream of fields as a frame: a flag, the escaped bytes, their CRC, and a flag.

    A field is one byte, or four if ``wide``. The frame ends after the one that is ``last``.
    """

    FIELD = data.StructLayout({"value": 32, "wide": 1, "last": 1})

    def __init__(self, *, bit_clocks: int) -> None:
        self._bit_clocks = bit_clocks
        super().__init__({"fields": In(stream.Signature(self.FIELD)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = UartTransmitter(bit_clocks=self._bit_clocks)
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        field, out = self.fields.payload, uart.bytes
        value, bytes_left = Signal(32), Signal(range(5))
        escaped, crc_due, closing = Signal(), Signal(), Signal()
        byte = value[:8]
        m.d.comb += [self.line.eq(uart.line), crc.data.eq(byte)]

        with m.FSM():
            with m.State("OPEN"):
                m.d.comb += [out.valid.eq(self.fields.valid), out.payload.eq(FLAG), crc.start.eq(1)]
                with m.If(out.valid & out.ready):
                    m.next = "LOAD"
            with m.State("LOAD"):
                with m.If(closing):
                    m.next = "CLOSE"
                with m.Elif(crc_due):
                    m.d.sync += [value.eq(crc.crc), bytes_left.eq(CRC_BYTES), closing.eq(1)]
                    m.next = "SEND"
                with m.Elif(self.fields.valid):
                    m.d.comb += self.fields.ready.eq(1)
                    m.d.sync += [value.eq(field.value), bytes_left.eq(Mux(field.wide, 4, 1))]
                    m.d.sync += crc_due.eq(field.last)
                    m.next = "SEND"
            with m.State("SEND"):
                escape = byte.matches(FLAG, ESCAPE) & ~escaped
                m.d.comb += out.valid.eq(1)
                m.d.comb += out.payload.eq(Mux(escape, ESCAPE, byte ^ Mux(escaped, ESCAPE_MASK, 0)))
                with m.If(out.ready):
                    m.d.sync += escaped.eq(escape)
                    with m.If(~escape):
                        m.d.comb += crc.valid.eq(1)
                        m.d.sync += [value.eq(value[8:]), bytes_left.eq(bytes_left - 1)]
                        with m.If(bytes_left == 1):
                            m.next = "LOAD"
            with m.State("CLOSE"):
                m.d.comb += [out.valid.eq(1), out.payload.eq(FLAG)]
                m.d.sync += [crc_due.eq(0), closing.eq(0)]
                with m.If(out.ready):
                    m.next = "OPEN"
        return m


class UartBridge(wiring.Component):
    """Serves one request at a time. One that ends while another is being served is dropped."""

    def __init__(self, *, bit_clocks: int, gap_clocks: int) -> None:
        self._bit_clocks, self._gap_clocks = bit_clocks, gap_clocks
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "bus": Out(HOST_BUS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        receiver = RequestReceiver(bit_clocks=self._bit_clocks, gap_clocks=self._gap_clocks)
        m.submodules.receiver = receiver
        m.submodules.sender = sender = ReplySender(bit_clocks=self._bit_clocks)
        bus, request, out = self.bus, receiver.request, sender.fields
        words_left, refused = Signal(range(MAX_WORDS + 1)), Signal()
        m.d.comb += [receiver.line.eq(self.rx), self.tx.eq(sender.line)]
        m.d.sync += bus.start.eq(0)

        def send(**field: object) -> None:
            m.d.sync += [getattr(out.payload, name).eq(field.get(name, 0)) for name, _ in sender.FIELD]
            m.next = "SEND"

        with m.FSM():
            with m.State("IDLE"), m.If(receiver.valid):
                read, write = request.operation == Operation.READ, request.operation == Operation.WRITE
                count = request.value[: (MAX_WORDS - 1).bit_length()] + 1
                m.d.sync += [bus.address.eq(request.address), bus.write_data.eq(request.value)]
                m.d.sync += [bus.write.eq(write), words_left.eq(Mux(read, count, write))]
                m.d.sync += refused.eq(~read & ~write)
                send(value=request.tag)
            with m.State("SEND"):
                m.d.comb += out.valid.eq(1)
                with m.If(out.ready & out.payload.last):
                    m.next = "IDLE"
                with m.Elif(out.ready):
                    m.next = "NEXT"
            with m.State("NEXT"):
                with m.If(words_left == 0):
                    send(value=refused, last=1)
                with m.Else():
                    m.d.sync += [bus.start.eq(1), words_left.eq(words_left - 1)]
                    m.next = "ACCESS"
            with m.State("ACCESS"), m.If(bus.done):
                m.d.sync += [refused.eq(refused | ~bus.ok), bus.address.eq(bus.address + 4)]
                with m.If(bus.write):
                    m.next = "NEXT"
                with m.Else():
                    send(value=bus.read_data, wide=1)
        return m
