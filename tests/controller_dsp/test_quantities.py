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
@given(st.integers(0, 999), st.sampled_from([",", " ", "'", "\u00a0", "\u202f"]), st.integers(0, 999))
def test_digits_with_a_separator_are_ambiguous(before, separator, after):
    with pytest.raises(ValueError, match="ambiguous"):
        parse_quantity(f"{before}{separator}{after:03} V", "V")


@seeded
@given(st.text() | st.text("0123456789.,eE+-_ kmuV%²½∞naif") | st.floats() | st.integers(-(10**400), 10**400))
def test_any_input_gives_a_finite_number_or_a_value_error(anything):
    try:
        value = parse_quantity(anything, "V")
    except ValueError as error:
        assert "write" in str(error) or "use" in str(error) or "expected" in str(error)
    else:
        assert math.isfinite(value)


@pytest.mark.parametrize("given", ["nan", "inf V", "1e999 V", math.inf, True, "k", "", "10³ V", "6k8 V", [6]])
def test_what_is_not_a_finite_quantity_is_refused(given):
    with pytest.raises(ValueError):
        parse_quantity(given, "V")


def test_a_ratio_may_be_a_percentage():
    assert parse_quantity("12.5 %", "") == 0.125
