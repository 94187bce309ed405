"""Redoes the paper: runs its experiments, judges its claims and writes the report."""

from dataclasses import dataclass
from typing import Any

from controller_dsp.errors import InputError
from sim.compiler import no_progress
from sim.run import ENGINES

from ..output import PathLike, prepare_directory, staged, write_json
from ..report import write_report
from ..terminal import Progress
from .claims import TABLE_II, TABLE_II_KEYS, Claim, judge
from .experiments import EXPERIMENTS, Runs, run_experiments
from .sections import overview, sections
from .tables import LAWS

OUTPUTS = ("report.html", "table2.json", "i_dc.png")


@dataclass(frozen=True)
class Reproduction:
    runs: Runs
    """Each simulation by name, such as ``"paper"`` or ``"open_loop"``."""
    claims: list[Claim]
    """Each with ``published``, ``ours``, ``holds`` and the ``cause`` of a difference."""

    @property
    def table2(self) -> dict[str, dict[str, Any]]:
        """Each law's metrics, with its ``engine`` and what the paper ``published``."""
        published = {name: dict(zip(TABLE_II_KEYS, row, strict=True)) for name, row in TABLE_II.items()}
        return {
            name: self.runs[name].metrics
            | {"engine": self.runs[name].engine, "published": published.get(name)}
            for name in LAWS
        }

    @property
    def tripped(self) -> list[str]:
        """The runs that tripped, besides those of the printed equations."""
        return [n for n, run in self.runs.items() if run.metrics["tripped"] and not EXPERIMENTS[n].may_trip]


def reproduce(
    *, engine: str = "rtl", out: PathLike | None = None, progress: Progress | None = None
) -> Reproduction:
    """Redo the paper's figures and Table II. ``out`` gets ``report.html``, ``table2.json`` and ``i_dc.png``.

    The ``indirect`` baseline always runs in floating point.
    """
    if engine not in ENGINES:
        raise InputError(f"engine: use {', '.join(ENGINES)}, not {engine!r}")
    progress = progress or no_progress
    directory = None if out is None else prepare_directory(out, OUTPUTS)
    runs = run_experiments(engine, progress)
    result = Reproduction(runs, judge(runs))
    if directory:
        progress("Drawing", 0)
        with staged(directory) as stage:
            report, table2, picture = (stage / name for name in OUTPUTS)
            write_json(table2, result.table2)
            overview(runs).savefig(picture, dpi=110, facecolor="white", metadata={"Software": None})
            write_report(
                report,
                "The paper, reproduced",
                "Martin, Li and Anubi, Modulated MPC for Arm Inductor-less MVDC MMC with Reduced "
                f"Computational Burden. Ideal switches, noisy and delayed sensors, {engine} engine.",
                sections(runs, result.claims, result.tripped),
            )
    return result
