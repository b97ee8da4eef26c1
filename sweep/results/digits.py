"""Writing a number with as many digits as its error allows."""

import math
from decimal import ROUND_CEILING, Decimal

USUAL_DIGITS = 6  # of a value whose error is not known
ROUGH_DIGITS, MOST_DIGITS = 3, 12
_PLAIN_EXPONENTS = range(-4, 6)  # outside these, a number is written with a power of ten


def plain(value: float, digits: int = USUAL_DIGITS) -> str:
    return f"{value + 0.0:.{digits}g}" if not math.isinf(value) else "infinite" if value > 0 else "minus infinity"


def _rounded_up(error: float) -> Decimal:
    """Round up to two digits, so that an error is never understated."""
    exact = Decimal(f"{error:.9e}")  # or the last bit of 0.0012 would make it 0.0013
    for _ in range(2):  # rounding 0.0999 gains a digit
        exact = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING)
    return exact


def error_text(error: float) -> str:
    return plain(float(_rounded_up(error)) if 0 < error < math.inf else error, 2)


def with_error(value: float, error: float, unit: str = "") -> str:
    """Write value ± error, both to the place of the error's second digit.

    An error of zero or NaN is no estimate, so the value then stands alone.
    """
    unit = f" {unit}" if unit else ""
    if not math.isfinite(value) or not error > 0:
        return plain(value) + unit
    if math.isinf(error):
        return f"{plain(value, ROUGH_DIGITS)}{unit} (error unbounded)"
    margin, exact = _rounded_up(error), Decimal(value)
    place = margin.adjusted() - 1
    if value and place <= exact.adjusted() - MOST_DIGITS:
        bound = max(margin.adjusted() + 1, exact.adjusted() - MOST_DIGITS + 1)  # it must cover the rounding too
        return f"{plain(value, MOST_DIGITS)}{unit} (error < {10.0**bound:.0e})"
    shown = exact.quantize(margin) + 0  # without the sign of a zero
    exponent = max(abs(shown), margin).adjusted()
    if exponent in _PLAIN_EXPONENTS:
        return f"{shown:f} ± {format(margin, 'f') if margin.adjusted() >= -5 else f'{float(margin):.1e}'}{unit}"
    return f"({shown.scaleb(-exponent):f} ± {margin.scaleb(-exponent):f})e{exponent:+03d}{unit}"


def span(low: float, high: float) -> str:
    """Write a range with four digits, or with more if its ends would look alike."""
    for digits in range(4, 10):
        if plain(low, digits) != plain(high, digits):
            return f"{plain(low, digits)} to {plain(high, digits)}"
    return plain(low)
