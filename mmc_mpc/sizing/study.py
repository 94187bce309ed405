"""Sizes a converter, confirms it by simulation, and writes its file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.spelling import plain_word
from controller_dsp.description.toml_files import name_of
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from controller_dsp.quantities import two_digits
from controller_dsp.stability import load_cases
from sim.compiler import no_progress
from sim.run import Run

from ..checking.advice import advise
from ..checking.examination import examine, holds
from ..checking.findings import INSTABILITY
from ..designs import Settings
from ..output import PathLike
from ..scaffold.converter_file import refuse_existing, write_converter
from ..tables import Table
from ..terminal import Progress
from .draft import Draft, Quantity, option, specification
from .parts import parts_table, rated_runs
from .rules import Choice, Impossible

_SPECIFIED = {"circuit.v_dc": "v_dc", "circuit.power": "power", "secondary.v_dc": "secondary_v_dc"}
RIPPLE_PCT, RIPPLE_ROUNDS = 2.0, 3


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
    wanted = specification(v_dc, power, switch_voltage, secondary_v_dc)
    given = {".".join(map(plain_word, key.split("."))): value for key, value in (settings or {}).items()}
    if twice := given.keys() & _SPECIFIED:
        raise InputError(f"--set {min(twice)}: give it as {option(_SPECIFIED[min(twice)])}")
    draft = Draft({"name": name_of(path), "format": 1, **given}, path.parent)
    try:
        tried = draft.design(choices := draft.sized(wanted))
    except Impossible as error:
        raise InputError(f"No design: {error}\n{draft.nearest(wanted)}") from None

    progress("Trying the design", 0)
    runs, adjusted = rated_runs(tried), dict[str, Choice]()
    for _ in range(RIPPLE_ROUNDS):
        if more := dict(_quieter(runs[0], given)):
            adjusted |= more
            runs = rated_runs(draft.design(choices := draft.sized(wanted, adjusted)))
    if more := _advised(runs[0].design, given, progress):
        runs = rated_runs(draft.design(choices := choices | more))
    write_converter(path, runs[0].design, {key: choice.reason for key, choice in choices.items()})
    return Sized(path, runs[0].design.converter, runs[0].metrics, parts_table(runs, wanted.switch_voltage))


def _quieter(run: Run, given: Settings) -> Iterator[tuple[str, Choice]]:
    metrics = run.metrics
    for section, side in zip(("circuit", "secondary"), run.design.sides, strict=False):
        ripple, key = metrics[f"{side.prefix}i_dc_ripple_pct"] or 0, f"{section}.l_dc"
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
