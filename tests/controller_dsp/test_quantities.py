import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_dsp.quantities import format_quantity, parse_quantity

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

PREFIXES = {"p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
SPELLINGS = [(unit, unit) for unit in ("V", "A", "W", "F", "H", "Hz", "s", "A/V", "rad/s")]
SPELLINGS += [("ohm", spelling) for spelling in ("ohm", "Ohm", "\u03a9", "\u2126")]
UNITS = sorted({unit for unit, _ in SPELLINGS})
numbers = st.decimals(min_value=-9999, max_value=9999, places=4)
prefixes = st.sampled_from(sorted(PREFIXES))


@seeded
@given(numbers, st.sampled_from(["", " ", "  ", "\u00a0", "\u202f"]), prefixes, st.sampled_from(SPELLINGS))
def test_every_spelling_gives_the_double_nearest_to_the_decimal(number, space, prefix, spelling):
    unit, written = spelling
    expected = float(number * Decimal(10) ** PREFIXES[prefix])
    assert parse_quantity(f"{number}{space}{prefix}{written}", unit) == expected


@seeded
@given(st.floats(1e-15, 1e15), st.sampled_from([*UNITS, ""]))
def test_a_formatted_value_reads_back(value, unit):
    assert parse_quantity(format_quantity(value, unit, digits=12), unit) == pytest.approx(
        value, rel=1e-11, abs=0
    )


@seeded
@given(numbers, prefixes, st.permutations(UNITS))
def test_another_unit_is_never_accepted(number, prefix, units):
    with pytest.raises(ValueError, match="wrong unit"):
        parse_quantity(f"{number} {prefix}{units[0]}", units[1])


@seeded
@given(st.integers(1, 999), st.integers(0, 999))
def test_a_comma_before_three_digits_is_ambiguous(before, after):
    with pytest.raises(ValueError, match=f"ambiguous.* {before}{after:03} or {before}.{after:03}"):
        parse_quantity(f"{before},{after:03} V", "V")


@pytest.mark.parametrize(
    ("given", "unit", "value"),
    [
        ("6kv", "V", 6e3),
        ("6 KV", "V", 6e3),
        ("6 k V", "V", 6e3),
        ("6 kVDC", "V", 6e3),
        ("6 kilovolts", "V", 6e3),
        ("6k", "V", 6e3),
        ("700 mv", "V", 0.7),
        ("124 uh", "H", 124e-6),
        ("124 UH", "H", 124e-6),
        ("10 mh", "H", 10e-3),
        ("30 msec", "s", 30e-3),
        ("30 MS", "s", 30e-3),
        ("2 seconds", "s", 2),
        ("100 MHZ", "Hz", 100e6),
        ("5 Mw", "W", 5e6),
        ("5 MW", "W", 5e6),
        ("5 mW", "W", 5e-3),
        ("2 MΩ", "ohm", 2e6),
        ("2 Mohm", "ohm", 2e6),
        ("2 mohms", "ohm", 2e-3),
        ("2 megohm", "ohm", 2e6),
        ("0,325 ohm", "ohm", 0.325),
        ("8,28 uH", "H", 8.28e-6),
        ("6\u202f000 V", "V", 6e3),
        ("6'000 V", "V", 6e3),
        ("1,500,000 W", "W", 1.5e6),
        ("1,500.5 V", "V", 1500.5),
        ("1.500,5 V", "V", 1500.5),
        ("1.500 V", "V", 1.5),
        ("– 5 kW", "W", -5e3),
    ],
)
def test_an_ordinary_spelling_is_read_as_meant(given, unit, value):
    assert parse_quantity(given, unit) == value


@pytest.mark.parametrize(("given", "unit"), [("5 mw", "W"), ("5 MOHM", "ohm"), ("5 m", "s"), ("5M", "ohm")])
def test_an_m_that_could_be_either_prefix_is_ambiguous(given, unit):
    with pytest.raises(ValueError, match=f"m{unit} for milli, or M{unit} for mega"):
        parse_quantity(given, unit)


@seeded
@given(st.text() | st.text("0123456789.,eE+-_ kmuV%²½∞naif") | st.floats() | st.integers(-(10**400), 10**400))
def test_any_input_gives_a_finite_number_or_a_value_error(anything):
    try:
        value = parse_quantity(anything, "V")
    except ValueError as error:
        assert "write" in str(error) or "use" in str(error) or "expected" in str(error)
    else:
        assert math.isfinite(value)


@pytest.mark.parametrize(
    "given", ["nan", "inf V", "1e999 V", math.inf, True, "k", "", "10³ V", "6k8 V", "6 8 V", "1.2.3", [6]]
)
def test_what_is_not_a_finite_quantity_is_refused(given):
    with pytest.raises(ValueError):
        parse_quantity(given, "V")


def test_a_ratio_may_be_a_percentage():
    assert parse_quantity("12.5 %", "") == 0.125
