"""The hardware of the register map."""

from collections.abc import Mapping

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.transformer import SECONDARY
from controller_dsp.number_format import Format

from ..interfaces import cell_tables, link_tables
from ..pipeline import bundled, chosen, chosen_by_luts, shape_of
from .axi_lite import SECONDARY_BASE, address_bits, register_bus
from .register import IN_FORCE, Action, Command, Register

WRITE_LATENCY = 3  # from an AXI request until a value is staged, or a command pulses
COMMANDS = wiring.Signature(
    {"command": Out(len(Command)), "action": Out(len(Action)), "discard": In(1), "idle": In(1)}
)
# Pulses for the writes of a load. `data` and `odd` are valid with `write`.
LOAD = wiring.Signature({"begin": Out(1), "write": Out(1), "odd": Out(1), "data": Out(32)})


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
    load : Out(LOAD)
    stopped : In(1)
        A load may be written.
    restore : In(1)
        Gives each setting that a load replaces its default, and forgets what is staged. It is these
        settings' only reset.
    defaults, ceilings : In
        For the registers that have theirs from a load.
    """

    def __init__(self, *, registers: Mapping[str, Register], cells: int, secondary_cells: int = 0) -> None:
        self._cells = cells, secondary_cells
        self._registers = registers
        words = [register for register in registers.values() if not register.table]
        self.staged = {
            r.name: Signal(shape_of(r.format), init=r.reset, name=f"{r.name}_staged", reset_less=True)
            for r in words
            if r.access == "staged"
        }
        # Marking what was written costs less than copying every value back at a discard.
        self.pending = {name: Signal(name=f"{name}_pending") for name in self.staged}

        def ports(values: Mapping[Register, int]) -> wiring.Signature:
            return wiring.Signature(
                {r.name: Out(shape_of(r.format), init=value) for r, value in values.items()}
            )

        def members(access: str) -> wiring.Signature:
            return ports({r: r.reset for r in words if r.access == access and not r.constant})

        self._sides = {"": cells} | ({SECONDARY: secondary_cells} if secondary_cells else {})
        tables = {f"{side}tables": Out(cell_tables(count)).array(4) for side, count in self._sides.items()}
        if "cell_link" in registers:
            tables |= {f"{side}link_tables": Out(link_tables(count)) for side, count in self._sides.items()}
        super().__init__(
            {
                "bus": In(register_bus(address_bits(secondary_cells))),
                "command": Out(len(Command)),
                "action": Out(len(Action)),
                "discard": In(1),
                "settings": Out(members("staged")),
                "readings": In(members("read")),
                "idle": In(1),
                "load": Out(LOAD),
                "stopped": In(1),
                "restore": In(1),
                "defaults": In(ports({r: r.reset for r in words if r.on_load == "loaded"})),
                "ceilings": In(ports({r: r.format.raw_max for r in words if r.has_ceiling})),
                **tables,
            }
        )
        self._constant = Signal(32, reset_less=True)  # at the bus's address, or else zero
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
        for name, staged in self.staged.items():
            register = self._registers[name]
            value = Signal.like(staged, name=name, reset_less=register.on_load != "kept")
            m.d.comb += getattr(self.settings, name).eq(value)
            with m.If(commit & self.pending[name]):
                m.d.sync += value.eq(staged)
            if register.on_load != "kept":
                with m.If(self.restore):
                    m.d.sync += value.eq(
                        getattr(self.defaults, name) if register.on_load == "loaded" else register.reset
                    )
        with m.If(commit | self.restore | self.discard | (self.action & Action.DISCARD.value).any()):
            m.d.sync += [pending.eq(0) for pending in self.pending.values()]
        m.d.comb += [self.load.data.eq(bus.write_data), self.load.odd.eq(bus.address[2])]
        m.d.sync += [self.load.begin.eq(0), self.load.write.eq(0)]
        m.d.sync += [self.command.eq(0), self.action.eq(0)]
        with m.If(allowed):
            self._write(m)

        cell, arm = bus.address[2:8], bus.address[8:10]
        for side, cells in self._sides.items():
            m.d.comb += [table.data.eq(bus.write_data) for table in getattr(self, f"{side}tables")]
            for table in self._tables(side):
                m.d.comb += [table.cell.eq(Mux(cell < cells, cell, 0)), table.arm.eq(arm)]
        return m

    def _tables(self, side: str) -> list[wiring.PureInterface]:
        links = [getattr(self, f"{side}link_tables")] if "cell_link" in self._registers else []
        return [*getattr(self, f"{side}tables"), *links]

    def _columns(self, register: Register, access: str = "") -> list[Value]:
        """Each arm's port to the table ``register``, or the one port that serves them all."""
        side, _, name = register.name.rpartition("cell_")
        return [
            getattr(table, access + name) for table in self._tables(side) if hasattr(table, access + name)
        ]

    def _words(self) -> dict[tuple[str, bool], Value]:
        """What can be read, by name and by whether it is staged. Like widths share LUTs."""
        words: dict[tuple[str, bool], Value] = {("", False): self._constant}
        for name, register in self._registers.items():
            if register.table:
                words[name, False] = chosen(self.bus.address[8:10], self._columns(register))
            elif register.access == "read" and not register.constant:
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
        m.d.sync += self._constant.eq(0)
        with m.Switch(bus.address[2:]):
            # A command can share its address with a reading.
            for register, *others in at_address.values():
                readable = next((r for r in (register, *others) if r.access not in ("command", "load")), None)
                read = readable.name if readable and not readable.constant else ""
                written = next((r for r in (register, *others) if r.access != "read"), None)
                with m.Case(self._pattern(register)):
                    cells = self._cells[register.address >= SECONDARY_BASE]
                    present = bus.address[2:8] < cells if register.table else 1
                    m.d.sync += [exists.eq(present), number.eq(words.index((read, False)))]
                    if readable and readable.constant:
                        m.d.sync += self._constant.eq(readable.reset)
                    if written:
                        permitted = present & {"idle": self.idle, "load": self.stopped}.get(written.access, 1)
                        m.d.sync += allowed.eq(bus.write & permitted & self._takes(written))
                    if register.access == "staged":
                        with m.If(self.pending[read]):
                            m.d.sync += number.eq(words.index((read, True)))
                if register.access == "staged":
                    with m.Case(self._pattern(register, IN_FORCE)):
                        m.d.sync += [exists.eq(1), number.eq(words.index((read, False)))]

    def _takes(self, register: Register) -> Value:
        word, format = self.bus.write_data, register.format
        if register.has_ceiling:
            return ~word[format.width :].any() & (
                word[: format.width] <= getattr(self.ceilings, register.name)
            )
        return word == format.raw_min if format.raw_min == format.raw_max else _fits(word, format)

    def _write(self, m: Module) -> None:
        bus = self.bus
        for name, register in self._registers.items():
            if register.access == "read":
                continue
            with m.If(bus.address[2:].matches(self._pattern(register))):
                if register.access == "staged":
                    m.d.sync += [self.staged[name].eq(bus.write_data), self.pending[name].eq(1)]
                elif register.access == "command":
                    m.d.sync += (self.action if name.endswith("action") else self.command).eq(bus.write_data)
                elif register.access == "load":
                    m.d.sync += (self.load.begin if name == "load_key" else self.load.write).eq(1)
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
