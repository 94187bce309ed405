"""Writes values of converter and scenario files, in a form that reads back exactly."""

import json
from collections.abc import Mapping
from typing import Any

from controller_dsp.quantities import format_quantity, parse_quantity


def toml_value(value: object, unit: str = "") -> str:
    if unit and isinstance(value, float):
        text = format_quantity(value, unit, digits=12)
        if parse_quantity(text, unit) == value:
            value = text
    # JSON's scalars are TOML's, but TOML also forbids a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_document(data: Mapping[str, Any], prefix: str = "") -> str:
    """Plain values, tables, and lists of tables. Every key must be a bare one."""
    values, tables = [], []
    for key, value in data.items():
        if isinstance(value, dict):
            tables.append(f"\n[{prefix}{key}]\n" + toml_document(value, f"{prefix}{key}."))
        elif isinstance(value, list):
            tables += [f"\n[[{prefix}{key}]]\n" + toml_document(table, f"{prefix}{key}.") for table in value]
        else:
            values.append(f"{key} = {toml_value(value)}\n")
    return "".join(values + tables)
