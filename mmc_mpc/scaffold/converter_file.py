"""Writes a converter as TOML, with every key and its description."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller_dsp.description.converter import Converter
from controller_dsp.description.rating import Rating
from controller_dsp.description.reader import ConverterLike
from controller_dsp.description.schema import Section, subsection, unit_of
from controller_dsp.description.switch import with_near_files
from controller_dsp.description.toml_files import name_of
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.laws import LAWS, Law

from ..designs import Settings, load_design
from ..output import PathLike, write_text
from ..toml_text import toml_value

HEADER = """\
# A converter for mmc-mpc. A quantity is a number in SI units, or a string with a unit.
# A key that is commented out follows the rest of the file, and shows its value when this was written.
# `mmc-mpc check` prints the present values.
"""
COMMENT_COLUMN = 32
POWER_STAGE = ("circuit", "transformer", "secondary")  # these tables come first


def new(
    file: PathLike,
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    law: str | None = None,
) -> Path:
    """Write a commented converter file that runs as it stands. An existing file is never overwritten.

    ``converter`` gives the values to start from, and the file's own name becomes the converter's.
    """
    path = Path(file)
    design = load_design(converter, {"name": name_of(path), "format": 1, **(settings or {})}, law)
    return write_converter(path, design, {})


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists; give another name, or delete it first")


def write_converter(path: Path, design: Design, reasons: Mapping[str, str]) -> Path:
    """Each of ``reasons`` takes the place of its key's description."""
    text = (
        HEADER
        + "\n".join(
            _table(with_near_files(design.converter, path.parent), "", _derived_defaults(design), reasons)
        )
        + "\n"
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        refuse_existing(path)
        raise InputError(f"{path}: cannot create the file ({error.strerror}); give another path") from None
    try:
        return write_text(path, text)
    except BaseException:
        path.unlink()  # or the empty file would refuse the next attempt
        raise


def _table(
    section: Section, prefix: str, derived: dict[str, Any], reasons: Mapping[str, str]
) -> Iterator[str]:
    fields = type(section).model_fields
    yield f"\n[{prefix.rstrip('.')}]" if prefix else ""
    for name, field in fields.items():
        if not subsection(field.annotation):
            value = getattr(section, name)
            given = name in section.model_fields_set and value is not None
            if value is None and isinstance(value := derived.get(prefix + name), float):
                value = float(f"{value:.4g}")
            text = "..." if value is None else toml_value(value, unit_of(field))
            line = f"{'' if given else '# '}{name} = {text}"
            yield f"{line:<{COMMENT_COLUMN - 2}}  # {reasons.get(prefix + name, field.description)}"
    for name, field in sorted(fields.items(), key=lambda item: item[0] not in POWER_STAGE):
        # A transformer has only one law.
        if subsection(field.annotation) and not (
            name in ("paper", "indirect") and "secondary.c_bus" in derived
        ):
            if (table := getattr(section, name)) is None:
                yield from _unused_table(subsection(field.annotation), prefix + name)
            else:
                yield from _table(table, f"{prefix}{name}.", derived, reasons)


def _unused_table(model: type[Section] | None, name: str) -> Iterator[str]:
    assert model
    yield f"\n# [{name}]"
    for own, field in model.model_fields.items():
        yield f"{f'# {own} = ...':<{COMMENT_COLUMN - 2}}  # {field.description}"


def _derived_defaults(design: Design) -> dict[str, Any]:
    """The values of keys whose default depends on other keys."""
    converter: Converter = design.converter
    derived: dict[str, Any] = {
        "modulator.min_pulse": converter.modulator.shortest_pulse,
        "control.balancing": design.sides[0].balances_cells,
        **{f"protection.{name}": limit for name, limit in converter.limits.items()},
        **{f"sensors.{name}_range": full_scale for name, full_scale in converter.ranges.items()},
    }
    if design.rating:
        return derived | _of_a_transformer(design.rating, [side.law for side in design.sides])
    for name, law_type in LAWS.items():
        with suppress(InputError):  # a law that is not in use need not suit this converter
            law = law_type(converter, design.timing)
            derived[f"control.{name}.f_sample"] = law.f_update
            derived[f"control.{name}.feed_forward"] = getattr(law, "feeds_forward", None)
            derived |= {f"control.{name}.{key}": float(gain.value) for key, gain in law.gains.items()}
    return derived


def _of_a_transformer(rating: Rating, laws: list[Law]) -> dict[str, Any]:
    secondary, gains = rating.sides[1], laws[1].gains | laws[0].gains
    return {
        "transformer.i_magnetising_max": rating.i_magnetising_max,
        "protection.i_overload": rating.i_overload,
        "secondary.c_bus": rating.c_bus,
        "secondary.modulator.dead_time": secondary.modulator.dead_time,
        "secondary.modulator.min_pulse": secondary.modulator.shortest_pulse,
        "secondary.gates.delay": secondary.gates.delay,
        "secondary.contactors.r_precharge": secondary.contactors and secondary.contactors.r_precharge,
        **{f"secondary.protection.{name}": limit for name, limit in secondary.limits.items()},
        **{f"secondary.sensors.{name}_range": full_scale for name, full_scale in secondary.ranges.items()},
        **{f"control.enhanced.{name}": float(gain.value) for name, gain in gains.items()},
    }
