"""Tries the changes that the likeliest causes suggest, until the converter passes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.description.schema import subsection, unit_of
from controller_dsp.description.sst import Sst
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.stability import analyse

from ..toml_text import toml_value
from .causes import Cause, Change, causes
from .findings import UNSTABLE, Finding, of_stability, of_trial
from .playing import engine_for, play
from .trials import cost, plan

ROUNDS = 4
CAUSES_TRIED = 3
ANALYSIS_COST = 1.0  # seconds, as `trials.cost` counts them


@dataclass(frozen=True)
class Advice:
    """A warning of ``check``, and what to do about it."""

    problem: str
    causes: tuple[str, ...]
    settings: dict[str, Any]
    """To pass on as ``settings``."""
    confirmed: bool
    """With ``settings``, the trials and the analysis pass."""

    @property
    def change(self) -> str:
        return " and ".join(f"{key} = {_as_in_a_file(key, value)}" for key, value in self.settings.items())


class _OutOfTime(Exception):
    pass


@dataclass
class _Search:
    length: float
    seconds: float
    steps: list[tuple[Cause, Change]] = field(default_factory=list)
    passes: bool = False

    def solve(self, design: Design, finding: Finding) -> None:
        for _ in range(ROUNDS):
            if not (options := list(_options(design, finding))):
                return
            # If none is enough alone, go on from a strong change for the likeliest cause.
            chosen = [option for option in options if option[0] is options[0][0]][:3][-1]
            try:
                chosen = next((option for option in options if self._relieves(option[2], finding)), chosen)
            except _OutOfTime:
                if self.steps:
                    raise
            cause, change, design = chosen
            self.steps.append((cause, change))
            if not (remaining := self._trials(design) or self._analysis(design)):
                self.passes = True
                return
            finding = remaining

    def prune(self, design: Design) -> None:
        """A later change can make an earlier one needless."""
        for step in self.steps[:-1]:
            others = [other for other in self.steps if other is not step]
            if _merged(others) == _merged(self.steps) or self._passes(_changed(design, _merged(others))):
                self.steps = others

    def _passes(self, design: Design | None) -> bool:
        return design is not None and not (self._trials(design) or self._analysis(design))

    def _relieves(self, design: Design, finding: Finding) -> bool:
        return not (
            self._analysis(design) if finding.kind == UNSTABLE else self._trials(design, finding.trial)
        )

    def _trials(self, design: Design, only: str = "") -> Finding | None:
        engine = engine_for(design)
        for trial in plan(design.converter, self.length) if self.length else []:
            if only in ("", trial.name):
                self._spend(cost(design, [trial]))
                if finding := of_trial(design.converter, trial, play(design, trial.scenario, engine)):
                    return finding
        return None

    def _analysis(self, design: Design) -> Finding | None:
        self._spend(ANALYSIS_COST * len(design.sides) ** 2)
        return of_stability(analyse(design, margins=False))

    def _spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise _OutOfTime


def advise(design: Design, finding: Finding, length: float, seconds: float) -> Advice:
    """Spends at most ``seconds`` on trials of this ``length``, which is 0 if none can be run."""
    search = _Search(length, seconds)
    with suppress(_OutOfTime):
        search.solve(design, finding)
        if search.passes:
            search.prune(design)
    reasons = [cause.text for cause, _ in search.steps] or [causes(design, finding)[0].text]
    confirmed = search.passes and length > 0
    return Advice(finding.text, tuple(dict.fromkeys(reasons)), _merged(search.steps), confirmed)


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


def _options(design: Design, finding: Finding) -> Iterator[tuple[Cause, Change, Design]]:
    tried = []
    for cause in causes(design, finding)[:CAUSES_TRIED]:
        for change in cause.changes:
            if change not in tried and (changed := _changed(design, change)):
                tried.append(change)
                yield cause, change, changed


def _as_in_a_file(key: str, value: Any) -> str:
    *sections, name = key.split(".")
    model: Any = Sst if sections[0] in ("transformer", "secondary") else Converter
    for section in sections:
        model = subsection(model.model_fields[section].annotation)
    return toml_value(value, unit_of(model.model_fields[name]))
