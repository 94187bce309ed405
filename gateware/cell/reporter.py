"""Reads the cell's ADC, and sends its frames."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..link.protocol import BIT, CRC, FLAGS, FRAME_BITS, FRAME_SLOTS, LONG_PULSE, REPORT, SHORT_PULSE

# Of TI's ADC122S101: a conversion takes 16 clocks, and its result follows four zeros.
CONVERSION, LEADING_ZEROS, ADDRESS_SLOT, SCLK_LOW = 16, 4, 4, 4
# A sensor of 500 mV + 10 mV/K, such as the TMP36, on a reference of 3.3 V.
DEGREES_AT_FULL_SCALE, DEGREES_AT_ZERO = 330, -50
ADC_PINS = {"adc_cs_n": Out(1, init=1), "adc_sclk": Out(1, init=1), "adc_din": Out(1), "adc_dout": In(1)}
_VOLTAGE, _TEMPERATURE = (range(n + LEADING_ZEROS, n + CONVERSION) for n in (0, CONVERSION))
assert _VOLTAGE.start + 1 == FLAGS.size


class Reporter(wiring.Component):
    """A slot has one bit of the frame and one period of SCLK. IN1 is converted first, and then IN2.

    Each bit of the voltage goes out in the slot after it came. The temperature is that of the frame before.

    Members
    -------
    flags : In(FLAGS)
    taken : Out(1)
        The flags of this clock go into the next frame.
    voltage : Out
        It is whole while ``measured`` pulses.
    line : Out(1)
    """

    def __init__(self) -> None:
        outputs = {"voltage": Out(REPORT["voltage"].shape)} | dict.fromkeys(
            ("taken", "measured", "line"), Out(1)
        )
        super().__init__({"flags": In(FLAGS)} | outputs | ADC_PINS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phase, slot = Signal(BIT, init=1), Signal(range(FRAME_SLOTS), init=FRAME_SLOTS - 2)
        ends = phase[-1]

        def during(name: str, slots: range) -> Signal:
            """From the second clock of the first slot, to the first clock after the last."""
            within = Signal(name=f"in_{name}")
            m.d.sync += within.eq(slot.matches(*slots))
            return within

        last = during("last", range(FRAME_SLOTS - 1, FRAME_SLOTS))
        m.d.sync += phase.eq(phase.rotate_left(1))
        with m.If(ends):
            m.d.sync += slot.eq(Mux(last, 0, slot + 1))
        m.d.comb += self.taken.eq(ends & last)

        converting, dout = during("conversions", range(2 * CONVERSION)), Signal()
        m.d.sync += [
            self.adc_cs_n.eq(~(converting | last)),
            self.adc_sclk.eq(~(converting & phase[1 : 1 + SCLK_LOW].any())),
            self.adc_din.eq(during("address", range(ADDRESS_SLOT, ADDRESS_SLOT + 1))),
            dout.eq(self.adc_dout),
        ]
        # DOUT is taken 50 ns after SCLK fell. By then the next slot has begun, but not for `during`.
        arrives, in_voltage = phase[0], during("voltage", _VOLTAGE)
        with m.If(arrives & in_voltage):
            m.d.sync += self.voltage.eq(Cat(dout, self.voltage))
        m.d.sync += self.measured.eq(arrives & during("last_of_voltage", _VOLTAGE[-1:]))
        degrees = _degrees(m, dout, arrives & during("temperature", _TEMPERATURE), restart=in_voltage)

        waiting, bit = Signal(FLAGS.size + len(degrees)), Signal()
        m.submodules.check = check = ResetInserter(last)(CRC(data_width=1).create())
        live = during("live", range(_VOLTAGE.start + 1, _VOLTAGE.stop + 1))
        checking = during("check", range(REPORT.size, FRAME_BITS))
        with m.If(self.taken):
            m.d.sync += waiting.eq(Cat(degrees, self.flags))
        with m.Elif(phase[1] & ~live):
            m.d.sync += waiting.eq(waiting << 1)
        # A CRC that is fed its own highest bit shifts itself out.
        with m.If(phase[1]):
            m.d.sync += bit.eq(Mux(checking, check.crc[-1], Mux(live, self.voltage[0], waiting[-1])))
        m.d.comb += [check.data.eq(bit), check.valid.eq(phase[2])]
        short, long = (phase[1 : 1 + clocks].any() for clocks in (SHORT_PULSE, LONG_PULSE))
        m.d.sync += self.line.eq(during("frame", range(FRAME_BITS)) & (short | (long & bit)))
        return m


def _degrees(m: Module, bit: Value, valid: Value, *, restart: Value) -> Signal:
    """Scales a code as its bits arrive, the highest first."""
    bits, degrees = len(_TEMPERATURE), Signal(REPORT["temperature"].shape)
    total, added, adds = (
        Signal(signed(bits + len(degrees) + 2)),
        Signal(range(DEGREES_AT_FULL_SCALE + 1)),
        Signal(),
    )
    m.d.sync += [added.eq(Mux(bit, DEGREES_AT_FULL_SCALE, 0)), adds.eq(valid)]
    with m.If(restart):
        m.d.sync += total.eq(DEGREES_AT_ZERO)
    with m.Elif(adds):
        m.d.sync += total.eq((total << 1) + added)
    m.d.sync += degrees.eq(Mux(total[-1], 0, Mux(total[-2], 2 ** len(degrees) - 1, total[bits:])))
    return degrees
