"""Turns a file's contents into its model, and reports every problem in it at once."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError
from .schema import Section, SectionT, subsection


def validate(
    model: type[SectionT],
    data: Mapping[str, Any],
    source: str,
    rules: Iterable[Callable[[SectionT], Iterable[str]]] = (),
) -> SectionT:
    """Build ``model``, or raise an :class:`InputError` with one line for each problem.

    Each of ``rules`` yields conflicts between keys. It is skipped only if a key that it reads is itself bad.
    """
    try:
        section = model.model_validate(data)
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()]
        section = _sound_part(model, data)
        for rule in rules:
            with suppress(AttributeError):
                problems.extend(rule(section))
    else:
        problems = [problem for rule in rules for problem in rule(section)]
    if problems:
        raise problems_in(source, problems)
    return section


def _sound_part(model: type[SectionT], data: Mapping[str, Any]) -> SectionT:
    """``model`` with no attribute for any key that is bad or missing."""
    section = model.model_construct()
    for name, field in model.model_fields.items():
        if (spelling := field.alias if field.alias and field.alias in data else name) not in data:
            continue
        given, inner = data[spelling], subsection(field.annotation)
        section.__dict__.pop(name, None)
        if inner is field.annotation and inner and isinstance(given, dict):
            section.__dict__[name] = _sound_part(inner, given)
        elif inner is not field.annotation and inner and isinstance(given, list):
            section.__dict__[name] = tuple(
                _sound_part(inner, item if isinstance(item, dict) else {}) for item in given
            )
        else:
            with suppress(ValidationError):
                section.__dict__[name] = TypeAdapter(field.rebuild_annotation()).validate_python(given)
    return section


def problems_in(source: str, problems: Iterable[str]) -> InputError:
    return InputError("\n".join(f"{source}: {problem}" for problem in problems))


def _dotted_keys(model: type[Section]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        keys.append(field.alias or name)
        if inner := subsection(field.annotation):
            keys += [f"{field.alias or name}.{below}" for below in _dotted_keys(inner)]
    return keys


def _nearest_key(model: type[Section], path: list[str]) -> str:
    def likeness(known: str) -> tuple[bool, float]:
        last = known.rpartition(".")[2]
        whole = difflib.SequenceMatcher(None, ".".join(path).lower(), known).ratio()
        return last == path[-1].lower(), whole

    return max(_dotted_keys(model), key=likeness)


def _describe(model: type[Section], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if name == "format":
        return f"format: must be 1, not {problem['input']!r}; upgrade mmc-mpc to read a newer file"
    match problem["type"]:
        case "extra_forbidden":
            nearest = _nearest_key(model, [part for part in location if isinstance(part, str)])
            return f"{name}: unknown key; did you mean {nearest}?"
        case "missing":
            return f"{name}: missing; add it"
        case "value_error":
            return f"{name}: {problem['ctx']['error']}"
        case "int_type":
            return f"{name}: must be a whole number with no quotes and no point, not {problem['input']!r}"
        case "bool_type":
            return f"{name}: must be true or false, with no quotes, not {problem['input']!r}"
        case "dict_type":
            return f"{name}: must be a table, such as {location[-1]} = {{ key = value }}"
        case "string_too_long":
            return f"{name}: must be at most {problem['ctx']['max_length']} characters long"
        case "model_type":
            return f"{name}: must be a table; start it with the line [{name}]"
        case "tuple_type":
            return f"{name}: must be a list of tables; start each with the line [[{name}]]"
    return f"{name}: {problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}"
