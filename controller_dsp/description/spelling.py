"""Brings the names, words and whole numbers of a file to the one spelling that its model knows."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, get_args, get_origin

from ..errors import InputError
from .schema import Section, subsection

MAX_DEPTH = 16
TOO_DEEP = f"tables and lists nest more than the limit of {MAX_DEPTH} deep; is it the right file?"
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


def plain_word(given: Any) -> Any:
    """``"Constant power"`` as ``"constant_power"``. Anything but a string stays as it is."""
    if not isinstance(given, str):
        return given
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", given).strip().lower())


def with_plain_keys(data: Any, source: str, path: tuple[str, ...] = ()) -> Any:
    """A copy in which every key is a :func:`plain_word`."""
    if len(path) > MAX_DEPTH:
        raise InputError(f"{source}: {TOO_DEEP}")
    if isinstance(data, list | tuple):
        return [with_plain_keys(item, source, (*path, f"[{n}]")) for n, item in enumerate(data, 1)]
    if isinstance(data, int) and data.bit_length() > 1000:  # too long even to print
        return math.inf
    if not isinstance(data, Mapping):
        return data
    table: dict[str, Any] = {}
    spellings: dict[str, str] = {}
    for spelling, value in data.items():
        if (name := plain_word(spelling)) in table:
            place = "".join((*path, f".{name}")).lstrip(".")
            raise InputError(f"{source}: {place}: given twice, as {spellings[name]} and {spelling}; keep one")
        table[name], spellings[name] = with_plain_keys(value, source, (*path, f".{name}")), spelling
    return table


def with_plain_values(model: type[Section], data: Any) -> Any:
    """A value that has no other spelling stays as it is, so that its error shows what the user wrote."""
    if isinstance(data, list):
        return [with_plain_values(model, item) for item in data]
    if not isinstance(data, dict):
        return data
    table = dict(data)
    for name in data.keys() & model.model_fields.keys():
        annotation = model.model_fields[name].annotation
        inner = subsection(annotation)
        table[name] = with_plain_values(inner, data[name]) if inner else _plain(data[name], annotation)
    return table


def _plain(given: Any, annotation: Any) -> Any:
    kinds, word = _kinds(annotation), plain_word(given)
    if isinstance(word, str) and word in kinds:
        return word
    if bool in kinds and isinstance(word, str | int):
        return _TRUTHS.get(str(word), given)
    if int in kinds and isinstance(given, str | float):
        whole = re.fullmatch(r"\+?(\d{1,15})(\.0*)?", str(given).strip())
        return int(whole[1]) if whole else given
    return given


@cache
def _kinds(annotation: Any) -> frozenset[Any]:
    """The types and literal values that a key allows."""
    if get_origin(annotation) is Literal:
        return frozenset(kind for value in get_args(annotation) for kind in (value, type(value)))
    inner = [part for part in get_args(annotation) if isinstance(part, type) or get_origin(part)]
    return frozenset().union(*map(_kinds, inner)) if inner else frozenset([annotation])
