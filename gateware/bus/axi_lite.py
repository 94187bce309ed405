"""An AXI4-Lite slave in front of a plain register bus."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

ADDRESS_BITS = 13
SECONDARY_BASE, TRANSFORMER_ADDRESS_BITS = (
    0x4000,
    15,
)  # a secondary's registers lie this far above the primary's
OKAY, SLVERR = 0, 2
BUS_LATENCY = 2


def axi_lite(address_bits: int) -> wiring.Signature:
    return wiring.Signature(
        {
            "awaddr": Out(address_bits), "awvalid": Out(1), "awready": In(1),
            "wdata": Out(32), "wstrb": Out(4), "wvalid": Out(1), "wready": In(1),
            "bresp": In(2), "bvalid": In(1), "bready": Out(1),
            "araddr": Out(address_bits), "arvalid": Out(1), "arready": In(1),
            "rdata": In(32), "rresp": In(2), "rvalid": In(1), "rready": Out(1),
        }
    )  # fmt: skip


def register_bus(address_bits: int) -> wiring.Signature:
    """``address`` and ``write_data`` hold from the clock on which ``write`` pulses, or a read begins, until
    the answer, which is valid BUS_LATENCY clocks later. Reading has no side effects.

    It may rest unless ``busy``.
    """
    return wiring.Signature(
        {
            "address": Out(address_bits),
            "busy": Out(1, init=1),
            "write": Out(1),
            "write_data": Out(32),
            "read_data": In(32),
            "readable": In(1),
            "written": In(1),
        }
    )


def address_bits(secondary_cells: int) -> int:
    return TRANSFORMER_ADDRESS_BITS if secondary_cells else ADDRESS_BITS


AXI_LITE, REGISTER_BUS = axi_lite(ADDRESS_BITS), register_bus(ADDRESS_BITS)


class AxiLiteSlave(wiring.Component):
    """Serves one transfer at a time, reads and writes in turn. Every output comes from a register.

    A response is valid 4 clocks after the request is first seen. It is SLVERR if the register refused, or if
    a write leaves out a byte; such a write changes nothing.
    """

    def __init__(self, address_bits: int = ADDRESS_BITS) -> None:
        self.busy = Signal()
        self.writing = Signal()
        self.waiting = Signal(BUS_LATENCY + 1)
        super().__init__({"axi": In(axi_lite(address_bits)), "bus": Out(register_bus(address_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        axi, bus, busy, writing, waiting = self.axi, self.bus, self.busy, self.writing, self.waiting
        take_write = ~busy & axi.awvalid & axi.wvalid & ~(axi.arvalid & writing)
        take_read = ~busy & axi.arvalid & ~take_write
        m.d.comb += [axi.wready.eq(axi.awready), bus.busy.eq(busy)]
        m.d.sync += [
            axi.awready.eq(take_write),
            axi.arready.eq(take_read),
            bus.write.eq(take_write & axi.wstrb.all()),
            waiting.eq(waiting << 1 | take_write | take_read),
        ]
        with m.If(take_write | take_read):
            m.d.sync += [
                busy.eq(1),
                writing.eq(take_write),
                bus.address.eq(Mux(take_write, axi.awaddr, axi.araddr)),
            ]
        with m.If(take_write):
            m.d.sync += bus.write_data.eq(axi.wdata)

        with m.If(waiting[-1] & writing):
            m.d.sync += [axi.bvalid.eq(1), axi.bresp.eq(Mux(bus.written, OKAY, SLVERR))]
        with m.Elif(waiting[-1]):
            m.d.sync += [
                axi.rvalid.eq(1),
                axi.rresp.eq(Mux(bus.readable, OKAY, SLVERR)),
                axi.rdata.eq(bus.read_data),
            ]
        with m.If((axi.bvalid & axi.bready) | (axi.rvalid & axi.rready)):
            m.d.sync += [axi.bvalid.eq(0), axi.rvalid.eq(0), busy.eq(0)]
        return m
