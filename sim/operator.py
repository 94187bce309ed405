"""Carries out a scenario: writes registers as a host would, and changes the plant."""

from controller_dsp.design import Design

from .driven import Driven
from .references import asked_at_first, changed, is_open_loop
from .scenario import Conditions, Event, Scenario

OPEN_WINDING_DUTY = 0.5


class Operator:
    def __init__(self, design: Design, scenario: Scenario, bench: Driven) -> None:
        self._design, self._scenario, self._bench = design, scenario, bench
        self._asked = asked_at_first(design, scenario)
        self.apply(scenario.model_copy(update={"watchdog": None}))

    def start(self) -> None:
        """Run up to time 0. A scenario whose first command is a STOP at that time never starts."""
        scenario = self._scenario
        first = next((event for event in scenario.events if event.command), None)
        idle, dead = first is not None and (first.at, first.command) == (0, "stop"), scenario.start == "dead"
        self._bench.start(idle=idle or dead)
        if dead and not idle:
            self._bench.command("start")
        if scenario.watchdog:  # not sooner, or the set-up would count against it
            self._bench.set(watchdog=scenario.watchdog)

    def apply(self, moment: Conditions) -> None:
        bench, self._asked = self._bench, changed(self._asked, moment)
        command = moment.command if isinstance(moment, Event) else None
        if command and command != "start":
            bench.command(command)
        bench.set(
            **moment.model_dump(include={"watchdog", "sensor_check"}, exclude_none=True), **self._settings()
        )
        if command == "start":
            bench.command(command)
        bench.apply(moment, self._design.converter)

    def _settings(self) -> dict[str, float]:
        c, state = self._design.circuit, self._asked
        common = {"external": is_open_loop(self._design, state), "compensator": state["compensator"]}
        common["d_dc_set"], d_ac = state["d_dc"], state["d_ac"]
        if rating := self._design.rating:
            d_ac = OPEN_WINDING_DUTY if d_ac is None else d_ac
            matching, given = min(d_ac / rating.mismatch, 1), state["secondary_d_ac"]
            return common | {
                "power_ref": state["power"],
                "voltage_mode": state["mode"] == "voltage",
                "secondary_v_dc_ref": state["v_dc_ref"],
                "d_ac_set": d_ac,
                "secondary_d_dc_set": state["secondary_d_dc"],
                "secondary_d_ac_set": matching if given is None else given,
            }
        i_ac = c.i_ac_for(state["power"])
        return common | {
            "i_ac_ref": i_ac,
            "d_ac_set": min(i_ac * c.r_ac_loop / state["v_dc"], 1) if d_ac is None else d_ac,
        }
