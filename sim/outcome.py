"""The metrics that say whether a run did what its scenario asked. `docs/reference/results.md` has each."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller_dsp.design import Design

from .built_in_scenarios import charging_time
from .driven import Sent, Trip
from .references import last_reference
from .scenario import Scenario

REGULATED = 0.05  # of rated
RAMP_PERIODS = 4  # in which the references reach any new value
_TRIP_KEYS = ("tripped", "trip_channel", "trip_time")
_NO_CHANGE = {"at", "channel", "watchdog", "sensor_check"}  # an event with only these disturbs nothing


def outcome_metrics(
    design: Design, scenario: Scenario, metrics: Mapping[str, Any], *, state: str, gates_ran: bool
) -> dict[str, Any]:
    """``gates_ran`` says whether they did so throughout the window."""
    regulating = None
    if reference := last_reference(design, scenario):
        held = metrics[reference.metric]
        near = held is not None and abs(held - reference.value) <= REGULATED * reference.rated
        regulating = gates_ran and near
    too_short = scenario.duration < duration_to_judge(design, scenario) * (1 - 1e-9)
    return {"state": state, "regulating": regulating, "too_short": too_short and state != "fault"}


def command_metrics(sent: Sequence[Sent], trip: Trip | None) -> dict[str, Any]:
    """``trip`` is the one that is latched at the end."""
    cleared, ignored, later = [], [], trip
    for command in reversed(sent):
        # A trip that is still there at the next CLEAR, or at the end, was not cleared by this one.
        if command.name == "clear" and command.trip not in (None, later):
            cleared.append(dict(zip(_TRIP_KEYS, command.trip or (), strict=True)))
        elif command.name == "clear" or command.state != "idle":
            ignored.append({"command": command.name, "at": command.time, "state": command.state})
        later = command.trip if command.name == "clear" else later
    return {"cleared_trips": cleared[::-1], "ignored_commands": ignored[::-1]}


def duration_to_judge(design: Design, scenario: Scenario) -> float:
    """The shortest run with a ramp and then a whole window after its soft start and its last change."""
    changes = (e for e in scenario.events if e.model_dump(exclude=_NO_CHANGE, exclude_defaults=True))
    last = max([charging_time(design, scenario.start), *(event.at + event.ramp for event in changes)])
    return last + (RAMP_PERIODS + max(side.cells for side in design.sides)) / design.converter.modulator.f_ac
