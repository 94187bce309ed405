"""What the tables and keys of every kind of file are declared with."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo
from pydantic.fields import FieldInfo

from ..quantities import parse_factor, parse_of_rated, parse_quantity, parse_spread, parse_turns

MAX_NAME = 200
# Far outside any converter, yet narrow enough that products of several values stay finite.
SMALLEST, LARGEST = 1e-12, 1e12


class Section(BaseModel):
    """A table of a file: immutable, with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)


SectionT = TypeVar("SectionT", bound=Section)


def quantity(unit: str, *, zero: bool = False, signed: bool = False, rated: str = "") -> BeforeValidator:
    """Annotation for a positive quantity in ``unit``; ``zero`` also allows 0, and ``signed`` any sign.

    It may be a percentage if ``rated`` names one of the ratings that ``validate`` is given.
    """

    def read(given: object, info: ValidationInfo) -> float:
        whole = (info.context or {}).get(rated)
        value = parse_quantity(given, unit) if whole is None else parse_of_rated(given, unit, whole)
        return _in_range(value, given, unit, zero=zero, signed=signed)

    return BeforeValidator(read)


def _ratio(parse: Callable[[object], float], *, zero: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda given: _in_range(parse(given), given, "", zero=zero))


def _in_range(value: float, given: object, unit: str, *, zero: bool, signed: bool = False) -> float:
    if not signed and (value < 0 or (value == 0 and not zero)):
        raise ValueError(f"must be {'zero or more' if zero else 'more than zero'}, not {given!r}")
    if value and not SMALLEST <= abs(value) <= LARGEST:
        raise ValueError(f"must lie between {SMALLEST:g} and {LARGEST:g} {unit}, not {given!r}")
    return value


Factor = Annotated[float, _ratio(parse_factor)]
FactorOrZero = Annotated[float, _ratio(parse_factor, zero=True)]
Spread = Annotated[float, _ratio(parse_spread, zero=True)]
Turns = Annotated[float, _ratio(parse_turns)]


def key(doc: str, default: Any = ..., unit: str = "", **constraints: Any) -> Any:
    """A documented key. ``mmc-mpc new`` writes ``doc`` as its comment."""
    return Field(default, description=doc, json_schema_extra={"unit": unit}, **constraints)


def unit_of(field: FieldInfo) -> str:
    return str(field.json_schema_extra["unit"]) if isinstance(field.json_schema_extra, dict) else ""


def subsection(annotation: Any) -> type[Section] | None:
    """The model of a key that holds a table or a list of tables."""
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and not get_args(candidate) and issubclass(candidate, Section):
            return candidate
    return None
