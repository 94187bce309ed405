"""Tries the changes that the likeliest causes suggest, until the converter passes."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.description.schema import subsection, unit_of
from controller_dsp.description.sst import Sst
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.stability import analyse

from ..toml_text import toml_value
from . import TRIAL_TIME
from .causes import Cause, Change, causes
from .examination import instability, judge, put_to_the_test, trial_length
from .findings import UNSTABLE, Finding
from .playing import engine_for, play
from .trials import SHORTEST, cost, plan

ROUNDS = 6
CAUSES_TRIED = 4
ADVICE_TIME = 15  # times the trials'
ANALYSIS_COST = 1.0  # seconds, as `trials.cost` counts them


@dataclass(frozen=True)
class Advice:
    """A warning of ``check``, and what to do about it."""

    problem: str
    causes: tuple[str, ...]
    settings: dict[str, Any]
    """To pass on as ``settings``. Empty if no change was found that passes."""
    confirmed: bool
    """With ``settings``, the trials and the analysis pass."""

    @property
    def change(self) -> str:
        return " and ".join(f"{key} = {_as_in_a_file(key, value)}" for key, value in self.settings.items())


class _OutOfTime(Exception):
    pass


@dataclass
class _Search:
    trial_time: float
    seconds: float
    kept: Collection[str]
    steps: list[tuple[Cause, Change]] = field(default_factory=list)
    passes: bool = False

    def solve(self, design: Design, finding: Finding) -> None:
        for _ in range(ROUNDS):
            if not (step := self._best(design, finding)):
                return
            cause, change, design = step
            self.steps.append((cause, change))
            if not (remaining := self._finding(design)):
                self.passes = True
                return
            finding = remaining

    def prune(self, design: Design) -> None:
        """A later change can make an earlier one needless."""
        for step in self.steps[:-1]:
            others = [other for other in self.steps if other is not step]
            fewer = _changed(design, _merged(others))
            if _merged(others) == _merged(self.steps) or (fewer and not self._finding(fewer)):
                self.steps = others

    def _best(self, design: Design, finding: Finding) -> tuple[Cause, Change, Design] | None:
        """The mildest change that ends the finding, or else the one that leaves the least of it."""
        tried = []
        for option in _options(design, finding, self.kept):
            left = (
                self._analysis(option[2])
                if finding.kind == UNSTABLE
                else self._trials(option[2], finding.trial)
            )
            if not left:
                return option
            tried.append((left.severity, option))
        return min(tried, key=itemgetter(0))[1] if tried else None

    def _finding(self, design: Design) -> Finding | None:
        """As `check` would find it."""
        return self._trials(design) or self._analysis(design)

    def _trials(self, design: Design, only: str = "") -> Finding | None:
        engine = engine_for(design)
        for index, trial in enumerate(
            plan(design.converter, trial_length(design, self.trial_time) or SHORTEST)
        ):
            if only in ("", trial.name):
                self._spend(cost(design, [trial]))
                if finding := judge(design, trial, play(design, trial.scenario, engine), first=not index):
                    return finding
        return None

    def _analysis(self, design: Design) -> Finding | None:
        self._spend(ANALYSIS_COST * len(design.sides) ** 2)
        return instability(put_to_the_test(design, analyse(design, margins=False)))

    def _spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise _OutOfTime


def advise(
    design: Design, finding: Finding, trial_time: float = TRIAL_TIME, kept: Collection[str] = ()
) -> Advice:
    """Its settings have passed the trials of this ``trial_time``. If no change does, it has none.

    It leaves the keys ``kept`` as they are.
    """
    length = trial_length(design, trial_time)
    once = max(cost(design, plan(design.converter, length)), TRIAL_TIME) if length else 0
    search = _Search(trial_time, ADVICE_TIME * once, kept)
    with suppress(_OutOfTime):
        search.solve(design, finding)
        if search.passes:
            search.prune(design)
    steps = search.steps if search.passes else []
    reasons = [cause.text for cause, _ in steps] or [causes(design, finding)[0].text]
    return Advice(finding.text, tuple(dict.fromkeys(reasons)), _merged(steps), search.passes)


def _merged(steps: list[tuple[Cause, Change]]) -> Change:
    return {key: value for _, change in steps for key, value in change.items()}


def _changed(design: Design, change: Change) -> Design | None:
    """None if the converter is no longer valid."""
    try:
        return Design(
            load_converter(design.converter, change), None if "control.law" in change else design.law_type
        )
    except InputError:
        return None


def _options(
    design: Design, finding: Finding, kept: Collection[str]
) -> Iterator[tuple[Cause, Change, Design]]:
    tried = []
    free = (
        (cause, [x for x in cause.changes if x.keys().isdisjoint(kept)]) for cause in causes(design, finding)
    )
    for cause, changes in [pair for pair in free if pair[1]][:CAUSES_TRIED]:
        for change in changes:
            if change not in tried and (changed := _changed(design, change)):
                tried.append(change)
                yield cause, change, changed


def _as_in_a_file(key: str, value: Any) -> str:
    *sections, name = key.split(".")
    model: Any = Sst if sections[0] in ("transformer", "secondary") else Converter
    for section in sections:
        model = subsection(model.model_fields[section].annotation)
    return toml_value(value, unit_of(model.model_fields[name]))
