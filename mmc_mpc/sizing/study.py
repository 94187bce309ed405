"""Sizes a converter, confirms it by simulation, and writes its file."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller_dsp.description.converter import Converter, Switch
from controller_dsp.description.reader import converter_of
from controller_dsp.description.spelling import plain_word
from controller_dsp.description.sst import Sst
from controller_dsp.description.switch import anchor_files, device_of, switch_is_whole
from controller_dsp.description.toml_files import apply_settings, name_of
from controller_dsp.description.validation import problems_in, read_key
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from controller_dsp.quantities import format_quantity, parse_quantity, two_digits
from controller_dsp.stability import load_cases
from sim.compiler import no_progress

from ..checking.advice import advise
from ..checking.examination import examine, holds
from ..checking.findings import INSTABILITY
from ..designs import Settings
from ..output import PathLike
from ..scaffold.converter_file import refuse_existing, write_converter
from ..tables import Table
from ..terminal import Progress
from .parts import parts_table, rated_runs
from .rules import Choice, Impossible, Sizing, Specification

Quantity = float | str
OPTIONS = {"v_dc": "V", "power": "W", "switch_voltage": "V", "secondary_v_dc": "V"}
_SPECIFIED = {"circuit.v_dc": "v_dc", "circuit.power": "power", "secondary.v_dc": "secondary_v_dc"}
RIPPLE_PCT, RIPPLE_ROUNDS = 2.0, 3
WIDEST_SEARCH = 1e4


@dataclass(frozen=True)
class Sized:
    """The result of :func:`design`. ``metrics`` are of a run at rated power, on real parts."""

    path: Path
    converter: Converter
    metrics: dict[str, Any]
    parts: Table


def design(
    file: PathLike,
    *,
    v_dc: Quantity,
    power: Quantity,
    switch_voltage: Quantity,
    secondary_v_dc: Quantity | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> Sized:
    """Write a commented converter file, or with ``secondary_v_dc`` a transformer's, that `check` passes.

    ``switch_voltage`` is the device's rating. ``settings`` fix any keys, and the others follow from them.
    If no design is found, an :class:`InputError` says why, and what would do. No file is overwritten.
    """
    path, progress = Path(file), progress or no_progress
    refuse_existing(path)
    wanted = _specification(v_dc, power, switch_voltage, secondary_v_dc)
    given = {".".join(map(plain_word, key.split("."))): value for key, value in (settings or {}).items()}
    if twice := given.keys() & _SPECIFIED:
        raise InputError(f"--set {min(twice)}: give it as {_option(_SPECIFIED[min(twice)])}")
    draft = _Draft({"name": name_of(path), "format": 1, **given}, path.parent)
    try:
        choices, converter = draft.sized(wanted)
    except Impossible as error:
        raise InputError(f"No design: {error}\n{_nearest(draft, wanted)}") from None

    progress("Trying the design", 0)
    adjusted: dict[str, Choice] = {}
    for _ in range(RIPPLE_ROUNDS):
        runs = rated_runs(Design(converter))
        if not (more := dict(_quieter(runs[0].metrics, converter, given))):
            break
        adjusted |= more
        choices, converter = draft.sized(wanted, adjusted)
    if more := _advised(Design(converter), given, progress):
        choices, converter = draft.sized(wanted, adjusted, choices | more)
    if runs[0].design.converter != converter:
        runs = rated_runs(Design(converter))
    write_converter(path, runs[0].design, {key: choice.reason for key, choice in choices.items()})
    return Sized(path, converter, runs[0].metrics, parts_table(runs, wanted.switch_voltage))


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _specification(*quantities: Quantity | None) -> Specification:
    values, problems = dict[str, Any](), []
    for (name, unit), given in zip(OPTIONS.items(), quantities, strict=True):
        try:
            values[name] = None if given is None and name == "secondary_v_dc" else parse_quantity(given, unit)
            if values[name] is not None and not 1e-3 <= values[name] <= 1e10:
                raise ValueError(f"must lie between 1 m{unit} and 10 G{unit}, not {given!r}")
        except ValueError as error:
            problems.append(f"{_option(name)}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    return Specification(**values)


@dataclass(frozen=True)
class _Draft:
    given: dict[str, Any]
    folder: Path

    def sized(
        self,
        wanted: Specification,
        adjusted: dict[str, Choice] | None = None,
        final: dict[str, Choice] | None = None,
    ) -> tuple[dict[str, Choice], Converter]:
        """The rules follow what is ``adjusted``. ``final`` takes the place of all their results."""
        adjusted, model = adjusted or {}, Sst if wanted.secondary_v_dc else Converter
        fixed = {key: read_key(model, key, value, "--set") for key, value in self.given.items()}
        values = fixed | {key: choice.value for key, choice in adjusted.items()}
        choices = final or Sizing(wanted, values, dict(self._resistances(wanted, fixed))).choices | adjusted
        try:
            converter = converter_of(
                {}, {key: choice.value for key, choice in choices.items()} | fixed, "", self.folder
            )
            Design(converter)
        except InputError as error:
            raise Impossible("; ".join(line.removeprefix(": ") for line in str(error).splitlines())) from None
        return choices, converter

    def _resistances(self, wanted: Specification, fixed: dict[str, Any]) -> Iterator[tuple[str, float]]:
        """Of each side's switch, at its rated current."""
        data: dict[str, Any] = {"secondary": {}}
        apply_settings(data, fixed)
        anchor_files(data, self.folder)
        tables = {
            "circuit": data.get("switch"),
            "secondary": data["secondary"].get("switch", data.get("switch")),
        }
        for (section, table), volts in zip(tables.items(), (wanted.v_dc, wanted.secondary_v_dc), strict=True):
            if table and volts:
                switch, amperes = Switch(**table), wanted.power / volts
                if problems := list(switch_is_whole(Converter.model_construct(switch=switch))):
                    raise problems_in("--set", problems)
                yield section, float(np.mean(device_of(switch).drop.along([-amperes, amperes]))) / amperes


