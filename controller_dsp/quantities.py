"""Numbers with units, as people type them."""

import math
import re
import unicodedata
from decimal import ROUND_DOWN, ROUND_UP, Context

from quantiphy import Quantity

_SYMBOLS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
# In any case. Only m and M differ by it.
_PREFIXES = {symbol.lower(): n for symbol, n in _SYMBOLS.items() if symbol not in ("m", "M")}
_PREFIXES |= {"pico": -12, "nano": -9, "micro": -6, "milli": -3, "kilo": 3, "mega": 6, "meg": 6, "giga": 9}
_NAMES = {
    "V": ("volt", "volts", "vdc"),
    "A": ("amp", "amps", "ampere", "amperes"),
    "W": ("watt", "watts"),
    "J": ("joule", "joules"),
    "F": ("farad", "farads"),
    "H": ("henry", "henrys", "henries"),
    "Hz": ("hertz",),
    "s": ("sec", "secs", "second", "seconds"),
    "ohm": ("ohms", "ω"),
    "rad/s": ("rad/sec",),
}
# What an m means in a unit that is typed all in one case. Where both meanings are common, it has no entry.
_CASELESS_M = {
    "mv": -3,
    "ma": -3,
    "mf": -3,
    "mj": -3,
    "mh": -3,
    "ms": -3,
    "MS": -3,
    "MHZ": 6,
    "mhz": -3,
    "mohm": -3,
}
# Stricter than quantiphy's reader, which drops the comma of "6,000 V" and knows constants such as "k".
_QUANTITY = re.compile(r"([+-]?)\s*(\.?\d(?:[\d.,]|[ '_](?=\d))*)(?:[eE]([+-]?\d{1,3}))?(.*)", re.A | re.S)
_GROUPED = re.compile(r"([1-9]\d{0,2}([ '_.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"\s*(±|\+/?[-−])")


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


def parse_factor(given: object) -> float:
    """Read a multiplier. ``1.2``, ``"1.2x"``, ``"120%"`` and ``"+20%"`` are the same."""
    if not isinstance(given, str):
        return parse_quantity(given, "")
    if _EITHER_WAY.match(given):
        raise ValueError(f'{given!r} is a range; write one value, such as 1.2, "120%" or "+20%"')
    value = parse_quantity(_folded(given).strip("xX×*"), "")
    return float(f"{1 + value:.15g}") if is_percentage(given) and _folded(given)[0] in "+-" else value


def parse_spread(given: object) -> float:
    """Read how far something strays either way: ``0.05``, ``"5%"`` or ``"±5%"``."""
    if isinstance(given, str) and (sign := _EITHER_WAY.match(given)):
        given = given[sign.end() :]
    return parse_quantity(given, "")


def parse_turns(given: object) -> float:
    """Read a ratio, which may be written as its two terms: ``1.6``, ``"24:15"`` or ``"24/15"``."""
    terms = re.split("[:/]", _folded(given)) if isinstance(given, str) else []
    if len(terms) != 2:
        return parse_quantity(given, "")
    first, second = (parse_quantity(term, "") for term in terms)
    if min(first, second) <= 0:
        raise ValueError(f"both terms must be more than zero, not {given!r}")
    return first / second


def parse_of_rated(given: object, unit: str, rated: float) -> float:
    """Read a quantity, or a percentage of ``rated``. A sign on a power's percentage is its direction."""
    if not is_percentage(given):
        return parse_quantity(given, unit)
    if unit != "W":
        return float(f"{parse_factor(given) * rated:.12g}")
    part = parse_quantity(given, "")
    if _folded(str(given)).startswith("+"):
        raise ValueError(
            f'{given!r} is ambiguous; write "{100 * part:g}%" or "{100 + 100 * part:g}%", of the rated power'
        )
    return float(f"{part * rated:.12g}")


def is_percentage(given: object) -> bool:
    return isinstance(given, str) and _folded(given).endswith("%")


def format_quantity(value: float, unit: str = "", digits: int = 4) -> str:
    """Write a value with an SI prefix, in a form that :func:`parse_quantity` reads back."""
    if not unit or not (value == 0 or 1e-12 <= abs(value) < 1e12):
        return f"{value:.{digits}g} {unit}".strip()
    return str(Quantity(value, unit).render(prec=digits - 1))


def format_ceiling(value: float, unit: str) -> str:
    """Write an upper limit rounded down, so that a user who types it back is not refused again."""
    return format_quantity(float(Context(4, ROUND_DOWN).create_decimal(f"{value:.15g}")), unit)


def format_floor(value: float, unit: str) -> str:
    """Write a lower limit rounded up."""
    return format_quantity(float(Context(4, ROUND_UP).create_decimal(f"{value:.15g}")), unit)


def two_digits(value: float, *, up: bool) -> float:
    """The next value of two significant digits, upwards or downwards."""
    return float(Context(2, ROUND_UP if up else ROUND_DOWN).create_decimal(f"{value:.12g}"))


def _folded(given: str) -> str:
    # NFKC folds the micro sign into mu, the ohm sign into omega, and no-break spaces into spaces.
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", given)).replace("’", "'").strip()


def _parse_text(given: str, unit: str) -> float:
    match = _QUANTITY.fullmatch(_folded(given))
    if match is None or re.search(r"\d[⁰¹²³⁴-⁹]", given):
        raise ValueError(f"cannot read {given!r}; write {_example(unit)}")
    sign, digits, exponent, suffix = match.groups()
    shift = _exponent_of("".join(suffix.split()), unit, given)
    return float(f"{sign}{_plain_digits(digits, given)}e{int(exponent or 0) + shift}")


def _plain_digits(digits: str, given: str) -> str:
    """With a point for decimals, and no groups of thousands. A lone point is always the decimal mark."""
    if re.fullmatch(r"\d*(\.\d*)?", digits):
        return digits
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        as_thousands, as_decimals = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f"{given!r} is ambiguous; write its number as {as_thousands} or {as_decimals}")
    if re.fullmatch(r"\d+,\d+", digits):
        return digits.replace(",", ".")
    if grouped := _GROUPED.fullmatch(digits):
        return f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    raise ValueError(f"cannot read {given!r}; use a point for decimals and no thousands separator")


