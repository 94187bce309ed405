"""From the table ``[switch]`` to its device."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from .converter import Converter, Switch
from .device import Device, mosfet
from .schema import SectionT

FILES = ("file", "diode_file")
NUMBERS = ("r_on", "e_on", "e_off", "v_test", "i_test")


def device_of(switch: Switch) -> Device:
    if switch.file:
        from .plecs import read_device

        return read_device(
            Path(switch.file), Path(switch.diode_file) if switch.diode_file else None, switch.t_junction
        )
    return mosfet(
        switch.r_on or 0, switch.e_on or 0, switch.e_off or 0, switch.v_test or 1, switch.i_test or 1
    )


def switch_is_whole(converter: Converter) -> Iterator[str]:
    if not (switch := converter.switch):
        return
    given = [name for name in NUMBERS if getattr(switch, name) is not None]
    if switch.file and given:
        yield f"switch.{given[0]}: switch.file takes its place; give one or the other"
    elif switch.file:
        try:
            device_of(switch)
        except InputError as error:
            yield f"switch.file: {error}"
    elif switch.diode_file:
        yield "switch.diode_file: needs switch.file, the transistor's"
    else:
        needed = ["r_on", *["v_test", "i_test"] * bool(switch.e_on or switch.e_off)]
        yield from (
            f"switch.{name}: missing; add it, or give switch.file" for name in needed if name not in given
        )


def anchor_files(data: dict[str, Any], folder: Path) -> None:
    """Makes each path whole. One that is not in the converter file's ``folder`` may be in the present one."""
    secondary = data.get("secondary")
    for table in (data.get("switch"), isinstance(secondary, dict) and secondary.get("switch")):
        for name in FILES if isinstance(table, dict) else ():
            assert isinstance(table, dict)
            if isinstance(given := table.get(name), str) and given and "\0" not in given:
                places = (folder / given, Path(given))
                table[name] = str(next(filter(os.path.isfile, places), places[0]).absolute())


def with_near_files(table: SectionT, folder: Path) -> SectionT:
    """For a file in ``folder``, which can then move together with those that are beside it."""
    changed = {}
    for name, value in table:
        if name in FILES and value and Path(value).is_relative_to(folder.absolute()):
            changed[name] = Path(value).relative_to(folder.absolute()).as_posix()
        elif name in ("switch", "secondary") and value:
            changed[name] = with_near_files(value, folder)
    return table.model_copy(update=changed)
