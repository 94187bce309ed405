"""Every simulation behind the report. Each uses ideal switches, as the paper appears to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from controller_dsp.graph import Graph
from controller_dsp.laws import IndirectLaw
from controller_dsp.laws.base import Duties, Signals
from sim.run import Run, run
from sim.scenario_reader import load_scenario

from ..designs import LawLike, load_design
from ..terminal import Progress

Runs = Mapping[str, Run]

# The paper gives neither the size of the step in its Fig. 3, nor the large values of its Fig. 6.
DUTY_STEP = {"at": 4e-3, "d_dc": 0.99, "d_ac": 0.85}
LARGE_C = 20
LARGE_L = 100
# Those of its Fig. 9.
LOOP_CLOSES, POWER_STEPS, COMPENSATOR_STOPS = 4e-3, 10e-3, 14e-3
LAB_LOOP_CLOSES = 4e-3


class LateIndirectLaw(IndirectLaw):
    """The baseline, but it learns of each reversal one update late."""

    def reference(self, g: Graph, per_unit: Signals) -> Duties:
        negative = g.state("late_negative", 2)
        negative.update(g.select(per_unit.tick, per_unit.negative, negative))
        return super().reference(g, replace(per_unit, negative=negative))


@dataclass(frozen=True)
class Experiment:
    scenario: str | dict[str, Any] = "default"
    converter: str = "mvdc"
    law: LawLike = "paper"
    settings: dict[str, Any] = field(default_factory=dict)
    engine: str | None = None
    """Used in place of ``rtl``, where there is no gateware or where a build would show nothing new."""
    may_trip: bool = False


def _steady(**conditions: Any) -> Experiment:
    return Experiment({"duration": 10e-3, **conditions})


def _indirect(law: LawLike, f_sample: float) -> Experiment:
    return Experiment(law=law, settings={"control.indirect.f_sample": f_sample}, engine="float")


# Each departure from the printed equations, and the option of [control.paper] that undoes it.
AS_PRINTED: dict[str, tuple[str, Any]] = {
    "(7) on signed values": ("signed_ac", True),
    "(8) applied as d_dc(k+1)": ("end_point_d_dc", True),
    "(8) with its v_Δ terms": ("v_delta_weight", 1),
    "(14) with d_ac·I_ac": ("printed_compensator", True),
}

EXPERIMENTS = {
    "paper": Experiment(),
    "indirect_50k": _indirect("indirect", 50e3),
    "indirect_300k": _indirect("indirect", 300e3),
    "enhanced": Experiment(law="enhanced"),
    "late_indirect_50k": _indirect(LateIndirectLaw, 50e3),
    "late_indirect_300k": _indirect(LateIndirectLaw, 300e3),
    "duty_step": Experiment(
        {"duration": 6e-3, "event": [DUTY_STEP]}, law="open", settings={"modulator.f_sw": 17.5e3}
    ),
    "open_loop": _steady(closed_loop=False),
    "open_loop_450": _steady(closed_loop=False, power=450e3),
    "large_capacitors": _steady(closed_loop=False, plant={"c_cell": LARGE_C}),
    "large_inductors": _steady(closed_loop=False, duration=20e-3, plant={"l_arm": LARGE_L}),
    "no_compensator": _steady(compensator=False),
    "closed_loop": _steady(),
    "timeline": Experiment(
        {
            "duration": 19e-3,
            "closed_loop": False,
            "event": [
                {"at": LOOP_CLOSES, "closed_loop": True},
                {"at": POWER_STEPS, "power": 450e3},
                {"at": COMPENSATOR_STOPS, "compensator": False},
            ],
        }
    ),
    "lab_closing": Experiment(
        {"duration": 8e-3, "closed_loop": False, "event": [{"at": LAB_LOOP_CLOSES, "closed_loop": True}]},
        "lab",
    ),
    "lab_step": Experiment("step-up", "lab"),
    **{
        option: Experiment(settings={f"control.paper.{option}": value}, engine="fixed", may_trip=True)
        for option, value in AS_PRINTED.values()
    },
}


def run_experiments(engine: str, progress: Progress) -> Runs:
    runs = {}
    for index, (name, experiment) in enumerate(EXPERIMENTS.items()):

        def report(label: str, fraction: float, done: int = index) -> None:
            if label == "Simulating":
                fraction = (done + fraction) / len(EXPERIMENTS)
            progress(label, fraction)

        settings = {"modulator.dead_time": 0} | experiment.settings
        design = load_design(experiment.converter, settings, experiment.law)
        scenario = load_scenario(experiment.scenario, design.converter)
        chosen = engine if engine == "float" else experiment.engine or engine
        runs[name] = run(design, scenario, chosen, gate_log=name == "open_loop", progress=report)
    return runs
