"""Lays a measurement over a run, and writes the result files."""

import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.errors import InputError, likely_meant
from controller_dsp.quantities import format_quantity, parse_quantity

from ..output import PathLike, prepare_directory, staged, write_json
from ..report import COLOURS, Headline, Section, Table, write_report
from ..report.chart import Axes, Chart, Line, extremes
from ..simulation.closed_loop import WAVEFORMS
from ..simulation.saving import against_time, unit_of_array
from .alignment import Pair, best_shift
from .scope_file import ScopeFile

REPORT, FIGURES = "report.html", "compare.json"
CLOSE_UP = 600  # steps of the run
_RECTIFIED = ("i_ac", "d_ac", "secondary_i_ac", "secondary_d_ac")  # in the board's capture


@dataclass(frozen=True)
class Comparison:
    """The result of :func:`compare`, as in ``compare.json``. Errors are by array, in its unit."""

    shift: float
    """The seconds to add to the file's times."""
    overlap: float
    """The seconds that both records cover."""
    rms_error: dict[str, float]
    mean_error: dict[str, float]
    """The measurement less the run."""
    rms: dict[str, float]
    """Of the run itself."""
    columns: dict[str, str]

    @property
    def table(self) -> Table:
        rows = [
            (
                column,
                name,
                *(
                    format_quantity(of[name], unit_of_array(name), 3)
                    for of in (self.rms_error, self.mean_error, self.rms)
                ),
            )
            for name, column in self.columns.items()
        ]
        return Table("", ("column", "array", "RMS error", "mean error", "RMS of the run"), rows)


def compare(
    run_folder: PathLike,
    file: PathLike,
    channels: Mapping[str, str] | None = None,
    *,
    scales: Mapping[str, float | str] | None = None,
    shift: float | str | None = None,
    out: PathLike | None = None,
) -> Comparison:
    """Lay an oscilloscope's CSV file, or a board's capture, over the run that ``simulate`` wrote.

    Parameters
    ----------
    channels
        ``{column: array}``. By default, each column that has an array's name.
    scales
        ``{column: factor}``, such as a probe's amperes for each volt.
    shift
        The time to add to the file's. By default it is found.
    out
        The folder for ``report.html`` and ``compare.json``. ``None`` writes nothing.
    """
    if out is not None and Path(out).resolve() == Path(run_folder).resolve():
        raise InputError(f"{out}: the run's own report would be lost; give another --out")
    folder = None if out is None else prepare_directory(out, (REPORT, FIGURES))
    run, scope = against_time(_arrays(Path(run_folder, WAVEFORMS))), ScopeFile(Path(file))
    run_t, columns = run.pop("t")(slice(None)), _columns(scope, channels or {}, list(run))
    factors = {
        scope.column_named(name): _number("--scale", given, "") for name, given in (scales or {}).items()
    }
    if unused := factors.keys() - columns.values():
        raise InputError(f"--scale {min(unused)}: no --channel has that column")
    given = None if shift is None else _number("--shift", shift, "s")
    t, measured = scope.read(list(columns.values()))
    measured *= np.array([[factors.get(column, 1)] for column in columns.values()], np.float32)
    try:
        pairs = {
            name: Pair(run_t, run[name](slice(None)), t, row)
            for name, row in zip(columns, measured, strict=True)
        }
        found = best_shift(list(pairs.values())) if given is None else given
        laid = {name: pair.at(found) for name, pair in pairs.items()}
        if any(np.isfinite(measured).sum() < 2 for _, measured, _ in laid.values()):
            raise InputError("with that shift, its record lies outside the run")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    result = Comparison(
        found,
        max(float(t[-1] - t[0]) for t, _, _ in laid.values()),
        {name: pair.rms_error(found) for name, pair in pairs.items()},
        {name: float(np.nanmean(measured - simulated)) for name, (_, measured, simulated) in laid.items()},
        {name: float(np.sqrt(np.mean(simulated**2))) for name, (_, _, simulated) in laid.items()},
        columns,
    )
    if folder:
        with staged(folder) as stage:
            write_json(stage / FIGURES, {"format": 1, **asdict(result)})
            write_report(
                stage / REPORT,
                f"{Path(file).name} over a run",
                f"The run is {run_folder}.",
                _sections(result, laid),
            )
    return result


def _arrays(path: Path) -> dict[str, Array]:
    try:
        with np.load(path) as stored:
            arrays = {name: stored[name] for name in stored if "gate" not in name}
        if len(arrays["t"]) > 1:
            return arrays
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}; give the --out folder of simulate") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        pass
    raise InputError(f"{path}: is damaged, or is no run's; simulate again")


def _number(option: str, given: float | str, unit: str) -> float:
    try:
        return parse_quantity(given, unit)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _columns(scope: ScopeFile, channels: Mapping[str, str], arrays: list[str]) -> dict[str, str]:
    """The column of each array."""
    # A capture calls a raw sample adc_i_dc, and a cell ap1.
    names = {name: name for name in arrays} | {name.replace("v_cell_", ""): name for name in arrays}
    if not channels:
        is_capture = "i_ac_squared" not in scope.layout.columns  # which only a run has
        known = (
            column
            for column in sorted(scope.layout.columns, reverse=True)
            if not (is_capture and column in _RECTIFIED)
        )
        if found := {names[own]: column for column in known if (own := column.removeprefix("adc_")) in names}:
            return found
        present = ", ".join(list(scope.layout.columns)[:40])
        raise InputError(
            f"{scope.path}: say what its columns are, as in --channel CH1=i_dc; it has {present}"
        )
    columns: dict[str, str] = {}
    for column, given in channels.items():
        if (name := names.get(given.strip().lower())) is None:
            meant = likely_meant(given, names)
            raise InputError(
                f"--channel {column}={given}: no such array; "
                + (f"did you mean {meant}?" if meant else "use one such as i_dc, i_ac, v_dc or ap1")
            )
        if name in columns:
            raise InputError(f"--channel: {name} is given twice; compare one column with it at a time")
        columns[name] = scope.column_named(column)
    return columns


def _sections(result: Comparison, laid: Mapping[str, tuple[Array, Array, Array]]) -> list[Section]:
    def chart(title: str, start: float, stop: float) -> Chart:
        axes = []
        for name, (t, measured, simulated) in laid.items():
            rows, unit = (t >= start) & (t <= stop), unit_of_array(name)
            curves = {
                "simulated": simulated,
                f"measured, {result.columns[name]}": measured,
                "": measured - simulated,
            }
            run, file, error = (
                Line(label, *extremes(1e3 * t[rows], values[rows]), colour, style={"opacity": 0.75})
                for (label, values), colour in zip(curves.items(), COLOURS, strict=False)
            )
            axes += [Axes(name + f" ({unit})" * bool(unit), [run, file]), Axes("measured less run", [error])]
        return Chart(title, axes, "time of the run (ms)", (1e3 * start, 1e3 * stop))

    t, measured, simulated = next(iter(laid.values()))
    worst = int(np.nanargmax(abs(measured - simulated)))
    near = t[np.clip([worst - CLOSE_UP // 2, worst + CLOSE_UP // 2], 0, len(t) - 1)]
    headline = {
        "Added to the file's times": format_quantity(result.shift, "s", 6),
        "Both cover": format_quantity(result.overlap, "s"),
    }
    return [
        Section("", [Headline(headline), result.table]),
        Section(
            "Waveforms", [chart("All that both cover", t[0], t[-1]), chart("Around the largest error", *near)]
        ),
    ]
