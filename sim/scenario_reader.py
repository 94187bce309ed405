"""Reads a scenario, and checks it against the converter that it is for."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.toml_files import built_in_name, read_named
from controller_dsp.description.validation import validate
from controller_dsp.design import Design
from controller_dsp.errors import InputError

from . import scenario, transformer_scenario
from .built_in_scenarios import SCENARIOS, TRANSFORMER_SCENARIOS, service_settings
from .scenario import Scenario
from .transformer_scenario import TransformerScenario

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def assumed_settings(source: ScenarioLike, converter: Converter) -> dict[str, Any]:
    """The keys of the converter's file that a built-in scenario needs, and that the file lacks."""
    named = isinstance(source, str | os.PathLike) and built_in_name(source, SCENARIOS) == "service"
    return service_settings(converter) if named else {}


def load_scenario(source: ScenarioLike, converter: Converter) -> Scenario:
    """Read a built-in, a TOML file, or a mapping with a file's keys, and check it against ``converter``."""
    data: Mapping[str, Any]
    built_in = SCENARIOS | (TRANSFORMER_SCENARIOS if len(converter.sides) > 1 else {})
    if isinstance(source, Scenario):
        data, label = source.model_dump(exclude_unset=True), source.name
    elif isinstance(source, Mapping):
        data, label = source, "scenario"
    elif name := built_in_name(source, built_in):
        data, label = {"name": name} | built_in[name](converter), name
    elif built_in_name(source, TRANSFORMER_SCENARIOS) and not Path(source).exists():
        raise InputError(f"{source}: this scenario needs a transformer, such as sst")
    else:
        data, label = read_named(source, built_in), os.fspath(source)
    rules = [partial(rule, converter.sides[0]) for rule in scenario.PLANT_RULES]
    rules += [partial(rule, converter) for rule in scenario.RULES]
    if len(converter.sides) == 1:
        rules.append(partial(scenario.load_can_take_power, converter))
        return validate(Scenario, data, label, rules, scenario.ratings_of(converter))
    rules += [partial(rule, converter) for rule in transformer_scenario.RULES]
    return validate(TransformerScenario, data, label, rules, scenario.ratings_of(converter))


def resting_scenario(design: Design) -> Scenario:
    """The sources are on, and diodes have charged the cells, unless contactors are in the way."""
    start = {"start": "dead" if design.converter.contactors else "precharged", "duration": 1}
    return load_scenario(start | ({"load": "source"} if design.rating else {}), design.converter)
