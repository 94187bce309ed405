"""The operator's view of a board."""

import itertools
from collections.abc import Container, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Self

import numpy as np

from controller_dsp.description.reader import ConverterLike
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.quantities import format_quantity
from gateware.board.board_file import load_board
from gateware.board.register_map import BOARD_BASE, board_register_map
from gateware.board.scope import DEPTH, ScopeState
from gateware.bus.register import Action, Address, Command
from gateware.control.registers import AVERAGED
from gateware.protection.causes import channel_names
from gateware.rehearsal.signals import true_signals
from gateware.supervision.contactors import MOST_WINDOWS
from gateware.supervision.state_machine import STOP_PERIODS, State

from ..designs import LawLike, Settings, load_design
from ..output import PathLike
from ..terminal import Progress
from .any_build import NOT_EMULATED, AnyBuild, is_emulated
from .capture import Capture
from .cell_links import cell_links, round_of_calls
from .discovery import open_port
from .link import Link, Port
from .loading import checked_sizes, send_program
from .power import as_reference, power_in_force
from .registers import NO_PROGRAM, Registers, read_quantity, unknown_name
from .scope import ScopeDriver
from .status import Status, Trip, weakened

if TYPE_CHECKING:
    from sim.board import SimulatedBoard
    from sim.metrics import Run
    from sim.scenario_reader import ScenarioLike

    from .emulation import Emulation

__all__ = ["Board", "Status", "Trip"]

MEASUREMENTS = tuple(AVERAGED)
LONGEST_WAIT = 86_400  # seconds


