"""What a trial's outcome, or the small-signal analysis, says is wrong."""

from dataclasses import dataclass

from controller_dsp.description.converter import Converter
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.quantities import format_quantity as si
from sim.built_in_scenarios import real_parts
from sim.scenario import channel_unit

from .playing import Outcome
from .trials import Trial

# Of the way to a trip limit. Other seeds and instants move a peak by about as much as is left.
MARGIN = 0.9
LIMITED_SHARE = 0.01  # of a trial; a wrong sample may rightly be held back for a moment
OSCILLATING_SHARE = 0.25  # likewise; no start needs it for so long
NOISE_SIGMAS = 5
HIGH_RIPPLE_PCT = 5.0
LIMITED, REACH, RIPPLE, UNSTABLE = "limited", "reach", "ripple", "unstable"
_LIMIT_OF_TRIP = {
    "dc_overcurrent": "i_dc_max",
    "ac_overcurrent": "i_ac_max",
    "cell_overvoltage": "v_cell_max",
    "cell_undervoltage": "v_cell_min",
    "dc_overvoltage": "v_dc_max",
    "dc_undervoltage": "v_dc_min",
}


@dataclass(frozen=True)
class Finding:
    kind: str
    """A key of ``[protection]``, LIMITED, REACH, RIPPLE, UNSTABLE, or another cause of a trip."""
    text: str
    trial: str = ""
    share: float = 1.0
    """Of the way to the limit; for REACH, the part of rated power that arrives."""
    severity: float = 1.0
    """For telling which of two changes came closer to ending it."""


INSTABILITY = Finding(UNSTABLE, "the loop is unstable")


def shares(converter: Converter, outcome: Outcome) -> dict[str, float]:
    """How far each channel went toward its limit, as a real sensor may read it.

    A current counts from zero, and a voltage from its rating. A secondary's limits are behind its prefix.
    """
    result: dict[str, float] = {}
    for prefix, side in zip(("", SECONDARY), converter.sides, strict=False):
        extremes = {
            name.removeprefix(prefix): value
            for name, value in outcome.extremes.items()
            if name.startswith(prefix)
        }
        result |= {prefix + name: share for name, share in _shares_of_side(side, extremes).items()}
    return result


def _shares_of_side(converter: Converter, extremes: dict[str, float]) -> dict[str, float]:
    sensor = real_parts(converter)
    error = sensor["sensor_offset"] + NOISE_SIGMAS * converter.sensors.noise
    result = {}
    for name, limit in converter.limits.items():
        channel = name.rpartition("_")[0]
        origin = converter.ratings[channel] if channel.startswith("v") else 0
        peak = extremes.get(name, extremes.get(f"{channel}_peak", origin))
        misread = sensor["sensor_gain_error"] * abs(peak) + error * converter.ranges[channel]
        result[name] = (peak - origin) / (limit - origin) + misread / abs(limit - origin)
    return result


def of_trial(converter: Converter, trial: Trial, outcome: Outcome) -> Finding | None:
    where = f'the trial "{trial.name}"'
    if outcome.tripped:
        prefix = SECONDARY * (outcome.channel or "").startswith(SECONDARY)
        lasted = outcome.seconds / trial.scenario["duration"]
        text = f"{where} trips on {prefix}{outcome.tripped} after {si(outcome.seconds, 's', 2)}"
        return Finding(
            prefix + _LIMIT_OF_TRIP.get(outcome.tripped, outcome.tripped), text, trial.name, 1, 3 - lasted
        )
    name, share = max(shares(converter, outcome).items(), key=lambda item: item[1])
    if share > MARGIN:
        limit = si(
            converter.sides[name.startswith(SECONDARY)].limits[name.removeprefix(SECONDARY)],
            channel_unit(name),
            3,
        )
        text = f"{where} nearly trips, with a peak at {share:.0%} of the way to {name} = {limit}"
        return Finding(name, text, trial.name, share, share)
    if outcome.limited_time > LIMITED_SHARE * outcome.seconds:
        part = outcome.limited_time / outcome.seconds
        return Finding(
            LIMITED, f"{where} needs the limiter for {part:.0%} of the time", trial.name, MARGIN, part
        )
    if trial.at_rated and outcome.out_of_reach:
        how = "out of reach" if abs(outcome.power) < converter.circuit.power else "at the edge of reach"
        text = f"rated power is {how}, as the duties run out at {si(outcome.power, 'W', 3)}"
        arrives = abs(outcome.power) / converter.circuit.power
        return Finding(REACH, text, trial.name, arrives, 1 - arrives)
    return None


def of_ripple(trial: Trial, outcome: Outcome) -> Finding | None:
    if (worst := max(outcome.ripples, default=0)) <= HIGH_RIPPLE_PCT:
        return None
    side = outcome.ripples.index(worst)
    text = f"the {('ripple', 'ripple of the secondary')[side]} is {worst:.2g}% at rated power, on real parts"
    return Finding(SECONDARY * side + RIPPLE, text, trial.name, worst / HIGH_RIPPLE_PCT, worst / 100)


def oscillates(outcome: Outcome) -> bool:
    """Of a run that holds one load."""
    held_back = outcome.limited_time > OSCILLATING_SHARE * outcome.seconds
    return bool(outcome.tripped) or held_back or outcome.unrepeated > HIGH_RIPPLE_PCT
