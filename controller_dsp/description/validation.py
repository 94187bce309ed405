"""Turns a file's contents into its model, and reports every problem in it at once."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, likely_meant
from .schema import Section, SectionT, subsection
from .spelling import with_plain_keys, with_plain_values

MAX_PROBLEMS = 100


def validate(
    model: type[SectionT],
    data: Mapping[str, Any],
    source: str,
    rules: Iterable[Callable[[SectionT], Iterable[str]]] = (),
    ratings: Mapping[str, float] | None = None,
) -> SectionT:
    """Build ``model``, or raise an :class:`InputError` with one line for each problem.

    Each of ``rules`` yields conflicts between keys. It is skipped only if a key that it reads is itself bad.
    ``ratings`` are what percentages are of.
    """
    data = with_plain_values(model, with_plain_keys(data, source))
    try:
        section = model.model_validate(data, context=ratings)
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()[: MAX_PROBLEMS + 1]]
        section = _sound_part(model, data, ratings)
        for rule in rules:
            with suppress(AttributeError):
                problems.extend(rule(section))
    else:
        problems = [problem for rule in rules for problem in rule(section)]
    if problems:
        raise problems_in(source, problems)
    return section


def read_key(model: type[Section], key: str, given: object, source: str) -> Any:
    """One dotted key's value, as a file of ``model`` would give it."""
    *tables, name = path = key.split(".")
    inner: type[Section] | None = model
    for table in tables:
        inner = (
            subsection(inner.model_fields[table].annotation)
            if inner and table in inner.model_fields
            else None
        )
    if inner is None or name not in inner.model_fields:
        raise problems_in(source, [f"{key}: unknown key; {_hint(model, path)}"])
    try:
        return _reader(inner, name).validate_python(with_plain_values(inner, {name: given})[name])
    except ValidationError as error:
        raise problems_in(source, [_describe(model, {**error.errors()[0], "loc": path})]) from None


def _sound_part(model: type[SectionT], data: Mapping[str, Any], ratings: object) -> SectionT:
    """``model`` with no attribute for any key that is bad or missing."""
    section = model.model_construct()
    for name, field in model.model_fields.items():
        if name not in data:
            continue
        given, inner = data[name], subsection(field.annotation)
        section.__dict__.pop(name, None)
        if inner is field.annotation and inner and isinstance(given, dict):
            section.__dict__[name] = _sound_part(inner, given, ratings)
        elif inner is not field.annotation and inner and isinstance(given, list):
            section.__dict__[name] = tuple(
                _sound_part(inner, item if isinstance(item, dict) else {}, ratings) for item in given
            )
        else:
            with suppress(ValidationError):
                section.__dict__[name] = _reader(model, name).validate_python(given, context=ratings)
    return section


@cache
def _reader(model: type[Section], name: str) -> TypeAdapter[Any]:
    return TypeAdapter(model.model_fields[name].rebuild_annotation())


def problems_in(source: str, problems: Iterable[str]) -> InputError:
    lines = list(dict.fromkeys(problems))
    if len(lines) > MAX_PROBLEMS:
        lines[MAX_PROBLEMS:] = [f"only the first {MAX_PROBLEMS} problems are shown"]
    return InputError("\n".join(f"{source}: {problem}" for problem in lines))


def _dotted_keys(model: type[Section]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        keys.append(name)
        if inner := subsection(field.annotation):
            keys += [f"{name}.{below}" for below in _dotted_keys(inner)]
    return keys


def _hint(model: type[Section], path: list[str]) -> str:
    """The same key in another table, or one that is spelled nearly so, or else those of its own table."""
    keys = [key.split(".") for key in _dotted_keys(model)]
    *table, name = path
    beside = [key[-1] for key in keys if key[:-1] == table]
    moved = any(key[-1] == name for key in keys)
    meant = name if moved else likely_meant(name, beside) or likely_meant(name, (key[-1] for key in keys))
    if meant is None:
        place = f"[{'.'.join(table)}]" if table else "the top level"
        return f"{place} has {', '.join(beside)}"
    nearest = max((key for key in keys if key[-1] == meant), key=lambda key: len(set(key) & set(table)))
    return f"did you mean {'.'.join(nearest)}?"


def _describe(model: type[Section], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if name == "format":
        return f"format: must be 1, not {problem['input']!r}; upgrade mmc-mpc to read a newer file"
    match problem["type"]:
        case "extra_forbidden":
            return f"{name}: unknown key; {_hint(model, [p for p in location if isinstance(p, str)])}"
        case "missing":
            return f"{name}: missing; add it"
        case "value_error":
            return f"{name}: {problem['ctx']['error']}"
        case "int_type":
            return f"{name}: must be a whole number, not {problem['input']!r}"
        case "bool_type":
            return f"{name}: must be true or false, not {problem['input']!r}"
        case "dict_type":
            return f"{name}: must be a table, such as {location[-1]} = {{ key = value }}"
        case "string_too_long":
            return f"{name}: must be at most {problem['ctx']['max_length']} characters long"
        case "model_type":
            return f"{name}: must be a table; start it with the line [{name}]"
        case "tuple_type":
            return f"{name}: must be a list of tables; start each with the line [[{name}]]"
    return f"{name}: {problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}"
