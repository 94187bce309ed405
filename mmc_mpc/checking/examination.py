"""Runs the trials that fit into the time allowed, and each load at which the analysis has doubts."""

from dataclasses import dataclass, field, replace

from controller_dsp.design import Design
from controller_dsp.errors import ToolError
from controller_dsp.quantities import format_quantity
from controller_dsp.stability import LoadCase, Stability

from ..tables import Table
from . import TRIAL_TIME
from .causes import is_enhanced
from .findings import INSTABILITY, MARGIN, REACH, RIPPLE, Finding, of_ripple, of_trial, oscillates, shares
from .playing import Outcome, engine_for, play
from .trials import SHORTEST, Trial, cost, held, plan

_LENGTHS = (1.0, 0.8, 0.6, 0.4, SHORTEST)


@dataclass(frozen=True)
class Examination:
    """``length`` is the part of the full trials that was run. At 0, ``summary`` says why."""

    length: float
    summary: str
    """What can be said if there is no finding."""
    finding: Finding | None = None
    tables: list[Table] = field(default_factory=list)
    nearest_trip: str = ""
    ripples: tuple[float, ...] = ()
    """Each side's, in the first trial."""


def trial_length(design: Design, seconds: float) -> float:
    """What fits into that time, but at least the shortest, unless it is 0."""
    fitting = (length for length in _LENGTHS if cost(design, plan(design.converter, length)) <= seconds)
    return next(fitting, SHORTEST if seconds else 0)


def judge(design: Design, trial: Trial, outcome: Outcome, *, first: bool) -> Finding | None:
    """The first trial is long enough to show the ripple. A law that cannot remove it was chosen knowingly."""
    ripple = of_ripple(trial, outcome) if first and is_enhanced(design.sides[0]) else None
    return of_trial(design.converter, trial, outcome) or ripple


def examine(design: Design, seconds: float = TRIAL_TIME) -> Examination:
    """Stops at the first trip."""
    converter, length = design.converter, trial_length(design, seconds)
    in_full = f"--trial-time {cost(design, plan(converter)) + 0.5:.0f} runs them in full"
    if not length:
        return Examination(0, f"NOT TRIED for trips: the trials were skipped; {in_full}.")
    engine, rows, findings, peaks, outcomes = engine_for(design), [], [], [], list[Outcome]()
    for trial in plan(converter, length):
        try:
            outcome = play(design, trial.scenario, engine)
        except ToolError as error:
            return Examination(0, f"NOT TRIED for trips: {' '.join(str(error).split())}.")
        rows.append([trial.name, *_cells(design, outcome, trial.at_rated)])
        peaks += [(share, limit, trial.name) for limit, share in shares(converter, outcome).items()]
        if finding := judge(design, trial, outcome, first=not outcomes):
            findings.append(finding)
        outcomes.append(outcome)
        if outcome.tripped:
            findings = findings[-1:]
            break
    note = f"Peaks are before the sensors' filters, as a part of the way to a trip. Over {MARGIN:.0%} warns."
    header = ("trial", "simulated", "i_dc", "i_ac", "v_cell", "outcome")
    table = Table(f"Trials, on the {engine} engine", header, rows, note)
    worst = max(findings, key=lambda x: (not x.kind.endswith((REACH, RIPPLE)), x.share), default=None)
    summary = "No trial comes near a trip" + (
        "." if length == 1 else f", but they were shortened; {in_full}."
    )
    nearest = '{:.0%} of the way to {}, in "{}"'.format(*max(peaks))
    return Examination(length, summary, worst, [table], nearest, outcomes[0].ripples)


def holds(design: Design, load: float, voltage_mode: bool, pole: float = 0.0) -> bool:
    return not oscillates(play(design, held(design.converter, load, voltage_mode, pole), engine_for(design)))


def put_to_the_test(design: Design, stability: Stability) -> Stability:
    """Runs each load at which the linearised loop is not stable. Without a simulator, the doubts stay."""

    def tested(case: LoadCase) -> LoadCase:
        return replace(case, holds_in_a_run=holds(design, case.load, case.voltage_mode, case.pole))

    try:
        return Stability(tuple(case if case.stable else tested(case) for case in stability.cases))
    except ToolError:
        return stability


def instability(stability: Stability) -> Finding | None:
    shown = any(case.holds_in_a_run is False for case in stability.cases)
    return INSTABILITY if shown else None


def _cells(design: Design, outcome: Outcome, at_rated: bool) -> list[str]:
    used = shares(design.converter, outcome)
    peaks = [
        max(share for name, share in used.items() if kind in name) for kind in ("i_dc", "i_ac", "v_cell")
    ]
    result = outcome.tripped or ("out of reach" if at_rated and outcome.out_of_reach else "no trip")
    return [format_quantity(outcome.seconds, "s", 2), *(f"{peak:.0%}" for peak in peaks), result]
