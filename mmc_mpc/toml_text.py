"""Writes values of converter and scenario files, in a form that reads back exactly."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from controller_dsp.quantities import format_quantity, parse_quantity


def toml_value(value: object, unit: str = "") -> str:
    if unit and isinstance(value, float):
        text = format_quantity(value, unit, digits=12)
        if parse_quantity(text, unit) == value:
            value = text
    # JSON's scalars are TOML's, but TOML also forbids a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_document(data: Mapping[str, Any]) -> str:
    """Plain values, tables of them, and lists of such tables."""

    def assignments(table: Mapping[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            if not isinstance(value, dict | list | tuple):
                yield f"{key} = {toml_value(value)}"

    lines = list(assignments(data))
    for key, value in data.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *assignments(value)]
        elif isinstance(value, list | tuple):
            for table in value:
                lines += ["", f"[[{key}]]", *assignments(table)]
    return "\n".join(lines) + "\n"
