"""The arguments that several commands share. Importing this module must stay cheap, for ``--help``."""

from pathlib import Path
from typing import Annotated, Any

import typer

ConverterArgument = Annotated[
    str, typer.Argument(metavar="CONVERTER", help="mvdc, lab, sst, sst-lab, or the path of a converter file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the converter. Repeatable."),
]
LawOption = Annotated[
    str | None,
    typer.Option(
        "--law", metavar="LAW", help="enhanced, paper, indirect or open; short for --set control.law=."
    ),
]
EngineOption = Annotated[
    str,
    typer.Option(
        "--engine",
        metavar="rtl|fixed|float",
        help="The compiled Verilog, its bit-true model, or floating point.",
    ),
]
ScenarioOption = Annotated[
    str, typer.Option("--scenario", metavar="NAME|FILE", help="A built-in scenario, or a scenario file.")
]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]


def settings_from(assignments: list[str] | None, law: str | None = None) -> dict[str, Any]:
    """``--set`` and ``--law`` as the ``settings`` of the Python functions."""
    from controller_dsp.description.toml_files import parse_settings

    return parse_settings(assignments or []) | ({} if law is None else {"control.law": law})
