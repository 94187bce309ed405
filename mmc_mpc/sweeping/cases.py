"""One run of a study: a law, and the converter and scenario at one point of the tolerances."""

from dataclasses import dataclass
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.laws import Law
from sim.run import run
from sim.scenario import Scenario
from sim.scenario_reader import load_scenario
from sim.transformer_scenario import PRIMARY_ONLY

from .journal import Metrics
from .tolerances import BY_CELL, VARIED_CELL, Point


@dataclass(frozen=True)
class Case:
    """``index`` counts the points of a study. ``seed`` draws the plant's errors and its noise."""

    index: int
    point: Point
    law: type[Law]
    nominal: Converter
    base: Scenario
    engine: str
    seed: int

    @property
    def settings(self) -> dict[str, float]:
        """Dead time belongs to the gateware, so the controller knows it. It is not told of the rest."""
        return {"modulator.dead_time": self.point["dead_time"]} if "dead_time" in self.point else {}

    @property
    def scenario(self) -> dict[str, Any]:
        """The base scenario with this plant, ending at this power."""
        data = self.base.model_dump(exclude_defaults=True, exclude={"event"})
        data["name"] = f"draw {self.index}"
        data["event"] = [event.model_dump(exclude_defaults=True) for event in self.base.events]
        plant = data["plant"] = data.get("plant", {}) | {"seed": self.seed}
        for name, value in self.point.items():
            if name == "power":
                [data, *(event for event in data["event"] if "power" in event)][-1]["power"] = value
            elif name in data.get("secondary_plant", {}) and name not in PRIMARY_ONLY:
                plant[name] = data["secondary_plant"][name] = value
            elif name in BY_CELL:
                plant[name] = plant.get(name, {}) | {VARIED_CELL: value}
            elif name != "dead_time":
                plant[name] = value
        return data

    def load(self) -> tuple[Converter, Scenario]:
        converter = load_converter(self.nominal, self.settings)
        return converter, load_scenario(self.scenario, converter)


def run_case(keyed: tuple[str, Case]) -> tuple[str, Metrics]:
    """What a worker does. The key comes back with the result, because results arrive in any order."""
    key, case = keyed
    converter, scenario = case.load()
    metrics = run(Design(converter, case.law), scenario, case.engine, gate_log=False).metrics
    metrics["trips_cleared"] = len(metrics.pop("cleared_trips"))  # a row holds no lists
    metrics["commands_ignored"] = len(metrics.pop("ignored_commands"))
    return key, metrics
