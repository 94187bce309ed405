"""Reads a TOML file, and the settings that override its keys."""

import codecs
import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning
from .schema import MAX_NAME
from .spelling import MAX_DEPTH, TOO_DEEP, plain_word, with_plain_keys

MAX_FILE_BYTES = 256 * 1024

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)


def name_of(path: Path) -> str:
    """The default ``name`` of what a file describes."""
    return path.stem[:MAX_NAME].encode(errors="replace").decode()


def built_in_name(source: object, built_ins: Iterable[str]) -> str | None:
    """The built-in that ``source`` names. A file comes after its exact name, and before other spellings."""
    if not isinstance(source, str):
        return None
    name = next((name for name in built_ins if plain_word(name) == plain_word(source)), None)
    return name if name == source or not os.path.isfile(source) else None  # noqa: PTH113


def read_named(source: str | os.PathLike[str], built_ins: Iterable[str]) -> dict[str, Any]:
    """A file's contents, with its default name. If it is missing, the user may have meant a built-in."""
    if not os.path.exists(source):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise InputError(f"{source}: no such file; give a TOML file, or one of {', '.join(built_ins)}")
    return {"name": name_of(Path(source))} | read_toml(Path(source))


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file in any encoding that an editor on Windows, macOS or Linux saves."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_FILE_BYTES // 1024} KiB; is it the right file?"
        )
    try:
        # No-break spaces come with text that was pasted from a web page or a PDF.
        encoding = _encoding(raw)
        text = re.sub("\r\n?", "\n", raw.decode(encoding)).replace("\u00a0", " ")
    except UnicodeDecodeError:
        raise InputError(
            f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
        ) from None
    if not text.strip():
        raise InputError(f"{path}: the file is empty; is it the right one, and is it saved?")
    if _has_deep_key(text):
        raise InputError(f"{path}: {TOO_DEEP}")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_describe_syntax(str(error), text)}") from None
    data = with_plain_keys(data, str(path))
    # Other code pages cannot be told from this one. Only the micro sign of a unit is safe to guess.
    if encoding == "cp1252" and not repr(data).replace("µ", "").isascii():
        message = (
            f"{path}: not UTF-8, so it was read as Windows-1252; if a name looks wrong, save it as UTF-8"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return data


def _has_deep_key(text: str) -> bool:
    """Asked first, since the parser's time and memory grow with the square of a dotted key's parts."""
    pieces = re.split(r"[=,\n]", _STRING_OR_COMMENT.sub("", text))
    return any(piece.count(".") >= MAX_DEPTH for piece in pieces)


def _describe_syntax(error: str, text: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
    remedy = 'Write key = value, with straight quotes around a value that has a unit: v_dc = "6 kV"'
    if line.lstrip().startswith("```"):
        remedy = "Remove the lines of backticks that came with the pasted text"
    elif "overwrite" in error or "twice" in error:
        remedy = "Give each key and each [section] only once"
    return f"{line.strip()[:80]!r} is not valid TOML: {error}. {remedy}"


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Turn ``section.key=value`` strings into a mapping. A value that is not TOML is taken as a string."""
    parsed = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {setting}: write it as section.key=value, such as modulator.dead_time=0")
        if _has_deep_key(setting):
            raise InputError(f"--set {setting[:80]}: {TOO_DEEP}")
        try:
            parsed[name.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            parsed[name.strip()] = text.strip()
    return parsed


def apply_settings(data: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """Overwrite entries of ``data``, each named by its dotted key."""
    for name, value in settings.items():
        *sections, last = map(plain_word, name.split("."))
        table = data
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"{name}: {section} is not a section; write section.key")
        table[last] = value
