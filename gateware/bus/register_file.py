"""The hardware of the register map."""

from collections.abc import Mapping

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.number_format import Format

from ..interfaces import cell_tables
from ..pipeline import bundled, chosen, chosen_by_luts, shape_of
from .axi_lite import SECONDARY_BASE, address_bits, register_bus
from .register import IN_FORCE, Action, Command, Register

WRITE_LATENCY = 3  # from an AXI request until a value is staged, or a command pulses
COMMANDS = wiring.Signature(
    {"command": Out(len(Command)), "action": Out(len(Action)), "discard": In(1), "idle": In(1)}
)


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
    commands : Out(COMMANDS)
        ``command``, ``action``, ``discard`` and ``idle`` as one interface.
    """

    def __init__(self, *, registers: Mapping[str, Register], cells: int, secondary_cells: int = 0) -> None:
        self._cells = cells, secondary_cells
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
                "bus": In(register_bus(address_bits(secondary_cells))),
                "command": Out(len(Command)),
                "action": Out(len(Action)),
                "discard": In(1),
                "settings": Out(members("staged")),
                "readings": In(members("read")),
                "idle": In(1),
                "tables": Out(cell_tables(cells)).array(4),
                **(
                    {"secondary_tables": Out(cell_tables(secondary_cells)).array(4)}
                    if secondary_cells
                    else {}
                ),
            }
        )
        self.commands = bundled(COMMANDS, self)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, words = self.bus, self._words()
        # First clock: find the register. Second clock: write it, or pick its value.
        allowed, exists, number = Signal(), Signal(), Signal(range(len(words)), reset_less=True)
        m.d.sync += [allowed.eq(0), exists.eq(0), bus.written.eq(allowed), bus.readable.eq(exists)]
        word = chosen_by_luts(m, number, list(words.values()), "word")
        with m.If(bus.busy):
            self._decode(m, list(words), number, exists, allowed)
            m.d.sync += bus.read_data.eq(word)
            with m.If(~exists):
                m.d.sync += bus.read_data.eq(0)

        commit = (self.command & Command.COMMIT.value).any()
        with m.If(commit):
            for name, value in self.staged.items():
                with m.If(self._pending[name]):
                    m.d.sync += getattr(self.settings, name).eq(value)
        with m.If(commit | self.discard | (self.action & Action.DISCARD.value).any()):
            m.d.sync += [pending.eq(0) for pending in self._pending.values()]
        m.d.sync += [self.command.eq(0), self.action.eq(0)]
        with m.If(allowed):
            self._write(m)

        cell, arm = bus.address[2:8], bus.address[8:10]
        for cells, tables in zip(
            self._cells, (self.tables, getattr(self, "secondary_tables", ())), strict=True
        ):
            for table in tables:
                m.d.comb += [
                    table.cell.eq(Mux(cell < cells, cell, 0)),
                    table.arm.eq(arm),
                    table.data.eq(bus.write_data),
                ]
        return m

    def _columns(self, register: Register, access: str = "") -> list[Value]:
        """Each arm's port to the table ``register``."""
        tables = self.secondary_tables if register.address >= SECONDARY_BASE else self.tables
        return [getattr(table, access + register.name.rpartition("cell_")[2]) for table in tables]

    def _words(self) -> dict[tuple[str, bool], Value]:
        """What can be read, by name and by whether it is staged. Like widths share LUTs."""
        words: dict[tuple[str, bool], Value] = {("", False): Const(0)}
        for name, register in self._registers.items():
            if register.table:
                words[name, False] = chosen(self.bus.address[8:10], self._columns(register))
            elif register.access == "read":
                words[name, False] = getattr(self.readings, name)
            elif register.access == "staged":
                words |= {(name, False): getattr(self.settings, name), (name, True): self.staged[name]}
        return dict(sorted(words.items(), key=lambda item: (item[1].shape().signed, len(item[1]))))

    def _decode(
        self, m: Module, words: list[tuple[str, bool]], number: Signal, exists: Signal, allowed: Signal
    ) -> None:
        bus, at_address = self.bus, dict[int, list[Register]]()
        for register in self._registers.values():
            at_address.setdefault(register.address, []).append(register)
        with m.Switch(bus.address[2:]):
            # A command can share its address with a reading.
            for register, *others in at_address.values():
                read = next((r.name for r in (register, *others) if r.access != "command"), "")
                written = next((r for r in (register, *others) if r.access != "read"), None)
                with m.Case(self._pattern(register)):
                    cells = self._cells[register.address >= SECONDARY_BASE]
                    present = bus.address[2:8] < cells if register.table else 1
                    m.d.sync += [exists.eq(present), number.eq(words.index((read, False)))]
                    if written:
                        permitted = present & (self.idle if written.access == "idle" else 1)
                        m.d.sync += allowed.eq(bus.write & permitted & _fits(bus.write_data, written.format))
                    if register.access == "staged":
                        with m.If(self._pending[read]):
                            m.d.sync += number.eq(words.index((read, True)))
                if register.access == "staged":
                    with m.Case(self._pattern(register, IN_FORCE)):
                        m.d.sync += [exists.eq(1), number.eq(words.index((read, False)))]

    def _write(self, m: Module) -> None:
        bus = self.bus
        for name, register in self._registers.items():
            if register.access == "read":
                continue
            with m.If(bus.address[2:].matches(self._pattern(register))):
                if register.access == "staged":
                    m.d.sync += [self.staged[name].eq(bus.write_data), self._pending[name].eq(1)]
                elif register.access == "command":
                    m.d.sync += (self.action if name.endswith("action") else self.command).eq(bus.write_data)
                else:
                    for arm, write in enumerate(self._columns(register, "write_")):
                        m.d.comb += write.eq(bus.address[8:10] == arm)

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
