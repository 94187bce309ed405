"""Plans a tolerance study, runs what its journal lacks, and writes its files."""

import os
import zlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import ConverterLike, load_converter
from controller_dsp.description.switch import device_of
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.flatten import flatten
from controller_dsp.laws import LAWS
from sim.outcome import duration_to_judge
from sim.references import warn_of_idle_keys
from sim.run import ENGINES
from sim.scenario_reader import ScenarioLike, assumed_settings, load_scenario

from ..designs import LawLike, Settings, design_for
from ..output import PathLike, prepare_directory, set_aside, write_text
from ..terminal import Progress, shell_command
from ..toml_text import toml_document, toml_value
from .cases import Case, run_case
from .journal import Journal, key_of
from .result import Row, Sweep, column_of, csv_text
from .tolerances import Span, default_spans, grid_points, random_points, read_tolerances
from .workers import on_cluster, on_cores

REPORT, TABLE, JOURNAL = "report.html", "sweep.csv", "journal.jsonl"


def sweep(
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    laws: Sequence[LawLike] = (),
    vary: Mapping[str, Span] | None = None,
    draws: int = 50,
    seed: int = 0,
    grid: int | None = None,
    scenario: ScenarioLike = "default",
    engine: str = "float",
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run a scenario at many points of the hardware's tolerances. Other parameters are those of ``simulate``.

    Parameters
    ----------
    laws
        Names or :class:`Law` subclasses, which all get the same points. By default the converter's own law.
    vary
        ``{name: (low, high)}``, or one value, in place of the default set. A name is a key of ``[plant]``,
        ``dead_time``, or ``power``, which replaces the scenario's last power.
    draws, seed, grid
        ``draws`` seeded uniform points; or, with ``grid``, every combination of that many levels.
    jobs, scheduler
        The number of processes, by default one for each core; or the address of a Dask scheduler.
    out
        The folder for ``report.html`` and ``sweep.csv``. Runs that were finished there are not done again.
    """
    if engine not in ENGINES:
        raise InputError(f"engine: use {', '.join(ENGINES)}, not {engine!r}")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs: must be at least 1, not {jobs}")
    chosen: list[LawLike | None] = [laws] if isinstance(laws, str | type) else list(dict.fromkeys(laws))
    designs = [design_for(scenario, converter, settings, law) for law in chosen or [None]]
    names = [design.law.name for design in designs]
    if len(set(names)) < len(names):
        raise InputError(f"laws: {', '.join(names)} cannot be told apart; give each class its own `name`")
    nominal = designs[0].converter
    base = load_scenario(scenario, nominal)
    tolerances = read_tolerances(default_spans(nominal) if vary is None else vary, nominal)
    points = random_points(tolerances, draws, seed) if grid is None else grid_points(tolerances, grid)
    low, high = ({t.name: getattr(t, end) for t in tolerances} for end in ("low", "high"))
    # A rule may set one value against another, as it does the drivers' skew against their delay.
    for corner in (low, high, *(high | {name: value} for name, value in low.items())):
        _refuse_if_invalid(Case(0, corner, designs[0].law_type, nominal, base, engine, 0))

    played = Case(0, high, designs[0].law_type, nominal, base, engine, 0).load()[1]
    warn_of_idle_keys(designs[0], played.model_copy(update={"name": base.name}))

    identities = [key_of(_fingerprint(design, engine), base, engine) for design in designs]
    cases = {}
    for index, point in enumerate(points):
        plant_seed = zlib.crc32(f"{seed} {base.plant.seed} {index}".encode())
        for design, identity in zip(designs, identities, strict=True):
            case = Case(index, point, design.law_type, design.converter, base, engine, plant_seed)
            cases[key_of(identity, point, plant_seed)] = case

    folder = None if out is None else prepare_directory(out, (REPORT, TABLE, JOURNAL))
    journal = Journal(folder and folder / JOURNAL)
    summaries = [folder / name for name in (REPORT, *(f"worst-{law}.toml" for law in LAWS))] if folder else []
    finished = False
    try:
        _run_missing(cases, journal, jobs, scheduler, progress)
        finished = True
    finally:
        rows = [_row(case) | journal.finished[key] for key, case in cases.items() if key in journal.finished]
        if folder and rows:
            write_text(folder / TABLE, csv_text(rows))
            set_aside([] if finished else summaries)  # they are of another table now

    result = Sweep(nominal, names, tolerances, rows, duration_to_judge=duration_to_judge(designs[0], base))
    if folder:
        from .sweep_report import write_sweep_report  # matplotlib is slow to import

        assumed = assumed_settings(scenario, load_converter(converter, settings))
        by_row = {(case.law.name, case.index): case for case in cases.values()}
        set_aside(folder / f"worst-{name}.toml" for name in LAWS if name not in names)
        sampling = f"{draws} draws with seed {seed}" if grid is None else f"A grid of {len(points)} points"
        try:
            for name in names:
                worst = by_row[name, result.worst(name)["draw"]]
                if worst.law is LAWS.get(name):
                    result.replays[name] = _replay(worst, converter, {**(settings or {}), **assumed}, folder)
            write_sweep_report(
                result, f"{sampling}. Scenario {base.name}, on the {engine} engine.", folder / REPORT
            )
        except BaseException:
            set_aside(summaries)
            raise
    return result


def _refuse_if_invalid(case: Case) -> None:
    try:
        case.load()
    except InputError as error:
        raise InputError(
            "\n".join(f"--vary reaches too far: {line}" for line in str(error).splitlines())
        ) from None


def _fingerprint(design: Design, engine: str) -> object:
    """Changes when a user edits their own law. It also refuses a law that cannot run on ``engine``."""
    tapes = [flatten(side.float_graph if engine == "float" else side.fixed_graph) for side in design.sides]
    law, switches = design.law, (side.converter.switch for side in design.sides)
    devices = [device_of(switch) for switch in switches if switch]
    converter = design.converter.model_dump(exclude={"name": True, "control": {"law"}})
    return (
        converter,
        [np.concatenate(table, axis=None).tolist() for device in devices for table in device],
        law.name,
        law.gains,
        law.f_update,
        design.sides[0].balances_cells,
        [(tape.code, tape.initial) for tape in tapes],
    )


def _run_missing(
    cases: dict[str, Case],
    journal: Journal,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> None:
    missing = [(key, case) for key, case in cases.items() if key not in journal.finished]
    if not missing:
        return
    kept = len(cases) - len(missing)
    label = f"Running {len(missing)} cases" + (f"; {kept} were already done" if kept else "")
    if progress:
        progress(label, 0)
    results = on_cluster(run_case, missing, scheduler) if scheduler else on_cores(run_case, missing, jobs)
    with closing(results):
        for done, (key, metrics) in enumerate(results, 1):
            journal.record(key, metrics)
            if progress:
                progress(label, done / len(missing))


def _row(case: Case) -> Row:
    where = {"converter": case.nominal.name, "law": case.law.name, "engine": case.engine}
    point = {column_of(name): value for name, value in case.point.items()}
    return where | {"draw": case.index, "seed": case.seed} | point


def _replay(case: Case, source: ConverterLike, settings: Settings, folder: Path) -> str:
    """Write what ``simulate`` needs to run the case again, and return the command."""
    law = case.law.name
    scenario = write_text(folder / f"worst-{law}.toml", toml_document(case.scenario))
    if isinstance(source, Converter):
        data = case.nominal.model_dump(exclude_none=True)
        source, settings = write_text(folder / "worst-converter.toml", toml_document(data)), {}
    overrides = {key: value for key, value in {**settings, **case.settings}.items() if key != "control.law"}
    options = [word for key, value in overrides.items() for word in ("--set", f"{key}={toml_value(value)}")]
    return shell_command(
        "simulate", os.fspath(source), "--law", law, *options, "--scenario", scenario, "--engine", case.engine
    )