def _exponent_of(suffix: str, unit: str, given: str) -> int:
    if not suffix or (suffix, unit) == ("%", ""):
        return -2 * len(suffix)
    # The unit may be left out after a prefix, as in a netlist.
    for name in (unit.lower(), *_NAMES.get(unit, ()), "") if unit else ():
        prefix = suffix[: len(suffix) - len(name)]
        if suffix[len(prefix) :].lower() != name:
            continue
        if prefix in ("m", "M"):
            return _milli_or_mega(suffix, unit, given)
        if prefix.lower() in _PREFIXES and prefix != "μ".upper():  # that one looks like an M
            return _PREFIXES[prefix.lower()]
    garbled = "" if re.fullmatch("[ -~μΩ]*", suffix) else ". If you typed µ or Ω, save the file as UTF-8"
    raise ValueError(f"{given!r} has the wrong unit; write {_example(unit)}{garbled}")


def _milli_or_mega(suffix: str, unit: str, given: str) -> int:
    """The prefix's case counts if the rest shows that case was attended to."""
    if suffix[1:] in (unit, "Ω") or not (suffix.islower() or suffix.isupper()):
        return _SYMBOLS[suffix[0]]
    caseless = f"m{unit}".lower() if suffix.islower() else f"M{unit}".upper()
    if suffix[1:] and caseless in _CASELESS_M:
        return _CASELESS_M[caseless]
    raise ValueError(f"{given!r} is ambiguous; write m{unit} for milli, or M{unit} for mega")


def _example(unit: str) -> str:
    return f'a number in {unit}, or a string such as "2.5 {unit}"' if unit else "a plain number"
