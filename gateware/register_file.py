"""The hardware of the register map."""

from collections.abc import Mapping

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.number_format import Format

from .axi_lite import REGISTER_BUS
from .cell_scanner import cell_tables
from .pipeline import chosen, delayed, shape_of
from .register_map import IN_FORCE, Action, Command, Register


class RegisterFile(wiring.Component):
    """Refuses a write that the register's format cannot hold, so no value can wrap or pass a floor.

    Members
    -------
    bus : In(REGISTER_BUS)
    command, action : Out
        Pulse 2 clocks after ``bus.write``.
    discard : In(1)
        As ``Action.DISCARD``: forget what has been written since the last commit.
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
        # Marking what was written costs less than copying every value back at a discard.
        self._pending = {name: Signal(name=f"{name}_pending") for name in self.staged}

        def members(access: str) -> wiring.Signature:
            return wiring.Signature(
                {r.name: Out(shape_of(r.format), init=r.reset) for r in words if r.access == access}
            )

        super().__init__(
            {
                "bus": In(REGISTER_BUS),
                "command": Out(len(Command)),
                "action": Out(len(Action)),
                "discard": In(1),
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
                if register.access == "staged":
                    with m.Case(self._pattern(register, IN_FORCE)):
                        m.d.sync += exists.eq(1)

        m.d.sync += [
            bus.written.eq(allowed),
            bus.readable.eq(exists),
            bus.read_data.eq(word),
            self.command.eq(0),
            self.action.eq(0),
        ]
        commit = (self.command & Command.COMMIT.value).any()
        for name, value in self.staged.items():
            with m.If(commit & self._pending[name]):
                m.d.sync += getattr(self.settings, name).eq(value)
        with m.If(commit | self.discard | (self.action & Action.DISCARD.value).any()):
            m.d.sync += [pending.eq(0) for pending in self._pending.values()]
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
            elif register.access == "staged":
                with m.If(allowed & selected):
                    m.d.sync += [
                        self.staged[register.name].eq(bus.write_data),
                        self._pending[register.name].eq(1),
                    ]
            elif register.access == "command":
                with m.If(allowed & selected):
                    m.d.sync += (self.action if register.name.endswith("action") else self.command).eq(
                        bus.write_data
                    )
        return m

    def _read_word(self, m: Module) -> Value:
        """The addressed register one clock later, or 0. Four of like width share each bit's LUT."""

        def at(name: str, offset: int = 0) -> Value:
            return self.bus.address[2:].matches(self._pattern(self._registers[name], offset))

        sources = [(getattr(self.readings, name), at(name)) for name in self.readings.signature.members]
        for name, value in self.staged.items():
            pending, in_force = self._pending[name], getattr(self.settings, name)
            sources += [(value, at(name) & pending), (in_force, (at(name) & ~pending) | at(name, IN_FORCE))]
        sources.sort(key=lambda source: len(source[0]))
        word = Const(0)
        for start in range(0, len(sources), 4):
            values, addressed = zip(*sources[start : start + 4], strict=True)
            hits = Signal(4, name=f"read{start}_hits")
            m.d.comb += hits.eq(Cat(addressed))
            index = Cat(hits[1] | hits[3], hits[2] | hits[3])
            word |= delayed(m, Mux(hits.any(), chosen(index, values), 0), 1, f"read{start}")
        return word

    def _pattern(self, register: Register, offset: int = 0) -> str:
        bits = f"{register.address + offset >> 2:0{len(self.bus.address) - 2}b}"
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
