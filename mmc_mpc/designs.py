"""Turns the ``converter``, ``settings`` and ``law`` arguments of the public functions into a design."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.reader import ConverterLike, load_converter
from controller_dsp.description.validation import problems_in
from controller_dsp.design import Design
from controller_dsp.errors import InputError, InputWarning
from controller_dsp.laws import Law
from sim.scenario_reader import ScenarioLike, assumed_settings

Settings = Mapping[str, Any]
LawLike = str | type[Law]


def design_for(
    scenario: ScenarioLike, converter: ConverterLike, settings: Settings | None, law: LawLike | None
) -> Design:
    """With any keys that a built-in ``scenario`` needs, and that the file lacks."""
    design = load_design(converter, settings, law)
    if not (assumed := assumed_settings(scenario, design.converter)):
        return design
    listed = ", ".join(f"{key} = {value:.4g}" for key, value in assumed.items())
    warnings.warn(f"{scenario}: assumes {listed}, which the file lacks", InputWarning, stacklevel=3)
    return load_design(converter, {**(settings or {}), **assumed}, law)


def load_design(
    converter: ConverterLike, settings: Settings | None = None, law: LawLike | None = None
) -> Design:
    """``law`` is a built-in's name or a subclass of :class:`Law`, and overrides ``control.law``."""
    if isinstance(law, str):
        settings, law = {**(settings or {}), "control.law": law}, None
    if law is not None and not (isinstance(law, type) and issubclass(law, Law)):
        raise InputError(
            f"law: give a built-in law's name, or a subclass of Law (not an instance), not {law!r}"
        )
    loaded = load_converter(converter, settings)
    try:
        return Design(loaded, law)
    except InputError as error:
        source = loaded.name if isinstance(converter, Converter) else os.fspath(converter)
        raise problems_in(source, str(error).splitlines()) from error
