"""``board play``: a scenario on a board's pretend power stage, and its result files."""

import warnings

from controller_dsp.design import Design
from controller_dsp.errors import InputWarning, ToolError
from gateware.bus.register import Action, Command
from gateware.supervision.state_machine import State
from sim.compiler import no_progress
from sim.emulated.limits import left_out_text
from sim.references import warn_of_idle_keys
from sim.run import Run, run
from sim.scenario import Scenario
from sim.scenario_reader import ScenarioLike, load_scenario

from ..output import PathLike, prepare_directory, staged
from ..simulation.closed_loop import METRICS, REPORT, WAVEFORMS, set_aside_earlier, write_results
from ..terminal import Progress
from .emulation import Emulation
from .registers import Registers
from .scope import ScopeDriver


def play(
    design: Design,
    source: ScenarioLike,
    core: Registers,
    emulation: Emulation | None,
    scope: ScopeDriver,
    out: PathLike | None,
    progress: Progress | None,
) -> Run:
    scenario, progress = load_scenario(source, design.converter), progress or no_progress
    folder = None if out is None else prepare_directory(out, (REPORT, METRICS, WAVEFORMS))
    warn_of_idle_keys(design, scenario)
    if emulation:
        if ignored := left_out_text(design, scenario):
            warnings.warn(ignored, InputWarning, stacklevel=3)
        result = _on_the_emulator(scenario, core, emulation, scope, progress)
    else:
        result = run(design, scenario, progress=progress, registers=_changed(core))
    if folder:
        progress("Writing the results", 0)
        with staged(folder) as stage:
            write_results(result, stage)
        set_aside_earlier(folder)
    return result


def _on_the_emulator(
    scenario: Scenario, core: Registers, emulation: Emulation, scope: ScopeDriver, progress: Progress
) -> Run:
    prepared, armed = emulation.prepare(scenario), not scope.saw_trip
    if not _is_idle(core):
        core.command(Action.BLOCK)
    core.set({"watchdog": 0})
    emulation.rewind(scenario)
    if not _is_idle(core):
        # The STOP lets a trip be cleared whose cells are still low.
        core.command(Command.STOP)
        core.command(Command.CLEAR)
        armed = False
    if not _is_idle(core):
        raise ToolError("The core stays tripped as this scenario begins; board status has the cause")
    if not armed:
        scope.record_faults()
    return emulation.play(*prepared, scope.signals, progress)


def _is_idle(core: Registers) -> bool:
    return State(int(core["state"])) == State.IDLE


def _changed(core: Registers) -> dict[str, float]:
    """The settings that differ from the file's, except the watchdog, which is the scenario's."""
    settings = (r for r in core.described.values() if r.access == "staged" and r.name != "watchdog")
    return {r.name: value for r in settings if round((value := core.in_force(r.name)) / r.step) != r.reset}
