"""Reads a converter's or a transformer's file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .converter import Converter
from .rules import RULES
from .sst_rules import validate_sst
from .switch import anchor_files
from .toml_files import apply_settings, built_in_name, read_named
from .validation import validate

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("built_in").glob("*.toml"))}

ConverterLike = Converter | str | os.PathLike[str]


def load_converter(source: ConverterLike = "mvdc", settings: Mapping[str, Any] | None = None) -> Converter:
    """Read a built-in (such as ``"mvdc"``) or a TOML file, then apply ``{"section.key": value}``."""
    if isinstance(source, Converter):
        data, label = source.model_dump(exclude_none=True, exclude_unset=True), source.name
    else:
        label = os.fspath(source)
        data = read_named(BUILT_IN[name] if (name := built_in_name(source, BUILT_IN)) else source, BUILT_IN)
    return converter_of(
        data, settings or {}, label, Path() if isinstance(source, Converter) else Path(label).parent
    )


def converter_of(data: dict[str, Any], settings: Mapping[str, Any], label: str, folder: Path) -> Converter:
    """From the contents of a file in ``folder``. ``label`` begins each problem."""
    apply_settings(data, settings)
    anchor_files(data, folder)
    if data.keys() & {"transformer", "secondary"}:
        return validate_sst(data, label)
    return validate(Converter, data, label, RULES)
