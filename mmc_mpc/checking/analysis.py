"""Validates a converter, analyses its closed loop, and tries it."""

from dataclasses import dataclass

from controller_dsp.description.reader import ConverterLike
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.stability import Stability, analyse
from controller_dsp.stability.learning import learning_factor

from ..designs import LawLike, Settings, load_design
from ..tables import Table
from . import TRIAL_TIME
from .advice import Advice, advise
from .design_tables import design_tables
from .examination import examine
from .findings import UNSTABLE, of_stability

ADVICE_TIME = 2  # times the trials'


@dataclass(frozen=True)
class Check:
    """The result of :func:`check`. ``check --full`` prints ``tables``, and ``verdict`` as its last line."""

    design: Design
    stability: Stability
    tables: list[Table]
    warning: Advice | None = None
    tried: bool = False
    """The trials were run."""
    verdict: str = ""
    nearest_trip: str = ""
    """The peak of the trials that came closest to a limit."""

    @property
    def fine(self) -> bool:
        """The trials were run, and neither they nor the analysis found anything."""
        return self.tried and self.warning is None


def check(
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    law: LawLike | None = None,
    trial_time: float = TRIAL_TIME,
) -> Check:
    """Validate a converter, derive its design, linearise its closed loop, and try to make it trip.

    The trials take at most about ``trial_time`` seconds, and the search for advice twice that. 0 skips both.
    A poor design is not an error: see ``fine``, ``warning`` and ``verdict`` of the result.
    """
    if not trial_time >= 0:
        raise InputError(f"--trial-time: give seconds, or 0 for no trials, not {trial_time}")
    design = load_design(converter, settings, law)
    tables = design_tables(design, programs=True)
    stability = analyse(design)
    if cases := [case.describe() for case in stability.cases]:
        rows = [list(case.values()) for case in cases]
        tables.append(Table("Stability of the sampled closed loop", list(cases[0]), rows, _learning(design)))
    trials = examine(design, trial_time)
    tables += trials.tables
    warning, verdict = None, f"{stability.verdict} {trials.summary}"
    if finding := trials.finding or of_stability(stability):
        warning = advise(design, finding, trials.length, ADVICE_TIME * trial_time)
        tables.append(_warning_table(warning))
        parts = [stability.verdict] if stability.stable is False else []
        if finding.kind != UNSTABLE:
            parts.append(f"WARNING: {warning.problem}.")
        if warning.settings:
            parts.append(f"{'Set' if warning.confirmed else 'Try'} {warning.change}.")
        verdict = " ".join(parts if trials.length else [*parts, trials.summary])
    return Check(design, stability, tables, warning, trials.length > 0, verdict, trials.nearest_trip)


def _learning(design: Design) -> str:
    if (factor := learning_factor(design)) is None:
        return ""
    return (
        f"Those leave out the learning, which {'converges' if factor < 1 else 'may DIVERGE'}: an AC period "
        f"leaves at most {factor:.3f} of an error in its table."
    )


def _warning_table(warning: Advice) -> Table:
    rows = [("problem", warning.problem), *(("likely cause", cause) for cause in warning.causes)]
    if warning.settings:
        proof = "passes the same checks" if warning.confirmed else "an estimate; check again with it"
        rows.append(("change", f"{warning.change} ({proof})"))
    return Table("Warning", (), rows)
