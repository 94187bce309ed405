"""Where each of the emulator's values is, and what holds it. `sim/emulated/words.py` works them out."""

from collections.abc import Mapping

from amaranth import Module, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Out

from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.program.instruction_set import NARROW, WIDE

MODES = ("dc", "ac", "circ")
MOST_CELLS, PLACES = 32, 128  # of an arm; words of a table, which has one for each cell of a side
SIDE_WORDS = 8 * PLACES
WRITE = wiring.Signature({"valid": Out(1), "address": Out(range(2 * SIDE_WORDS)), "data": Out(32)})

# `pinned` holds the cells at `start` and the bus at `source`, and `frozen` holds the currents at zero.
FLAGS = data.StructLayout(
    dict.fromkeys(("pinned", "frozen", "loaded", "resistive", "welded", "stuck_open", "fault", "adc_lost"), 1)
)
OFFSET = data.StructLayout({"counts": signed(NARROW), "stuck": 1})
SCALARS = {
    "flags": FLAGS,
    **dict.fromkeys((f"{name}_gain" for name in (*MODES, "precharge", "coupling")), signed(NARROW)),
    **dict.fromkeys((f"{name}_decay" for name in (*MODES, "precharge", "coupling")), signed(WIDE)),
    **dict.fromkeys(("source", "pull", "load_conductance", "load_power"), signed(WIDE)),
    **dict.fromkeys(("bus_elastance", "fast_filter", "cell_filter", "noise"), signed(NARROW)),
    "lead": NARROW + 1,
    "contactor_delay": 27,
    **{f"{name}_gain": signed(NARROW) for name in FAST_CHANNELS},
    **{f"{name}_offset": OFFSET for name in FAST_CHANNELS},
}
TABLES = {
    "elastance": signed(NARROW),
    "open": data.StructLayout({"insert": 1, "bypass": 1}),
    "leak": signed(WIDE),
    "start": signed(NARROW),
    "gain": signed(NARROW),
    "offset": OFFSET,
}
Words = Mapping[int, int]
"""By address."""


def address_of(side: int, name: str, cell: int = 0) -> int:
    place = list(SCALARS).index(name) if name in SCALARS else (1 + list(TABLES).index(name)) * PLACES + cell
    return side * SIDE_WORDS + place


class Values:
    """Makes one side's registers and tables in ``m``. Each starts with its word of ``first``.

    A reset leaves them alone, as it would a real power stage.
    """

    def __init__(self, m: Module, write: wiring.PureInterface, side: int, cells: int, first: Words) -> None:
        self._m, self._write, self._side, self._cells, self._first = m, write, side, 4 * cells, first
        self._scalars: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._scalars:
            self._scalars[name] = self._register(SCALARS[name], name, address_of(self._side, name))
        return self._scalars[name]

    def each(self, name: str) -> list[Value]:
        """A table as a register for each cell."""
        places = range(self._cells)
        return [self._register(TABLES[name], f"{name}{n}", address_of(self._side, name, n)) for n in places]

    def looked_up(self, name: str, cell: Value) -> Value:
        """A table in RAM, and its word for ``cell`` a clock later."""
        m, base, result = self._m, address_of(self._side, name), Signal(TABLES[name], name=name)
        width = len(Value.cast(result))
        init = [self._first[base + n] % 2**width for n in range(self._cells)]
        m.submodules[f"{name}_table{self._side}"] = memory = Memory(shape=width, depth=self._cells, init=init)
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [
            write.en.eq(self._write.valid & (self._write.address // PLACES == base // PLACES)),
            write.addr.eq(self._write.address),
            write.data.eq(self._write.data),
            read.addr.eq(cell),
            result.eq(read.data),
        ]
        return result

    def _register(self, shape: object, name: str, address: int) -> Value:
        word = self._first[address]
        init = shape.from_bits(word) if isinstance(shape, data.Layout) else word
        register = Signal(shape, name=name, init=init, reset_less=True)
        with self._m.If(self._write.valid & (self._write.address == address)):
            self._m.d.sync += register.eq(self._write.data)
        return register
