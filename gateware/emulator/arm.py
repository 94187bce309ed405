"""One arm's capacitors, each in a multiplier's accumulator."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.program.instruction_set import NARROW, WIDE

from ..pipeline import delayed, tree_sum
from . import diodes
from .formats import FINE, LEAD_SHIFT, VOLTAGE_BITS, Formats, held, top


def cell_loop(levels: int) -> int:
    """Clocks by which a cell's voltage is out of date when it drives the current."""
    return levels + diodes.LATENCY + 5


class Cells(wiring.Component):
    """Their voltages are ``cell_loop`` clocks old, which would undamp a resonance but for ``lead``.

    Members
    -------
    insert, floats : In(cells)
    elastance, leak : In
        Of each cell: 1 / C, and a current into it.
    lead, bus : In
    floating : Out
        The sum of those that float, ``levels + 1`` clocks later.
    inserted : Out
        A clock after that: the sum of the inserted cells, less the arm's half of the bus.
    current, soft : In
        From :class:`Diodes`.
    voltages : Out
    at_rest : Out(1)
    """

    def __init__(self, *, cells: int, levels: int, formats: Formats) -> None:
        self._levels, self._formats = levels, formats

        def each(bits: int) -> data.ArrayLayout:
            return data.ArrayLayout(signed(bits), cells)

        inputs = {
            "insert": In(cells),
            "floats": In(cells),
            "elastance": In(each(NARROW)),
            "leak": In(each(FINE)),
        }
        inputs |= {"lead": In(NARROW + 1), "bus": In(signed(formats.voltage_bits))}
        inputs |= {"current": In(signed(formats.current_bits)), "soft": In(1)}
        outputs = {
            "floating": Out(formats.voltage_bits - 1),
            "inserted": Out(signed(formats.voltage_bits + 1)),
        }
        super().__init__(inputs | outputs | {"voltages": Out(each(VOLTAGE_BITS)), "at_rest": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frac, cells = self._formats.elastance_frac, len(self.insert)
        whole = Mux(
            self.soft, top(self.current[: -diodes.SOFTER].as_signed(), NARROW), top(self.current, NARROW)
        )
        current = held(m, whole, "current", NARROW)

        wait = self._levels + 1 + diodes.LATENCY + 1
        inserted, floated = delayed(m, self.insert, wait, "insert"), delayed(m, self.floats, wait, "floats")
        nets = []
        for n in range(cells):
            total = Signal(signed(frac + VOLTAGE_BITS), name=f"cell{n}", reset_less=True)
            # The bypass diode keeps a capacitor from reversing.
            flows = Mux(current[-1], inserted[n] & ~total[-1], inserted[n] | floated[n])
            own = held(m, Mux(flows, current, 0), f"current{n}", NARROW)
            net = held(m, own.shift_left(FINE - NARROW) + self.leak[n], f"net{n}", WIDE)
            m.d.sync += total.eq(total + held(m, net * self.elastance[n], f"rise{n}"))
            m.d.comb += self.voltages[n].eq(total[frac:])
            nets.append(net)
        m.d.sync += self.at_rest.eq(Cat(nets) == 0)

        count = held(m, tree_sum(list(self.insert | self.floats))[: cells.bit_length()], "count")
        resistance = held(m, count * self.lead, "resistance", WIDE)
        ahead = held(m, resistance * current, "ahead").shift_right(frac - LEAD_SHIFT)
        rest = held(m, ahead - (self.bus >> 1), "rest", len(self.inserted))
        m.d.sync += self.inserted.eq(self._sum(m, self.insert, "inserted") + rest)
        m.d.comb += self.floating.eq(self._sum(m, self.floats, "floating"))
        return m

    def _sum(self, m: Module, chosen: Value, name: str) -> Value:
        terms: Sequence[Value] = [
            delayed(m, Mux(chosen[n] & ~volts[-1], volts[:-1], 0), 1, f"{name}_cell{n}")
            for n, volts in enumerate(self.voltages)
        ]
        for level in range(self._levels):
            pairs = range(0, len(terms), 2)
            terms = [delayed(m, tree_sum(terms[n : n + 2]), 1, f"{name}_sum{level}_{n}") for n in pairs]
        return terms[0]
