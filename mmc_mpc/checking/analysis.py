"""Validates a converter, analyses its closed loop, and tries it."""

from dataclasses import dataclass, replace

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
from .examination import examine, instability, put_to_the_test
from .findings import RIPPLE, UNSTABLE
from .ripple_source import ripple_source

TOO_LARGE = "Steady in its trials, with no margins: an AC period has too many samples to linearise."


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
    ripple_pct: tuple[float, ...] = ()
    """Each side's, at rated power on real parts. Empty if that was not run, or tripped."""
    ripple_source: str = ""

    @property
    def unstable(self) -> bool:
        """The analysis says so, and a run shows it."""
        return instability(self.stability) is not None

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

    The trials are shortened towards ``trial_time`` seconds. 0 skips them, and the search for advice.
    A poor design is not an error: see ``fine``, ``warning`` and ``verdict`` of the result.
    """
    if not trial_time >= 0:
        raise InputError(f"--trial-time: give seconds, or 0 for no trials, not {trial_time}")
    design = load_design(converter, settings, law)
    tables = design_tables(design, programs=True)
    stability = put_to_the_test(design, analyse(design))
    if cases := [case.describe() for case in stability.cases]:
        rows = [list(case.values()) for case in cases]
        tables.append(Table("Stability of the sampled closed loop", list(cases[0]), rows, _learning(design)))
    trials = examine(design, trial_time)
    tables += trials.tables
    source = ripple_source(design, trials.length, trials.ripples) if trials.ripples else ""
    steady = stability.verdict if stability.cases or not trials.length else TOO_LARGE
    warning, verdict = None, f"{steady} {trials.summary}"
    if finding := trials.finding or instability(stability):
        if finding.kind.endswith(RIPPLE):
            finding = replace(finding, text=f"{finding.text}, mostly from {source}")
        warning = advise(design, finding, trial_time)
        tables.append(_warning_table(warning))
        parts = [stability.verdict] if stability.stable is False else []
        parts += [f"WARNING: {warning.problem}."] * (finding.kind != UNSTABLE)
        parts += [f"Set {warning.change}."] * bool(warning.settings)
        verdict = " ".join(parts if trials.length else [*parts, trials.summary])
    figures = trials.nearest_trip, trials.ripples, source
    return Check(design, stability, tables, warning, trials.length > 0, verdict, *figures)


def _learning(design: Design) -> str:
    if (factor := learning_factor(design)) is None:
        return ""
    return (
        f"Those leave out the learning, which {'converges' if factor < 1 else 'may DIVERGE'}: an AC period "
        f"leaves at most {factor:.3f} of an error in its table."
    )


def _warning_table(warning: Advice) -> Table:
    rows = [("problem", warning.problem), *(("likely cause", cause) for cause in warning.causes)]
    change = (
        f"{warning.change} (tried: it passes the same checks)"
        if warning.settings
        else "none that was tried helps"
    )
    return Table("Warning", (), [*rows, ("change", change)])
