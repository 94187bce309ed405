"""Each statement of the paper, with our value. A verdict is computed, by the test that is shown with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sim.run import Run

from . import measures
from .experiments import (
    AS_PRINTED,
    COMPENSATOR_STOPS,
    DUTY_STEP,
    LAB_LOOP_CLOSES,
    LOOP_CLOSES,
    POWER_STEPS,
    Runs,
)

TABLE_II_KEYS = ("i_dc_h2_pct", "i_dc_h4_pct", "v_sigma_deviation_pct")
TABLE_II = {"paper": (3.5, 1.6, 0.2), "indirect_50k": (11.9, 12.3, 0.7), "indirect_300k": (4.5, 2.3, 0.7)}
MODEL_SPAN = (DUTY_STEP["at"] - 2e-3, DUTY_STEP["at"] + 2e-3)


@dataclass(frozen=True)
class Claim:
    source: str
    subject: str
    published: str
    ours: str
    test: str
    holds: bool
    cause: str = ""
    """Why the two differ, where they do."""


def judge(runs: Runs) -> list[Claim]:
    return [*_model(runs), *_closed_loop(runs), *_comparison(runs), *_laboratory(runs)]


def _harmonics(run: Run) -> tuple[float, float]:
    return _metric(run, "i_dc_h2_pct"), _metric(run, "i_dc_h4_pct")


def _metric(run: Run, key: str) -> float:
    """NaN after a trip, which fails every test."""
    return math.nan if run.metrics["tripped"] else run.metrics[key]


def _pair(values: tuple[float, float]) -> str:
    return "{:.1f} / {:.1f}%".format(*values)


def _model(runs: Runs) -> Iterator[Claim]:
    error = max(measures.model_errors_pct(runs["duty_step"], *MODEL_SPAN).values())
    yield Claim(
        "Fig. 3",
        "(4) follows the switched circuit through a duty step",
        "very close",
        f"{error:.2f}% RMS in the worst state",
        "under 2%",
        error < 2,
    )
    h2 = [_harmonics(runs[name])[0] for name in ("open_loop", "large_capacitors", "large_inductors")]
    yield Claim(
        "Fig. 6",
        "2ω is large only if both C and L are small",
        "large, then none",
        "{:.1f}%; large C {:.1f}%; large L {:.1f}%".format(*h2),
        "each cuts it at least 3 times",
        3 * max(h2[1:]) < h2[0],
    )
    loop = runs["paper"].design.law.loop  # type: ignore[attr-defined]
    crossover = replace(loop, delay=0).margins()[0]
    yield Claim(
        "(10)",
        "Bandwidth of the outer loop",
        "3 kHz",
        f"{crossover / 1e3:.2f} kHz",
        "within 20%",
        abs(crossover / 3e3 - 1) < 0.2,
        "Only with C_eq = 4C/N and the primed R and L, where (10) prints C, R and L.",
    )


def _closed_loop(runs: Runs) -> Iterator[Claim]:
    timeline = runs["timeline"]
    low, high = measures.i_dc_range(timeline, LOOP_CLOSES - 2e-3, LOOP_CLOSES)
    yield Claim(
        "Fig. 9(a)",
        "Range of i_dc in open loop",
        "45 to 105 A",
        f"{low:.0f} to {high:.0f} A",
        "each within 5 A",
        abs(low - 45) < 5 and abs(high - 105) < 5,
    )
    cut = 100 * (1 - np.ptp(measures.i_dc_range(timeline, POWER_STEPS - 2e-3, POWER_STEPS)) / (high - low))
    yield Claim(
        "Fig. 9(a)",
        "Closing the loop cuts that range by",
        "almost 60%",
        f"{cut:.0f}%",
        "at least 55%",
        bool(cut >= 55),
        "Our 2ω is lower, and our range is of 1 µs means, which hide some switching ripple.",
    )
    h2 = measures.h2_by_period(timeline, POWER_STEPS, COMPENSATOR_STOPS)
    periods = int(np.flatnonzero(~(abs(h2 / h2[-1] - 1) < 0.2)).max(initial=-1)) + 1
    yield Claim(
        "Fig. 9(b)",
        "AC periods to regulate i_dc after the step",
        "within 3",
        str(periods),
        "at most 3, until 2ω stays within a fifth of its final value",
        periods <= 3,
    )
    before, after = measures.h2_by_period(timeline, COMPENSATOR_STOPS - 2e-3, COMPENSATOR_STOPS + 2e-3)[
        [0, -1]
    ]
    yield Claim(
        "Fig. 9(c)",
        "2ω returns without the compensator",
        "very large",
        f"from {before:.1f} to {after:.1f}%",
        "at least 3 times",
        bool(after > 3 * before),
    )
    spread = _metric(runs["paper"], "cell_spread_pct")
    yield Claim(
        "Fig. 9(d)",
        "Open-loop swapping balances the cells",
        "well",
        f"spread {spread:.2f}%",
        "under 1%",
        spread < 1,
        "For equal cells only. Swapping has no restoring force against a leaking one.",
    )
    open_loop, predictive, compensated = (
        _harmonics(runs[name]) for name in ("open_loop", "no_compensator", "closed_loop")
    )
    yield Claim(
        "Fig. 9(e)",
        "2ω / 4ω in open loop",
        "almost 20%",
        _pair(open_loop),
        "18 to 21%",
        all(18 < value < 21 for value in open_loop),
    )
    yield Claim(
        "Fig. 9(e)",
        "2ω / 4ω with the predictive controller alone",
        "relatively unchanged",
        _pair(predictive),
        "within a fifth of open loop",
        all(abs(closed / opened - 1) < 0.2 for closed, opened in zip(predictive, open_loop, strict=True)),
        "The feedback of (8) damps the DC loop's resonance, which lies between 2ω and 4ω.",
    )
    yield Claim(
        "Fig. 9(e)",
        "2ω / 4ω with the compensator",
        "under 4%",
        _pair(compensated),
        "under 4%",
        max(compensated) < 4,
    )


def _comparison(runs: Runs) -> Iterator[Claim]:
    paper, slow, fast = (np.array([_metric(runs[name], key) for key in TABLE_II_KEYS]) for name in TABLE_II)
    text = "{:.1f} / {:.1f} / {:.2f}%".format
    yield Claim(
        "Table II",
        "2ω / 4ω / v_Σ deviation of the paper's law",
        "3.5 / 1.6 / about 0.2%",
        text(*paper),
        "at most 3.7 / 2.2 / 0.22%",
        bool((paper <= (3.7, 2.2, 0.22)).all()),
        "What is left comes from the jump of v_Σ at each reversal. It depends on how I_dc and I_ac of (14) "
        "are obtained, which the paper does not say: 5% more ramp moves both harmonics by a point.",
    )
    late_slow, late_fast = (_pair(_harmonics(runs[f"late_indirect_{rate}"])) for rate in ("50k", "300k"))
    yield Claim(
        "Table II",
        "The baseline is much worse at 50 kHz",
        "11.9 / 12.3 / about 0.7%",
        text(*slow),
        "harmonics twice the paper law's",
        bool((slow[:2] > 2 * paper[:2]).all()),
        "Ours is a reconstruction, and is told of each reversal in time, as the paper's law is. Told one "
        f"update late, it gives {late_slow}, and {late_fast} at 300 kHz. Its P / V_dc feed-forward "
        "holds v_Σ.",
    )
    yield Claim(
        "Table II",
        "The baseline is still worse at 300 kHz",
        "4.5 / 2.3 / about 0.7%",
        text(*fast),
        "harmonics above the paper law's",
        bool((fast[:2] > paper[:2]).all()),
        "The same cause.",
    )
    failing = [name for name, (option, _) in AS_PRINTED.items() if not _regulates(runs[option])]
    yield Claim(
        "(7), (8), (14)",
        "The equations work as printed",
        "implied",
        f"{len(failing)} of {len(AS_PRINTED)} printed forms fail",
        "no trip or limiting, harmonics under 4%",
        not failing,
        "(7) and (8) assume a duty that ramps through the sample, and (14) has a misprint.",
    )


def _regulates(run: Run) -> bool:
    return not run.metrics["tripped"] and not run.metrics["limited_time"] and max(_harmonics(run)) < 4


def _laboratory(runs: Runs) -> Iterator[Claim]:
    h2 = measures.h2_by_period(runs["lab_closing"], LAB_LOOP_CLOSES - 1e-3, LAB_LOOP_CLOSES + 1e-3)
    yield Claim(
        "Fig. 12(a)",
        "Closing the loop regulates i_dc of lab",
        "at once",
        f"2ω from {h2[0]:.0f} to {h2[-1]:.1f}% in 1 ms",
        "cut at least 3 times",
        bool(3 * h2[-1] < h2[0]),
    )
    step = runs["lab_step"]
    c, at = step.design.circuit, step.scenario.events[0].at
    v_cell, after = step.waveforms["v_cell"], step.waveforms["t_cell"] > at
    settled = (step.waveforms["t_cell"] > at / 2) & (abs(step.waveforms["t_cell"] - at - 2e-3) > 2e-3)
    overshoot = 100 * (v_cell[after].max() - v_cell[settled].max()) / c.v_cell
    yield Claim(
        "Fig. 12(b)",
        "The cells do not overshoot in the step to 2.5 kW",
        "not appreciably",
        f"{overshoot:+.1f}% against their steady peaks",
        "under 5%, no trip",
        bool(overshoot < 5) and not step.metrics["tripped"],
    )
