"""Validates a converter and analyses its closed loop."""

from dataclasses import dataclass

from controller_dsp.converter import ConverterLike
from controller_dsp.design import Design
from controller_dsp.stability import Stability, analyse

from ..designs import LawLike, Settings, load_design
from ..tables import Table
from .design_tables import design_tables


@dataclass(frozen=True)
class Check:
    """The result of :func:`check`. ``tables`` is what the command prints."""

    design: Design
    stability: Stability
    tables: list[Table]


def check(
    converter: ConverterLike = "mvdc", *, settings: Settings | None = None, law: LawLike | None = None
) -> Check:
    """Validate a converter, derive its design, and linearise its closed loop at light and at rated load.

    An unstable design is not an error: see ``stability.stable`` and ``stability.verdict`` of the result.
    """
    design = load_design(converter, settings, law)
    tables = design_tables(design)
    stability = analyse(design)
    if cases := [case.describe() for case in stability.cases]:
        rows = [list(case.values()) for case in cases]
        tables.append(Table("Stability of the sampled closed loop", list(cases[0]), rows))
    return Check(design, stability, tables)
