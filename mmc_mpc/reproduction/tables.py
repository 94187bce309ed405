"""Published values beside ours, for the terminal and the report."""

from collections.abc import Sequence

from controller_dsp.stability import analyse
from sim.run import Run

from ..metric_text import RIPPLE_NOTE, RIPPLES, metric_text
from ..tables import Table
from .claims import TABLE_II, TABLE_II_KEYS, Claim
from .experiments import AS_PRINTED, Runs

LAWS = {
    "paper": "paper, 50 kHz",
    "indirect_50k": "indirect, 50 kHz",
    "indirect_300k": "indirect, 300 kHz",
    "enhanced": "enhanced",
}
_FIGURES = ("2ω", "4ω", "v_Σ deviation")


def table_ii(runs: Runs) -> Table:
    rows = []
    for name, label in LAWS.items():
        published = [f" ({value}%)" for value in TABLE_II[name]] if name in TABLE_II else 3 * [""]
        cells = [ours + theirs for ours, theirs in zip(_figures(runs[name]), published, strict=True)]
        distortion = metric_text("i_dc_distortion_pct", runs[name].metrics["i_dc_distortion_pct"])
        ripples = [metric_text(key, runs[name].metrics[key]) for key in RIPPLES]
        rows.append((label, runs[name].engine, *ripples, *cells, distortion))
    note = f"mvdc with ideal switches, from 500 to 450 kW. Published values are in brackets. {RIPPLE_NOTE}"
    return Table("Table II", ("law", "engine", "ripple", "total", *_FIGURES, "distortion"), rows, note)


def claims_table(claims: Sequence[Claim], *, explained: bool) -> Table:
    header = ("where", "claim", "published", "ours", "verdict", "test", "remark")
    rows = [
        (c.source, c.subject, c.published, c.ours, "holds" if c.holds else "DIFFERS", c.test, c.cause)
        for c in claims
    ]
    shown = slice(None) if explained else slice(5)
    return Table("The paper's claims", header[shown], [row[shown] for row in rows])


def printed_table(runs: Runs) -> Table:
    cases = {"our reading": ("", runs["paper"])}
    cases |= {name: (f"{key}={str(value).lower()}", runs[key]) for name, (key, value) in AS_PRINTED.items()}
    rows = []
    for name, (setting, run) in cases.items():
        figures = 3 * [""] if run.metrics["tripped"] else _figures(run)
        poles = ", ".join(f"{case.pole:.3g}" for case in analyse(run.design, margins=False).cases)
        limited = f"{run.metrics['limited_time'] / run.scenario.duration:.0%}"
        rows.append((name, setting, run.engine, *figures, poles, limited, run.metrics["tripped"] or "none"))
    header = (
        "form",
        "--set control.paper.",
        "engine",
        *_FIGURES,
        "largest pole at 5%, 100%",
        "limited",
        "trip",
    )
    return Table("One printed form at a time", header, rows, "A pole is per AC period; above 1 is unstable.")


def _figures(run: Run) -> list[str]:
    return [metric_text(key, run.metrics[key]) for key in TABLE_II_KEYS]
