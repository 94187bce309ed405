"""Runs one scenario, and writes its result files."""

from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from controller_dsp.converter import ConverterLike
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity, parse_quantity
from sim import ngspice
from sim.run import Run, Trace, run
from sim.scenario import Scenario, ScenarioLike, load_scenario
from sim.waveforms import write_npz

from ..designs import LawLike, Settings, load_design
from ..output import PathLike, prepare_directory, replacing, write_json, write_text
from ..terminal import Progress

RESULT_FORMAT = 1
REPORT, METRICS, WAVEFORMS, TRACE = "report.html", "metrics.json", "waveforms.npz", "trace.vcd"
NETLIST = "circuit.cir"
DEFAULT_TRACE_SECONDS = 100e-6
MAX_TRACE_CLOCKS = 2_000_000

Time = float | str


def simulate(
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    law: LawLike | None = None,
    scenario: ScenarioLike = "default",
    engine: str = "rtl",
    step: Time = 1e-6,
    gate_log: bool = True,
    vcd: bool | str | tuple[Time, Time] = False,
    netlist: bool = False,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run the closed loop. The result has ``metrics``, and ``waveforms`` as NumPy arrays.

    A trip is not an error: ``metrics["tripped"]`` holds its cause.

    Parameters
    ----------
    converter, settings
        ``"mvdc"``, ``"lab"``, a file or a :class:`Converter`; and overrides, as ``{"section.key": value}``.
    law
        A built-in law's name, or your own subclass of :class:`Law`.
    scenario
        A built-in's name, a file, or a mapping with a scenario file's keys.
    engine
        ``"rtl"`` (the compiled Verilog), ``"fixed"`` (its bit-true model) or ``"float"``.
    step, gate_log
        The interval of the waveforms, and whether they hold every gate edge too.
    vcd
        ``(start, stop)`` of ``trace.vcd``, or ``True`` for 100 µs at the first event. Needs ``out``.
    netlist
        Also write ``circuit.cir``, in which ngspice replays the run's gates. Needs ``out``.
    out
        The folder for ``report.html``, ``metrics.json`` and ``waveforms.npz``. ``None`` writes nothing.
    progress
        Called with the name of a stage and the part of it that is done.
    """
    design = load_design(converter, settings, law)
    played = load_scenario(scenario, design.converter)
    step = _seconds("--step", step)
    span = None if vcd in (False, None) else _trace_span(vcd, played, design.timing.f_clk)
    if (span or netlist) and out is None:
        raise InputError("vcd and netlist write files; give out too")
    if netlist and not gate_log:
        raise InputError("--netlist replays the gate log; leave out --no-gate-log")
    folder = None if out is None else prepare_directory(out, (REPORT, METRICS, WAVEFORMS, TRACE, NETLIST))
    with ExitStack() as files:
        trace = Trace(files.enter_context(replacing(folder / TRACE)), *span) if folder and span else None
        result = run(design, played, engine, step=step, gate_log=gate_log, trace=trace, progress=progress)
    if folder:
        if progress:
            progress("Writing the results", 0)
        _write_results(result, folder)
        if netlist:
            write_text(folder / NETLIST, ngspice.netlist(result))
    return result


def _write_results(result: Run, folder: Path) -> None:
    from .run_report import write_run_report  # matplotlib is slow to import, and a script may not need it

    design = result.design
    with replacing(folder / WAVEFORMS) as scratch:
        write_npz(scratch, result.waveforms, RESULT_FORMAT)
    origin = {
        "version": version("mmc-mpc"),
        "engine": result.engine,
        "law": design.law.name,
        "converter": design.converter.model_dump(exclude_none=True),
        "scenario": result.scenario.model_dump(exclude_none=True),
    }
    write_json(folder / METRICS, {"format": RESULT_FORMAT, **result.metrics, "run": origin})
    write_run_report(result, folder / REPORT)


def _seconds(option: str, given: Time) -> float:
    try:
        return parse_quantity(given, "s")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _trace_span(vcd: bool | str | tuple[Time, Time], scenario: Scenario, f_clk: float) -> tuple[float, float]:
    if isinstance(vcd, bool):
        moment = scenario.events[0].at if scenario.events else scenario.duration
        start = max(0.0, min(moment - DEFAULT_TRACE_SECONDS / 5, scenario.duration - DEFAULT_TRACE_SECONDS))
        return start, min(start + DEFAULT_TRACE_SECONDS, scenario.duration)
    ends = vcd.split(":") if isinstance(vcd, str) else vcd
    if len(ends) != 2:
        raise InputError(f"--vcd-span: write it as START:STOP, such as 14ms:14.1ms, not {vcd!r}")
    start, stop = (_seconds("--vcd-span", end) for end in ends)
    if not 0 <= start < stop <= scenario.duration:
        end = format_quantity(scenario.duration, "s")
        raise InputError(f"--vcd-span: START must come before STOP, and both must lie between 0 and {end}")
    if (stop - start) * f_clk > MAX_TRACE_CLOCKS:
        longest = format_quantity(MAX_TRACE_CLOCKS / f_clk, "s")
        raise InputError(f"--vcd-span: the trace would take gigabytes; choose a span of at most {longest}")
    return start, stop