def _quieter(metrics: dict[str, Any], converter: Converter, given: Settings) -> Iterator[tuple[str, Choice]]:
    for section, prefix, side in zip(
        ("circuit", "secondary"), ("", "secondary_"), converter.sides, strict=False
    ):
        ripple, key = metrics[f"{prefix}i_dc_ripple_pct"] or 0, f"{section}.l_dc"
        if ripple > RIPPLE_PCT and key not in given and not metrics["tripped"]:
            value = two_digits(side.circuit.l_dc * min(1.5 * ripple / RIPPLE_PCT, 4), up=True)
            yield key, Choice(value, f"Raised, as a run with less had {ripple:.2g}% of ripple")


def _advised(design: Design, given: Settings, progress: Progress) -> dict[str, Choice]:
    """The changes that `check` would ask for."""
    trials = examine(design)
    if not trials.length:
        raise ToolError(trials.summary)
    # Runs at the loads of the linear analysis stand in for it, as it would take most of the time.
    finding = trials.finding or (
        None if all(holds(design, *case) for case in load_cases(design)) else INSTABILITY
    )
    if not finding:
        return {}
    progress("Trying remedies", 0)
    advice = advise(design, finding, kept={*given, *_SPECIFIED})
    if advice.settings:
        return {key: Choice(value, f"Changed, as {finding.text}") for key, value in advice.settings.items()}
    advice = advise(design, finding)
    remedy = (
        f"The nearest that works has {advice.change}" if advice.settings else "No change that was tried helps"
    )
    raise InputError(f"No design: {finding.text}; {advice.causes[0]}\n{remedy}")


def _nearest(draft: _Draft, wanted: Specification) -> str:
    """The least change of one figure with which the rules find values."""

    def works(name: str, value: float) -> bool:
        with suppress(Impossible):
            return bool(draft.sized(wanted._replace(**{name: value})))
        return False

    found = [
        (
            abs(math.log(value / present)),
            f"{_option(name)} {format_quantity(value, OPTIONS[name]).replace(' ', '')}",
        )
        for name, present in wanted._asdict().items()
        for up in (True, False)
        if present and (value := _first(lambda value, name=name: works(name, value), present, up=up))  # type: ignore[misc]
    ]
    if found:
        return "The nearest that has one: " + ", or ".join(text for _, text in sorted(found)[:2])
    return "No one change of the specification helps" + "; fix fewer values" * (len(draft.given) > 2)


def _first(works: Callable[[float], bool], start: float, *, up: bool) -> float | None:
    """In steps of two digits, and of at least 3%."""
    value = start
    while 1 / WIDEST_SEARCH < value / start < WIDEST_SEARCH:
        if works(value := two_digits(value * 1.03 ** (1 if up else -1), up=up)):
            return value
    return None
