"""Finds where most of the ripple comes from, by running the first trial with one source less each time."""

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design

from .playing import engine_for, play
from .trials import Data, plan

SOURCES = (
    "the sensors' noise",
    "unequal cells, drivers and sensors",
    "the dead time",
    "the reversals, and edges that fall on whole clocks",
)
_UNEQUAL = ("c_cell_spread", "driver_skew", "sensor_gain_error", "sensor_offset")


def ripple_source(design: Design, length: float, ripples: tuple[float, ...]) -> str:
    """Of the side that has most, which is ``ripples`` with every source present."""
    converter, side = design.converter, ripples.index(max(ripples))
    real = plan(converter, length)[0].scenario
    equal = real | {name: _equal(table) for name, table in real.items() if name.endswith("plant")}
    tables = ("modulator", "secondary.modulator")[: len(ripples)]
    prompt = load_converter(converter, {f"{table}.dead_time": 0 for table in tables})
    runs = ((design, real), (design, equal), (Design(prompt, design.law_type), equal))
    outcomes = (play(tried, scenario, engine_for(design), noiseless=True) for tried, scenario in runs)
    # A source that cannot go without a trip is not the one to blame.
    left = [ripples[side]]
    for outcome in outcomes:
        left.append(min(outcome.ripples[side], left[-1]) if outcome.ripples else left[-1])
    squares = [before**2 - after**2 for before, after in zip(left, [*left[1:], 0], strict=True)]
    return SOURCES[squares.index(max(squares))]


def _equal(plant: Data) -> Data:
    return {name: value for name, value in plant.items() if name not in _UNEQUAL}