class Board:
    """A board on the serial port ``port``, or the compiled board top and the plant if ``port`` is ``"sim"``.

    ``converter``, ``settings``, ``law`` and ``board`` must be those of the export, or of the last
    :meth:`load`; another program is refused, unless ``load`` is set, which replaces it.
    Values are numbers in SI units, or strings with a unit. Closing the port does not stop the converter.

    ``emulate`` simulates the top that has the emulator. On a real port it refuses any other bitstream.
    """

    def __init__(
        self,
        port: str | Port,
        converter: ConverterLike = "mvdc",
        *,
        settings: Settings | None = None,
        law: LawLike | None = None,
        board: PathLike = "skoll",
        progress: Progress | None = None,
        load: bool = False,
        emulate: bool = False,
    ) -> None:
        self.design = design = load_design(converter, settings, law)
        self._cells = {side.prefix: channel_names(side.cells)[len(FAST_CHANNELS) :] for side in design.sides}
        self._description = description = load_board(board)
        description.adc.frame(design)  # refuses a file whose timing the ADCs cannot keep
        self._simulation: SimulatedBoard | None = None
        self._emulation: Emulation | None = None
        simulated = None
        if port == "sim" and emulate:
            from sim.emulated.board import SimulatedEmulator

            port = simulated = SimulatedEmulator(design, description, progress)
        elif port == "sim":
            from sim import board as simulation

            port = self._simulation = simulation.SimulatedBoard(design, description, progress)
        self._port = open_port(port, description.baud) if isinstance(port, str) else port
        self._link = Link(self._port)
        try:
            if is_emulated(self._link):
                from . import emulation

                self._emulation = emulation.Emulation(self._link, design, simulated)
            elif emulate:
                raise InputError(NOT_EMULATED)
            if load:
                self._load(design, progress)
            self._connect(design)
        except BaseException:
            self.close()
            raise

    def _connect(self, design: Design) -> None:
        self.design = design
        self._core = Registers.of_core(self._link, design.converter, law=design.law_type)
        self._any = AnyBuild(self._link)
        true = true_signals(design, self._emulation.formats) if self._emulation else {}
        own_registers = board_register_map(design, self._description.adc.frame(design), true)
        self._own = Registers(self._link, own_registers, base=BOARD_BASE)
        self._own.command(Action.DISCARD)
        self._keep_alive()
        self._scope = ScopeDriver(design, self._own, self._link.read_block, true)

    def close(self) -> None:
        self._port.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def units(self) -> dict[str, str]:
        """Every name that :meth:`get` takes, with its unit."""
        return {"power": "W", "capture_delay": ""} | {
            name: r.unit for name, r in self._core.described.items()
        }

    def get(self, name: str) -> float:
        """The value in force."""
        if name not in self.units:
            raise unknown_name(name, self.units)
        if name == "power":
            return power_in_force(self.design, self._core)
        return (self._core if name in self._core else self._own).in_force(name)

    def set(self, /, **values: float | str) -> None:
        """Set ``power`` or any writable registers. They act together; if one is refused, none is written.

        ``cell_offset`` and ``cell_gain`` stand for those of every cell.
        """
        for (prefix, cells), field in itertools.product(self._cells.items(), ("offset", "gain")):
            if (shared := values.pop(f"{prefix}cell_{field}", None)) is not None:
                values = {f"{prefix}{cell}_{field}": shared for cell in cells} | values
        if unknown := [name for name in values if name not in self.units]:
            raise unknown_name(unknown[0], self.units)
        values = as_reference(self.design, self._core, values)
        own = {name: values.pop(name) for name in list(values) if name in self._own}
        for registers, group in ((self._core, values), (self._own, own)):
            for name, value in group.items():
                registers.encode(name, value)
        self._core.require_gates_off(list(own))
        for registers, group in ((self._core, values), (self._own, own)):
            if group:
                registers.set(group)
        if "watchdog" in values:
            self._keep_alive()

    def load(
        self,
        converter: ConverterLike,
        *,
        settings: Settings | None = None,
        law: LawLike | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Give the core this converter's program, while the gates are off. From then on it is the board's.

        References, gains, limits and checks take its defaults. Calibration, dead time, minimum pulse and the
        watchdog stay. A simulated or emulated board also gets that converter's power stage.
        """
        design = load_design(converter, settings, law)
        self._load(design, progress)
        self._connect(design)
        self._scope.record_faults()  # an earlier record would be read with the new scales

    def _load(self, design: Design, progress: Progress | None) -> None:
        sizes, stage = checked_sizes(self._link, design), self._simulation or self._emulation
        with stage.exchanging(design) if stage else nullcontext():
            send_program(self._link, design, sizes, progress)

    def status(self) -> Status:
        """It takes two AC periods, so that every mean is of a time after the call.

        With links it also waits for a round of the calls that check the fibres.
        """
        self._link.wait(max(2 / self.design.converter.modulator.f_ac, round_of_calls(self.design)))
        state, names = (
            self._state().name.lower(),
            [prefix + name for prefix in self._cells for name in MEASUREMENTS],
        )
        names += ["i_magnetising"] * bool(self.design.secondary_cells)
        v_cell = {
            prefix: np.reshape([self._core[f"{prefix}{cell}_mean"] for cell in cells], (4, -1))
            for prefix, cells in self._cells.items()
        }
        return Status(
            state=state,
            trip=self._trip() if state == "fault" else None,
            present_cause=self._any.present_cause,
            power=self.get("power"),
            measured={name: self._core[f"{name}_mean"] for name in names},
            v_cell=v_cell[""],
            secondary_v_cell=v_cell.get(SECONDARY),
            scope=self._scope.state.name.lower(),
            out_of_reach=any(self._core[f"{prefix}out_of_reach"] for prefix in self._cells),
            limiting=any(self._core[f"{prefix}limiting"] for prefix in self._cells),
            limited_time=self._core["limited_time"],
            time=self._core.time,
            warnings=(*weakened(self._core), *(self._emulation.warnings if self._emulation else ())),
            links=cell_links(self.design, self._core),
            emulated=bool(self._emulation),
        )

    def start(self) -> None:
        """Close any contactors, soft-start, and return once it runs. An earlier trip's record is dropped."""
        state = self._await_state("finish stopping", {*State} - {State.STOP})
        if state == State.FAULT:
            raise ToolError(f"The converter has tripped: {self._trip()}. Clear the trip first")
        if self._core["program_state"]:
            raise ToolError(NO_PROGRAM)
        if self._scope.saw_trip:
            self._scope.record_faults()
        self._core.command(Command.START)
        try:
            state = self._await_state("finish its soft start", {State.RUN, State.FAULT})
        except ToolError as error:
            self._core.command(Command.STOP)
            raise ToolError(
                f"{error}, so it was stopped; check the calibration of v_dc and the cells"
            ) from None
        if state == State.FAULT and (trip := self._trip()):
            hint = "; check the calibration of v_dc and the cells" * (trip.cause == "soft_start_timeout")
            raise ToolError(f"The converter tripped as it started: {trip}{hint}")

    def stop(self) -> None:
        """Ramp the power down, and return once the gates are off."""
        self._core.command(Command.STOP)
        self._await_state("stop", {State.IDLE, State.FAULT})

    def block(self) -> None:
        """Turn the gates off at once, as a trip does. It has to be cleared before the next start."""
        self._any.block()
        self._await_state("block", {State.FAULT})

    def clear(self) -> None:
        """Clear a trip. The converter stays off."""
        self._core.command(Command.CLEAR)
        if self._state() == State.FAULT:
            cause = self._any.present_cause
            sagged = ". If the cells have only sagged, stop first: a soft start can then refill them"
            hint = sagged if cause == "cell_undervoltage" else ""
            raise ToolError(f"The trip cannot be cleared while its cause lasts: {cause}{hint}")

    def wait(self, duration: float | str) -> None:
        """Let time pass, and feed the watchdog meanwhile. A simulation stands still between commands."""
        if not 0 <= (seconds := read_quantity("wait", duration, "s")) <= LONGEST_WAIT:
            raise InputError(f"wait: use 0 to {LONGEST_WAIT} s, not {duration}")
        self._link.wait(seconds)

    def arm(
        self,
        signals: Sequence[str] = (),
        *,
        trigger: str = "now",
        level: float | str | None = None,
        samples: int = DEPTH,
        pretrigger: float | str = 0.25,
        decimation: int = 1,
        discard: bool = False,
    ) -> None:
        """Start a record of up to 8 signals; by default those of the fault recorder.

        ``trigger`` is ``"now"``, ``"trip"``, or ``"rising"`` or ``"falling"`` for the first signal's passing
        ``level``. A trip triggers in any case. The record of a present trip is dropped only with ``discard``.
        """
        if not discard and self._scope.saw_trip and self._state() == State.FAULT:
            raise InputError("The scope holds the record of this trip; fetch it, then add --discard")
        self._scope.arm(signals, trigger, level, samples, pretrigger, decimation)

    def fetch(self, timeout: float | str = 0.05, *, progress: Progress | None = None) -> Capture:
        """Read the scope's record, waiting for its length and ``timeout`` more if need be.

        The record of a trip stays on the board. After any other, the scope becomes the fault recorder again.
        """
        seconds = read_quantity("--timeout", timeout, "s")
        patience = self._scope.duration + seconds
        if not self._link.until(lambda: self._scope.state == ScopeState.FROZEN, patience):
            given, longer = (format_quantity(time, "s") for time in (seconds, max(10 * seconds, 0.05)))
            raise ToolError(
                "The scope has no record yet. It stays armed: fetch it later, "
                f"or raise --timeout from {given} to, say, {longer}"
            )
        capture = self._scope.read(progress or (lambda label, fraction: None))
        if not capture.saw_trip:
            self._scope.record_faults()
        return capture

    def inject(self, /, **changes: float | str) -> None:
        """Change a simulated or emulated power stage: ``fault``, ``v_dc`` and the like, as an event does.

        The emulator also takes wrong parts, such as ``**{"plant.l_arm": 1.2}``.
        """
        self._pretend_stage("inject").inject(changes)

    def play(
        self,
        scenario: "ScenarioLike" = "default",
        *,
        out: PathLike | None = None,
        progress: Progress | None = None,
    ) -> "Run":
        """Play a scenario from its start, with the gains and limits in force. It returns as ``simulate``.

        The emulator stays as the scenario leaves it. A plain simulated board plays on a copy of its core.
        """
        from .playing import play

        self._pretend_stage("play")
        self._link.keep_alive(0, 0, 0)  # the scenario feeds its own watchdog
        try:
            return play(self.design, scenario, self._core, self._emulation, self._scope, out, progress)
        finally:
            self._keep_alive()

    def _pretend_stage(self, command: str) -> "SimulatedBoard | Emulation":
        if stage := self._simulation or self._emulation:
            return stage
        raise InputError(
            f"{command}: only a simulated board can do this, or an emulated one; "
            "use --port sim, or a bitstream from export --emulate"
        )

    def _keep_alive(self) -> None:
        self._link.keep_alive(self._core.in_force("watchdog") / 4, Address.COMMAND, Command.FEED.value)

    def _state(self) -> State:
        """A black start counts as a soft start."""
        state = State(int(self._core["state"]))
        return State(State.SOFT_START) if state == State.RUN and self._core.get("black_start") else state

    def _trip(self) -> Trip | None:
        record = self._any.trip
        return record and Trip(record.cause, record.channel, record.clocks / self.design.timing.f_clk)

    def _await_state(self, aim: str, states: Container[object]) -> State:
        periods = sum(side.soft_start_periods for side in self.design.sides) + 2 * STOP_PERIODS
        patience = periods / self.design.converter.modulator.f_ac
        if self.design.converter.contactors:
            waits = (max(side.contactor_waits) for side in self.design.converter.sides)
            patience += 2 * (MOST_WINDOWS + 2) * max(waits)
        if not self._link.until(lambda: self._state() in states, patience):
            raise ToolError(f"The converter did not {aim} within {format_quantity(patience, 's', 2)}")
        return self._state()
