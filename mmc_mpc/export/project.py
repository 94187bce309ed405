"""Gathers the files of an export, and writes them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller_dsp.converter import ConverterLike, load_converter
from controller_dsp.design import Design
from controller_dsp.laws import Law
from gateware.verilog import core_verilog

from .c_header import c_header


def export(
    converter: ConverterLike = "mvdc",
    *,
    out: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    board: str | os.PathLike[str] | None = None,
    build: bool = False,
    law: type[Law] | None = None,
) -> list[Path]:
    """Write ``mmc_core.v`` and ``mmc_core.h`` into ``out``, and return their paths."""
    design = Design(load_converter(converter, settings), law)
    files = {"mmc_core.v": core_verilog(design), "mmc_core.h": c_header(design)}
    Path(out).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        Path(out, name).write_text(text)
    return [Path(out, name) for name in files]
