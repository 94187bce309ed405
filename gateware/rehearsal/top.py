"""`top` with the emulator: the same core, bridge and scope, and no signal to a power stage."""

from collections.abc import Collection, Mapping

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from controller_dsp.design import Design

from ..board.board_file import BoardFile
from ..board.register_map import board_register_map
from ..board.top import HOST_PORTS, ResetPort, Top, Window, top_ports
from ..bus.register_file import RegisterFile
from ..core import MmcCore
from ..emulator.emulator import Emulator, lateness
from ..emulator.values import SIDE_WORDS
from ..pipeline import chosen, delayed
from .logger import ROWS, Logger
from .player import ANSWERS, Player
from .register_map import ANSWERS_BASE, PAGE_WORDS, PAGED_BASE, VALUES_BASE, emulator_registers
from .signals import EXTREMES, FLAG_BITS, MEANS, TURNS, true_samples, true_signals


class EmulatedTop(Top):
    """``held`` are the outputs of the real top that have pins. Nothing drives them, so each is always off."""

    def __init__(
        self, design: Design, board: BoardFile, emulator: Emulator, reset: ResetPort, held: Collection[str]
    ) -> None:
        self._emulator = emulator
        self._true = true_signals(design, [side.formats for side in emulator.sides])
        registers = board_register_map(design, board.adc.frame(design), self._true)
        ports = {
            name: port for name, port in top_ports(design, reset).items() if name in {*HOST_PORTS, *held}
        }
        super().__init__(design, board, ports, registers | emulator_registers(design))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, (core, host, registers) = self._design, self._begin(m)
        m.submodules.emulator = emulator = self._emulator
        for name, member in emulator.signature.members.items():
            if name in core.signature.members:
                sink, source = (emulator, core) if member.flow == wiring.In else (core, emulator)
                m.d.comb += getattr(sink, name).eq(getattr(source, name))

        m.submodules.player = player = Player()
        wiring.connect(m, host, player.host)
        bus, time, settings, readings = (
            player.bus,
            core.timebase.carrier,
            registers.settings,
            registers.readings,
        )
        m.d.comb += [
            player.play.eq(settings.play),
            player.period_start.eq(time.reversal_next & time.negative),
        ]
        m.d.comb += [readings.played.eq(player.played), readings.overflow.eq(emulator.overflow)]
        m.d.comb += readings.shoot_through.eq(emulator.shoot_through)

        sources = self._scope_sources(m, core)
        now = {
            f"true_{side.prefix}{name}": delayed(m, sample, 1, f"true_{side.prefix}{name}")
            for side, own in zip(design.sides, emulator.sides, strict=True)
            for name, sample in true_samples(own.truth, own.formats).items()
        }
        # As they are when the ADCs sample, where the switching ripple does not alias.
        sampled = delayed(m, core.adc_start, lateness(design) + 1, "sampled")
        held = [delayed(m, now[name], 1, f"scope_{name}", enable=sampled) for name in self._true]
        scope = self._wire_scope(m, core, bus, registers, [*sources.values(), *held])
        logger = self._wire_logger(m, core, player, registers, sources | now)

        self._hold_extremes(m, player, registers, now)

        paged = Cat(bus.address[2:][: (PAGE_WORDS - 1).bit_length()], settings.page)
        m.d.comb += [logger.read_address.eq(paged), player.answer_address.eq(bus.address[2:])]
        m.d.comb += [player.store.address.eq(paged), player.store.data.eq(bus.write_data)]
        m.d.sync += [emulator.write.address.eq(bus.address[2:]), emulator.write.data.eq(bus.write_data)]
        windows = [
            Window(ANSWERS_BASE, 4 * ANSWERS, read_data=player.answer),
            Window(PAGED_BASE, 4 * PAGE_WORDS, read_data=logger.read_data, written=player.store.valid),
            Window(VALUES_BASE, 4 * 2 * SIDE_WORDS, written=emulator.write.valid),
        ]
        self._wire_bus(m, bus, core, registers, [scope, *windows])
        return m

    def _wire_logger(
        self, m: Module, core: MmcCore, player: Player, registers: RegisterFile, sources: Mapping[str, Value]
    ) -> Logger:
        sides, averaged, sampled = self._design.sides, [], []
        m.submodules.logger = logger = Logger(
            averaged=len(MEANS) * len(sides), sampled=(len(TURNS) + 1) * len(sides)
        )
        m.d.comb += logger.running.eq(player.playing)
        for name in ROWS.members:
            m.d.comb += getattr(logger.rows, name).eq(getattr(registers.settings, f"log_{name}"))

        def turns(count: int) -> Signal:
            turn = Signal(range(count))
            with m.If(logger.stored | ~logger.running):
                m.d.sync += turn.eq(Mux((turn == count - 1) | ~logger.running, 0, turn + 1))
            return turn

        row, negative = turns(max(map(len, TURNS))), core.timebase.carrier.negative & logger.rectifying
        for side in sides:
            prefix, truth = side.prefix, getattr(self._emulator, f"{side.prefix}truth")
            flags = (getattr(core, prefix + name, getattr(core, name, Const(0))) for name in FLAG_BITS)
            own = {"flags": Cat(flags)} | {
                name: sources.get(f"true_{prefix}{name}", sources.get(prefix + name))
                for names in (MEANS, *TURNS)
                for name in names
                if name != "flags"
            }
            own["i_ac"] = delayed(m, Mux(negative, ~own["i_ac"], own["i_ac"]), 1, f"{prefix}rectified")
            averaged += [own[name] for name in MEANS]
            for names in TURNS:
                sampled.append(delayed(m, chosen(row, [own[name] for name in names]), 1, prefix + names[1]))
            wanted = truth.cell == turns(4 * side.cells)
            sampled.append(delayed(m, truth.voltage, 1, f"{prefix}logged_cell", enable=wanted))
        for lane, value in zip((*logger.averaged, *logger.sampled), averaged + sampled, strict=True):
            m.d.comb += lane.eq(value)
        return logger

    def _hold_extremes(
        self, m: Module, player: Player, registers: RegisterFile, true: Mapping[str, Value]
    ) -> None:
        """Each is the largest of an unsigned word, so the lowest cell voltage has its bits inverted."""
        for prefix in (side.prefix for side in self._design.sides):
            volts, currents = (
                getattr(self._emulator, f"{prefix}truth").voltage,
                (true[f"true_{prefix}{n}"] for n in MEANS),
            )
            cell = Mux(volts[-1], 0, volts[:-1])
            sizes = (*(Mux(i[-1], ~i[:-1], i[:-1]) for i in currents), cell, ~cell)
            for name, size in zip(EXTREMES, sizes, strict=True):
                most, new = getattr(registers.readings, prefix + name), delayed(m, size, 1, prefix + name)
                with m.If(~player.play):
                    m.d.sync += most.eq(0)
                with m.Elif(player.playing & (new > most)):
                    m.d.sync += most.eq(new)
