"""The report of `mmc-mpc reproduce`, in the paper's order."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sim.run import Run

from ..report import Notice, Plot, Section, Table
from . import figures
from .claims import MODEL_SPAN, Claim
from .experiments import DUTY_STEP, LARGE_C, LARGE_L, Runs
from .measures import STATES, model_errors_pct
from .tables import LAWS, claims_table, printed_table, table_ii

_FIG_9 = ("i_ac", "v_sigma", "i_dc", "d_dc", "d_ac")


def overview(runs: Runs) -> Figure:
    laws = {"open loop": "open_loop_450", "the paper's law": "paper", "the enhanced law": "enhanced"}
    return figures.overview({label: runs[name] for label, name in laws.items()})


def sections(runs: Runs, claims: Sequence[Claim], tripped: Sequence[str]) -> list[Section]:
    summary: list[Notice | Plot | Table] = [
        Notice(f"These runs tripped: {', '.join(tripped)}.", ok=False)
        if tripped
        else Notice(f"{sum(claim.holds for claim in claims)} of the {len(claims)} claims tested hold."),
        Plot(
            "", overview(runs), "DC current of mvdc at 450 kW. The pale line includes the switching ripple."
        ),
        table_ii(runs),
        claims_table(claims, explained=True),
    ]
    return [Section("", summary), _model(runs), _controller(runs), _case_study(runs), _laboratory(runs)]


def _end(run: Run, seconds: float) -> tuple[Run, figures.Span]:
    return run, (run.scenario.duration - seconds, run.scenario.duration)


def _around(run: Run, event: int, before: float, after: float) -> tuple[Run, figures.Span]:
    at = run.scenario.events[event].at
    return run, (at - before, at + after)


def _model(runs: Runs) -> Section:
    c, errors = runs["open_loop"].design.circuit, model_errors_pct(runs["duty_step"], *MODEL_SPAN)
    sizings = {
        "(a) Table I": _end(runs["open_loop"], 0.8e-3),
        f"(b) cells of {1e3 * LARGE_C * c.c_cell:.0f} mF": _end(runs["large_capacitors"], 0.8e-3),
        f"(c) arms of {1e6 * LARGE_L * c.l_arm:.0f} µH": _end(runs["large_inductors"], 0.8e-3),
    }
    return Section(
        "The model",
        [
            Plot(
                "Fig. 1(c): modulation",
                figures.modulation(runs["open_loop"]),
                "The references of leg A against AP's ideal carriers, and the cells that the gates inserted.",
            ),
            Plot(
                "Fig. 3: switched circuit and averaged model",
                figures.panels({"": (runs["duty_step"], MODEL_SPAN)}, STATES, model=True),
                f"Open loop at f_sw = 17.5 kHz. d_dc steps to {DUTY_STEP['d_dc']} and |d_ac| to "
                f"{DUTY_STEP['d_ac']}; the paper does not give its step.",
            ),
            Table(
                "RMS error of the model",
                list(errors),
                [[f"{error:.3f}%" for error in errors.values()]],
                "Without the switching ripple, in percent of rated i_dc or of V_dc.",
            ),
            Plot(
                "Fig. 6: three sizings",
                figures.panels(sizings, ("i_dc", "v_delta"), model=True),
                "Open loop at 500 kW. The large values are ours; the paper gives none.",
            ),
        ],
    )


def _controller(runs: Runs) -> Section:
    compared = {"without": _end(runs["no_compensator"], 0.8e-3), "with": _end(runs["closed_loop"], 0.8e-3)}
    return Section(
        "The controller",
        [
            Plot(
                "Fig. 8: the compensator",
                figures.panels(compared, ("d_dc", "v_delta", "i_dc")),
                "(14) adds a ramp in each half period to the steps of (8), which makes v_Δ a triangle.",
            ),
            Plot(
                "The outer loop, from (10)",
                figures.bode(runs["paper"].design.law.loop),  # type: ignore[attr-defined]
                "Table I's PI at rated power. mmc-mpc check gives the margins of the whole sampled loop.",
            ),
            printed_table(runs),
        ],
    )


def _case_study(runs: Runs) -> Section:
    titles = ("(a) closing the loop", "(b) 500 to 450 kW", "(c) compensator off")
    events = {title: _around(runs["timeline"], event, 1e-3, 2e-3) for event, title in enumerate(titles)}
    modes = {"open loop": "open_loop", "without the compensator": "no_compensator", "with it": "closed_loop"}
    laws = {LAWS[name]: _around(runs[name], 0, 1e-3, 2e-3) for name in LAWS}
    return Section(
        "The 6 kV case study",
        [
            Plot("Fig. 9(a) to (c)", figures.panels(events, _FIG_9)),
            Plot(
                "Fig. 9(d): cell voltages",
                figures.panels({"": _end(runs["paper"], 6.4e-3)}, ["v_cell"]),
                "Two whole turns of the cell swapping, at 450 kW.",
            ),
            Plot(
                "Fig. 9(e): spectra of i_dc",
                figures.spectra({label: runs[name] for label, name in modes.items()}),
                "At 500 kW.",
            ),
            Plot(
                "Fig. 10: the laws of Table II",
                figures.panels(laws, _FIG_9[:3]),
                "indirect is our reconstruction of the paper's reference [17], from the paper's description.",
            ),
        ],
    )


def _laboratory(runs: Runs) -> Section:
    columns = {
        "(a) closing the loop": _around(runs["lab_closing"], 0, 0.5e-3, 1e-3),
        "(b) to (d) 1 to 2.5 kW": _around(runs["lab_step"], 0, 0.5e-3, 1e-3),
    }
    plot = Plot(
        "Fig. 12",
        figures.panels(columns, ("v_cell", "i_ac", "i_dc")),
        "The paper measured this on hardware. Ours is a simulation of its Table III, with gains from (10).",
    )
    return Section("The 250 V prototype", [plot])
