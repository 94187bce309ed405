"""Numbers with units, as people type them."""

import math
import re
import unicodedata
from decimal import ROUND_DOWN, Context

from quantiphy import Quantity

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SPELLINGS = {"ohm": ("ohm", "ohms", "Ohm", "Ohms", "Ω"), "Hz": ("Hz", "hz")}
# Stricter than quantiphy's reader, which drops the comma of "6,000 V" and knows constants such as "k".
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,3}))?\s*(.*)", re.ASCII | re.DOTALL)


def parse_quantity(given: object, unit: str) -> float:
    """Read a number in SI units, or a string such as ``"8.28 µH"``. An empty ``unit`` means a ratio."""
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError(f"expected {_example(unit)}, not {given!r}")
    try:
        value = _parse_text(given, unit) if isinstance(given, str) else float(given)
    except OverflowError:
        value = math.inf
    if not math.isfinite(value):
        raise ValueError(f"must be finite; write {_example(unit)}")
    return value


def format_quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """Write a value with an SI prefix, in a form that :func:`parse_quantity` reads back."""
    if not unit or not (value == 0 or 1e-12 <= abs(value) < 1e12):
        return f"{value:.{digits}g} {unit}".strip()
    return str(Quantity(value, unit).render(prec=digits - 1))


def format_ceiling(value: float, unit: str) -> str:
    """Write an upper limit rounded down, so that a user who types it back is not refused again."""
    return format_quantity(float(Context(4, ROUND_DOWN).create_decimal(f"{value:.15g}")), unit)


def _parse_text(given: str, unit: str) -> float:
    # NFKC folds the micro sign into mu, the ohm sign into omega, and no-break spaces into spaces.
    text = unicodedata.normalize("NFKC", given).replace("−", "-").strip()
    if re.search(r"\d[,' ]\d", text) or re.search(r"\d[⁰¹²³⁴-⁹]", given):
        raise ValueError(f"{given!r} is ambiguous; use a point for decimals and no thousands separator")
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError(f"cannot read {given!r}; write {_example(unit)}")
    digits, exponent, suffix = match.groups()
    suffixes = {"": 0, "%": -2}
    if unit:
        spellings = _SPELLINGS.get(unit, (unit,))
        suffixes = {"": 0} | {prefix + name: n for prefix, n in _EXPONENTS.items() for name in spellings}
    if suffix not in suffixes:
        garbled = "" if re.fullmatch("[ -~μΩ]*", suffix) else ". If you typed µ or Ω, save the file as UTF-8"
        raise ValueError(f"{given!r} has the wrong unit; write {_example(unit)}{garbled}")
    return float(f"{digits}e{int(exponent or 0) + suffixes[suffix]}")


def _example(unit: str) -> str:
    return f'a number in {unit}, or a string such as "2.5 {unit}"' if unit else "a plain number"
