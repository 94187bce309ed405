"""The hardware of the register map."""

from collections.abc import Mapping

from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.number_format import Format

from .axi_lite import REGISTER_BUS
from .cell_scanner import cell_tables
from .pipeline import chosen, delayed, shape_of
from .register_map import Command, Register


class RegisterFile(wiring.Component):
    """Refuses a write that the register's format cannot hold, so no value can wrap or pass a floor.

    Members
    -------
    bus : In(REGISTER_BUS)
    command : Out
        Pulses 2 clocks after ``bus.write``.
    settings : Out
        The staged registers, which all change together one clock after ``Command.COMMIT``.
    readings : In
        The read-only registers. One that nothing drives reads as its default.
    idle : In(1)
        The calibration tables may be written.
    """

    def __init__(self, *, registers: Mapping[str, Register], cells: int) -> None:
        self._cells = cells
        self._registers = registers
        words = [register for register in registers.values() if not register.table]
        self.staged = {
            r.name: Signal(shape_of(r.format), init=r.reset, name=f"{r.name}_staged")
            for r in words
            if r.access == "staged"
        }

        def members(access: str) -> wiring.Signature:
            return wiring.Signature(
                {r.name: Out(shape_of(r.format), init=r.reset) for r in words if r.access == access}
            )

        super().__init__(
            {
                "bus": In(REGISTER_BUS),
                "command": Out(len(Command)),
                "settings": Out(members("staged")),
                "readings": In(members("read")),
                "idle": In(1),
                "tables": Out(cell_tables(cells)).array(4),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        cell, arm = bus.address[2:8], bus.address[8:10]
        cell_exists = cell < self._cells
        # First clock: find the register. Second clock: write it, or pick its value.
        allowed, exists, word = Signal(), Signal(), self._read_word(m)
        m.d.sync += [allowed.eq(0), exists.eq(0)]
        with m.Switch(bus.address[2:]):
            for register in self._registers.values():
                with m.Case(self._pattern(register)):
                    present = cell_exists if register.table else 1
                    m.d.sync += exists.eq(present)
                    if register.access != "read":
                        permitted = self.idle if register.access == "idle" else 1
                        m.d.sync += allowed.eq(
                            bus.write & present & permitted & _fits(bus.write_data, register.format)
                        )

        m.d.sync += [
            bus.written.eq(allowed),
            bus.readable.eq(exists),
            bus.read_data.eq(word),
            self.command.eq(0),
        ]
        for table in self.tables:
            m.d.comb += [table.cell.eq(Mux(cell_exists, cell, 0)), table.data.eq(bus.write_data)]
        for register in self._registers.values():
            selected = bus.address[2:].matches(self._pattern(register))
            if register.table:
                field = register.name.removeprefix("cell_")
                with m.If(delayed(m, selected, 1, f"{register.name}_selected") & exists):
                    m.d.sync += bus.read_data.eq(Array(getattr(table, field) for table in self.tables)[arm])
                if register.access == "idle":
                    for index, table in enumerate(self.tables):
                        m.d.comb += getattr(table, f"write_{field}").eq(allowed & selected & (arm == index))
            elif register.access != "read":
                target = self.staged[register.name] if register.access == "staged" else self.command
                with m.If(allowed & selected):
                    m.d.sync += target.eq(bus.write_data)

        with m.If(self.command & Command.COMMIT.value):
            m.d.sync += [getattr(self.settings, name).eq(value) for name, value in self.staged.items()]
        return m

    def _read_word(self, m: Module) -> Value:
        """The addressed register one clock later, or 0. Four of like width share each bit's LUT."""
        readings = {name: getattr(self.readings, name) for name in self.readings.signature.members}
        by_width = sorted((self.staged | readings).items(), key=lambda item: len(item[1]))
        word = Const(0)
        for start in range(0, len(by_width), 4):
            names, values = zip(*by_width[start : start + 4], strict=True)
            index, addressed = Signal(2, name=f"read{start}_index"), Signal(name=f"read{start}_addressed")
            with m.Switch(self.bus.address[2:]):
                for position, name in enumerate(names):
                    with m.Case(self._pattern(self._registers[name])):
                        m.d.comb += [index.eq(position), addressed.eq(1)]
            word |= delayed(m, Mux(addressed, chosen(index, values), 0), 1, f"read{start}")
        return word

    def _pattern(self, register: Register) -> str:
        bits = f"{register.address >> 2:0{len(self.bus.address) - 2}b}"
        return bits[:-8] + "-" * 8 if register.table else bits


def _fits(word: Value, format: Format) -> Value:
    if format.signed:
        excess = word[format.width - 1 :]
        value, fits = word[: format.width].as_signed(), excess.all() | ~excess.any()
    else:
        value, fits = word[: format.width], ~word[format.width :].any() if format.width < 32 else Const(1)
    if format == Format.word(format.width, format.frac, signed=format.signed):
        return fits
    return fits & (value >= format.raw_min) & (value <= format.raw_max)
