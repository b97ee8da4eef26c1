"""Values written with their errors."""

import re
from decimal import Decimal
from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.results import digits


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0351234, 0.0012, "0.0351 ± 0.0012"),
        (0.0351234, 0.001201, "0.0351 ± 0.0013"),
        (1.23456, 0.0999, "1.23 ± 0.10"),
        (-1e-9, 0.013, "0.000 ± 0.013"),
        (0, 3e-12, "(0.0 ± 3.0)e-12"),
        (12345.6, 230, "12350 ± 230"),
        (1.593633101, 2.1e-8, "1.593633101 ± 2.1e-08"),
        (-2.80902e-6, 3.5e-9, "(-2.8090 ± 0.0035)e-06"),
        (1.5936331012345, 1e-15, "1.59363310123 (error < 1e-11)"),
        (0.123456789, 0, "0.123457"),
        (0.123456789, nan, "0.123457"),
        (0.123456789, inf, "0.123 (error unbounded)"),
        (inf, 1, "infinite"),
        (-0.0, 0, "0"),
    ],
)
def test_examples(value, error, text):
    assert digits.with_error(value, error) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_the_error_is_never_understated_and_covers_the_rounding(value, error):
    text = digits.with_error(value, error)
    if scaled := re.fullmatch(r"\((\S+) ± (\S+)\)(e\S+)", text):
        shown, margin = (Decimal(part + scaled[3]) for part in scaled.groups()[:2])
    else:
        shown, margin = map(Decimal, re.split(r" ± | \(error < ", text.removesuffix(")")))
    assert float(margin) >= error * (1 - 1e-9) and abs(shown - Decimal(value)) <= margin / 2
    assert "±" not in text or float(margin) <= 1.1001 * error


def test_the_ends_of_a_range_differ():
    assert digits.span(0.12345, 2) == "0.1235 to 2"
    assert digits.span(1.00001, 1.00002) == "1.00001 to 1.00002"
    assert digits.span(1, 1 + 1e-13) == "1"
