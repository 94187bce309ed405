"""Says in one sentence whether a run did what was asked, and then what else its reader must know."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from controller_dsp.quantities import format_floor, format_quantity
from sim.metrics import Run
from sim.outcome import duration_to_judge
from sim.references import last_reference

from ..metric_text import limiter_text, metrics_tables, reach_text, trip_text
from ..terminal import print_table

MOST_LISTED = 3
_WHILE = {
    "idle": "idle",
    "precharge": "in precharge",
    "armed": "waiting to start",
    "soft_start": "in soft start",
    "run": "running",
    "stop": "ramping down after a STOP",
    "fault": "tripped",
}


class Statement(NamedTuple):
    text: str
    ok: bool = False


def outcome(run: Run) -> list[Statement]:
    """The verdict comes first."""
    metrics, verdict = run.metrics, _verdict(run)
    notes = [f"Tripped{trip_text(trip)}, and was cleared." for trip in metrics["cleared_trips"]]
    if len(notes) > MOST_LISTED:
        notes[MOST_LISTED:] = [f"{len(notes) - MOST_LISTED} more trips were cleared."]
    if (ignored := _ignored(metrics)) not in verdict.text:
        notes.append(f"{ignored[0].upper()}{ignored[1:]}.")
    notes += [reach_text(metrics), limiter_text(metrics, run.scenario.duration)]
    return [verdict, *(Statement(note) for note in notes if note)]


def print_outcome(run: Run, out: Path) -> None:
    print(*(statement.text for statement in outcome(run)), "", sep="\n")
    for table in metrics_tables(run.metrics):
        print_table(table)
    print(f"Report: {out / 'report.html'}")


def too_short_text(run: Run) -> str:
    """Empty if the run is long enough, or if no longer run would give it figures."""
    if not run.metrics["too_short"] or run.metrics["tripped"] or _was_stopped(run):
        return ""
    needed = format_floor(duration_to_judge(run.design, run.scenario), "s")
    return f"the run is too short to judge, and needs a duration of at least {needed}"


def _verdict(run: Run) -> Statement:
    metrics, held, short = run.metrics, _held(run), too_short_text(run)
    state, ignored = metrics["state"], _ignored(metrics)
    if metrics["tripped"]:
        return Statement(f"TRIPPED{trip_text(metrics)}.")
    if _was_stopped(run):
        return Statement(f"STOPPED as asked, with no trip: the converter ended {_WHILE[state]}.", ok=True)
    if state != "run" or metrics["regulating"] is False:
        facts = [f"the converter ended {_doing(run)}", held, ignored]
        facts.append("no START followed the CLEAR" if state == "idle" and not ignored else "")
        facts.append("the gates were off for a part of the last AC periods" * _was_interrupted(run))
        return Statement(f"NOT REGULATING, though with no trip: {'; '.join(filter(None, [*facts, short]))}.")
    if short:
        return Statement(f"UNCERTAIN, with no trip so far: {short}.")
    word = "OPEN LOOP" if metrics["regulating"] is None else "REGULATING"
    return Statement(f"{word}, with no trip: {held}.", ok=True)


def _was_stopped(run: Run) -> bool:
    commands = [event.command for event in run.scenario.events if event.command]
    return commands[-1:] == ["stop"] and run.metrics["state"] in ("stop", "idle")


def _doing(run: Run) -> str:
    """In a black start, the supervisor's state is already ``run`` while the secondary's bus is charged."""
    state, side = run.metrics["state"], run.design.sides[-1]
    lowest = side.converter.limits["v_dc_min"]
    if state == "run" and run.waveforms[f"{side.prefix}v_dc"].max() < lowest:
        return "running, but still in the soft start of its bus"
    return _WHILE.get(state, str(state))


def _was_interrupted(run: Run) -> bool:
    t, window = run.waveforms["t"], run.metrics["window_periods"] / run.design.converter.modulator.f_ac
    return run.metrics["state"] == "run" and not run.waveforms["running"][t > t[-1] - window].all()


def _held(run: Run) -> str:
    reference = last_reference(run.design, run.scenario)
    key, unit = (reference.metric, reference.unit) if reference else ("power", "W")
    subject = "the secondary's bus is at" if unit == "V" else "the power is"
    value = "not finite" if run.metrics[key] is None else format_quantity(run.metrics[key], unit)
    return f"{subject} {value}" + (
        f", for {format_quantity(reference.value, unit)} asked" if reference else ""
    )


def _ignored(metrics: Mapping[str, Any]) -> str:
    commands = metrics["ignored_commands"]
    texts = [_why_ignored(**command) for command in commands[-MOST_LISTED:]]
    more = len(commands) - len(texts)
    return "; ".join(texts) + f"; so were {more} earlier commands" * (more > 0)


def _why_ignored(command: str, at: float, state: str) -> str:
    if command == "start":
        reason = f"the converter was {_WHILE.get(state, state)}, and only an idle one starts"
    else:
        reason = "the trip's cause was still there" if state == "fault" else "there was no trip"
    return f"the {command.upper()} at {format_quantity(at, 's')} was ignored, since {reason}"
