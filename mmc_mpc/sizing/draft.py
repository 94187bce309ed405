"""From a specification and the fixed values to a valid converter, or to the nearest that has one."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from controller_dsp.description.converter import Converter, Switch
from controller_dsp.description.reader import converter_of
from controller_dsp.description.sst import Sst
from controller_dsp.description.switch import anchor_files, device_of, switch_is_whole
from controller_dsp.description.toml_files import apply_settings
from controller_dsp.description.validation import problems_in, read_key
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity, parse_quantity, two_digits

from .rules import Choice, Impossible, Sizing, Specification

Quantity = float | str
OPTIONS = {"v_dc": "V", "power": "W", "switch_voltage": "V", "secondary_v_dc": "V"}
WIDEST_SEARCH = 1e4


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def specification(*quantities: Quantity | None) -> Specification:
    values, problems = dict[str, Any](), []
    for (name, unit), given in zip(OPTIONS.items(), quantities, strict=True):
        try:
            values[name] = None if given is None and name == "secondary_v_dc" else parse_quantity(given, unit)
            if values[name] is not None and not 1e-3 <= values[name] <= 1e10:
                raise ValueError(f"must lie between 1 m{unit} and 10 G{unit}, not {given!r}")
        except ValueError as error:
            problems.append(f"{option(name)}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    return Specification(**values)


@dataclass(frozen=True)
class Draft:
    """``given`` are the keys that the user has fixed, for a file in ``folder``."""

    given: dict[str, Any]
    folder: Path

    def sized(self, wanted: Specification, adjusted: Mapping[str, Choice] = {}) -> dict[str, Choice]:
        """The rules also follow what runs have ``adjusted``."""
        fixed = self._fixed(wanted) | {key: choice.value for key, choice in adjusted.items()}
        return Sizing(wanted, fixed, dict(self._resistances(wanted))).choices | dict(adjusted)

    def design(self, choices: Mapping[str, Choice]) -> Design:
        try:
            values = {key: choice.value for key, choice in choices.items()}
            return Design(converter_of({}, values | self.given, "", self.folder))
        except InputError as error:
            raise Impossible("; ".join(line.removeprefix(": ") for line in str(error).splitlines())) from None

    def nearest(self, wanted: Specification) -> str:
        """The two least changes of one figure with which the rules find values."""
        found = []
        for (name, present), up in product(wanted._asdict().items(), (True, False)):
            if present and (value := self._first_that_works(wanted, name, up=up)):
                text = format_quantity(value, OPTIONS[name]).replace(" ", "")
                found.append((abs(math.log(value / present)), f"{option(name)} {text}"))
        if not found:
            return "No change of one figure helps; change several, or fix fewer values"
        return "The nearest that has one: " + ", or ".join(text for _, text in sorted(found)[:2])

    def _first_that_works(self, wanted: Specification, name: str, *, up: bool) -> float | None:
        """In steps of two digits, and of at least 3%."""
        value = start = float(getattr(wanted, name))
        while 1 / WIDEST_SEARCH < value / start < WIDEST_SEARCH:
            value = two_digits(value * 1.03 ** (1 if up else -1), up=up)
            with suppress(Impossible):
                self.design(self.sized(wanted._replace(**{name: value})))
                return value
        return None

    def _fixed(self, wanted: Specification) -> dict[str, Any]:
        model = Sst if wanted.secondary_v_dc else Converter
        return {key: read_key(model, key, value, "--set") for key, value in self.given.items()}

    def _resistances(self, wanted: Specification) -> Iterator[tuple[str, float]]:
        """Of each side's switch, at its rated current."""
        data: dict[str, Any] = {"secondary": {}}
        apply_settings(data, self._fixed(wanted))
        anchor_files(data, self.folder)
        tables = {
            "circuit": data.get("switch"),
            "secondary": data["secondary"].get("switch", data.get("switch")),
        }
        for (section, table), volts in zip(tables.items(), (wanted.v_dc, wanted.secondary_v_dc), strict=True):
            if table and volts:
                switch, amperes = Switch(**table), wanted.power / volts
                if problems := list(switch_is_whole(Converter.model_construct(switch=switch))):
                    raise problems_in("--set", problems)
                yield section, float(np.mean(device_of(switch).drop.along([-amperes, amperes]))) / amperes
