"""Elementary functions from arithmetic and bit operations alone, so that they run on vectors and need no library.

Each is good to a few units in the last place over its whole range, and treats NaN, infinity and the sign
of zero as C does. Subnormal numbers count as zero, as in XLA.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ...numerics.polynomials import arctangent_series, cosine_series, economised, horner, sine_series
from ..graph import FLOAT64, INT32, INT64, Routine, Value, clamp, routine, where

_BITS = 1300  # of π: those of the largest exponent, and four doubles more
_FIRST_ROW = 13  # the table of remainders starts at 2^13, where the short reduction ends in float32
_SHORT_REDUCTION = {4: 2.0**_FIRST_ROW, 8: 2.0**30}  # by bytes of the type


def _odd_power_series(inverse: int, alternating: bool) -> Fraction:
    """Compute atan(1/inverse) if `alternating`, and else atanh(1/inverse), to `_BITS` bits."""
    power, total, order = (1 << _BITS) // inverse, 0, 1
    while power:
        total += power // order * (-1 if alternating and order % 4 == 3 else 1)
        power, order = power // inverse**2, order + 2
    return Fraction(total, 1 << _BITS)


_PI = 16 * _odd_power_series(5, True) - 4 * _odd_power_series(239, True)  # Machin's formula
_LOG_2 = 2 * _odd_power_series(3, False)


def _split(number: Fraction, dtype: np.dtype, count: int) -> list[float]:
    """Split a number into floats that add up to it, each as large as it can be."""
    parts: list[float] = []
    for _ in range(count):
        parts.append(float(dtype.type(float(number))))
        number -= Fraction(parts[-1])
    return parts


def _polynomial(series: Callable[[int], float], reach: float, square: Value) -> Value:
    """Evaluate a series in `square`, without its constant term and divided by `square`."""
    accuracy = float(np.finfo(square.dtype).eps) / 8
    return square.like(horner(economised(series, reach, accuracy)[1:], square))


def _fma(a: Value, b: Value | float, c: Value | float) -> Value:
    """Compute a b + c with one rounding."""
    return a.apply("fma", b, c)


def _bits(x: Value) -> Value:
    return x.viewed(INT64 if x.dtype == FLOAT64 else INT32)


def _with_sign(size: Value, sign: Value) -> Value:
    return size.apply("copysign", sign)


def is_nan(x: Value) -> Value:
    return x.apply("ne", x)


def _shifter(x: Value) -> float:
    """Return the number that, when added to x, rounds it to a whole number and leaves that in the lowest bits.

    Not every processor can convert a vector of floats to 64-bit integers.
    """
    return 1.5 * 2.0 ** np.finfo(x.dtype).nmant


def _power_of_two(whole: Value) -> Value:
    info = np.finfo(whole.dtype)
    return (_bits(whole + (_shifter(whole) + info.maxexp - 1)) << info.nmant).viewed(whole.dtype)


def _in_float64(function: Callable[..., Value]) -> Callable[..., Value]:
    @functools.wraps(function)
    def widened(*args: Value) -> Value:
        return function(*(arg.converted(FLOAT64) for arg in args)).converted(args[0].dtype)

    return widened


@functools.cache
def _long_reduction(dtype: np.dtype) -> Routine:
    """Make the routine that reduces a large angle, by Payne and Hanek's method.

    For x = m 2^e with whole m, only 2^e · 2/π modulo 4 matters, and a table has it.
    """
    rows = []
    for exponent in range(_FIRST_ROW, 1025):
        remainder = (2 / _PI * Fraction(2) ** (exponent - 52)) % 4
        leading = Fraction(round(remainder * 2**51), 2**51)
        rows.append([float(leading), *_split(remainder - leading, FLOAT64, 3)])

    def modulo_four(x: Value) -> Value:
        return x - 4 * (x * 0.25).apply("rint")

    def reduce(narrow: Value) -> list[Value]:
        x, graph = narrow.converted(FLOAT64), narrow.graph
        row = clamp(((_bits(x) >> 52) & 2047) - (1023 + _FIRST_ROW), 0, len(rows) - 1)
        table = graph.table(np.array(rows))
        first, second, third, fourth = (graph.load(table, 4 * row + column) for column in range(4))
        whole = _with_sign(((_bits(x) & (2**52 - 1)) | ((1023 + 52) << 52)).viewed(FLOAT64), x)
        high, middle = whole * first, whole * second
        exact = modulo_four(high) + modulo_four(_fma(whole, first, -high))
        quadrant = (exact + middle).apply("rint")
        fraction = (exact - quadrant) + middle + _fma(whole, second, -middle)
        fraction = _fma(whole, fourth, _fma(whole, third, fraction))
        rest = fraction * (math.pi / 2) + (x - x)  # NaN for infinity
        return [rest.converted(dtype), quadrant.converted(dtype) + _shifter(narrow)]

    return routine(reduce, dtype)


def sine_and_cosine(x: Value) -> tuple[Value, Value]:
    shifted = x * (2 / math.pi) + _shifter(x)
    rest = x
    for part in _split(_PI / 2, x.dtype, 3):
        rest = _fma(shifted - _shifter(x), -part, rest)
    large = abs(x) >= _SHORT_REDUCTION[x.dtype.itemsize]
    rest, shifted = x.graph.rarely(large, _long_reduction(x.dtype), [x], [rest, shifted])

    square = rest * rest
    sine = rest * (1 + square * _polynomial(sine_series, 0.79, square))
    cosine = 1 + square * _polynomial(cosine_series, 0.79, square)
    quadrant, sign_bit = _bits(shifted), 8 * x.dtype.itemsize - 1
    even = (quadrant & 1).equals(0)

    def signed(size: Value, quadrant: Value) -> Value:
        return (_bits(size) ^ ((quadrant << (sign_bit - 1)) & -(2**sign_bit))).viewed(x.dtype)

    sine = where(x.equals(0), x, sine)
    return signed(where(even, sine, cosine), quadrant), signed(where(even, cosine, sine), quadrant + 1)


def tan(x: Value) -> Value:
    sine, cosine = sine_and_cosine(x)
    return sine / cosine


def _small_expm1(x: Value) -> Value:
    """Compute exp(x) − 1 for |x| up to log(2)/2."""
    terms = 13 if x.dtype == FLOAT64 else 7
    return x + x * x * horner([1 / math.factorial(power) for power in range(2, terms + 1)], x)


def _exp_parts(x: Value, tail: Value | float = 0) -> tuple[Value, Value]:
    """Return (k, m), where exp(x + tail) = 2^k (1 + m)."""
    limit = 1.1 * math.log(np.finfo(x.dtype).max)
    x = clamp(x, -limit, limit)
    whole = (x * (1 / math.log(2))).apply("rint")
    high, low = _split(_LOG_2, x.dtype, 2)
    return whole, _small_expm1(_fma(whole, -high, x) + _fma(whole, -low, tail))


def _scaled(x: Value, exponent: Value) -> Value:
    """Compute x 2^exponent, in two steps so that it overflows and underflows as it should."""
    half = (exponent * 0.5).apply("floor")
    return x * _power_of_two(half) * _power_of_two(exponent - half)


def exp(x: Value, tail: Value | float = 0) -> Value:
    whole, excess = _exp_parts(x, tail)
    return _scaled(1 + excess, whole)


def exp2(x: Value) -> Value:
    limit = 1.1 * np.finfo(x.dtype).maxexp
    x = clamp(x, -limit, limit)
    whole = x.apply("rint")
    return _scaled(1 + _small_expm1((x - whole) * math.log(2)), whole)


def expm1(x: Value) -> Value:
    whole, excess = _exp_parts(x)
    scale = _power_of_two(clamp(whole, -60, 60))
    return where(whole > 60, exp(x), _with_sign(_fma(scale, excess, scale - 1), x))


def _atanh_series(power: int) -> float:
    return 1 / (2 * power + 1)


def _log_parts(x: Value) -> tuple[Value, Value, Value, Value]:
    """Return (k, f, s, t), where x = 2^k (1 + f) and log(1 + f) = 2 atanh s = 2 s (1 + t)."""
    digits = np.finfo(x.dtype).nmant
    offset = _bits(x) - _bits(x.like(math.sqrt(0.5)))
    excess = (_bits(x) - (offset & -(2**digits))).viewed(x.dtype) - 1
    ratio = excess / (2 + excess)
    square = ratio * ratio
    exponent = (offset >> digits).converted(INT32).converted(x.dtype)
    return exponent, excess, ratio, square * _polynomial(_atanh_series, 0.172, square)


def _log_limits(x: Value, usual: Value) -> Value:
    tiny = float(np.finfo(x.dtype).tiny)
    usual = where(x < tiny, where(x > -tiny, x.like(-math.inf), math.nan), usual)
    return where(x < math.inf, usual, x)


def log(x: Value) -> Value:
    exponent, excess, ratio, tail = _log_parts(x)
    high, low = _split(_LOG_2, x.dtype, 2)
    return _log_limits(x, _fma(exponent, high, excess - (ratio * (excess - 2 * tail) - exponent * low)))


def log1p(x: Value) -> Value:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return where(rounded.equals(1), x, log(rounded) + where(abs(lost) < 1, lost, 0))


def _precise_log(x: Value) -> tuple[Value, Value]:
    """Return the logarithm of a positive and finite x, as a float and the tail that its rounding lost."""
    exponent, excess, ratio, tail = _log_parts(x)
    remainder = _fma(-ratio, excess, excess - 2 * ratio)
    small = 2 * (remainder / (2 + excess) + ratio * tail)
    high, low = _split(_LOG_2, x.dtype, 2)
    octaves = exponent * high
    total = octaves + 2 * ratio
    small += ((octaves - total) + 2 * ratio) + _fma(exponent, low, _fma(exponent, high, -octaves))
    rounded = total + small
    return rounded, (total - rounded) + small


@_in_float64
def power(x: Value, y: Value) -> Value:
    size = abs(x)
    high, low = _precise_log(size)
    high = _log_limits(size, high)
    product = y * high
    tail = where(abs(product) < 1000, _fma(y, high, -product) + y * low, 0)
    result = where(size.equals(1) & ~is_nan(y), 1, exp(product, tail))
    whole = y.apply("rint").equals(y)
    odd = whole & ~(y * 0.5).apply("rint").equals(y * 0.5)
    result = where(odd, _with_sign(result, x), result)
    result = where((x < 0) & (size < math.inf) & ~whole, math.nan, result)
    return where(y.equals(0) | x.equals(1), 1, result)


def cbrt(x: Value) -> Value:
    size = abs(x)
    root = exp(log(size) * (1 / 3))
    polished = root + (size / (root * root) - root) * (1 / 3)
    return _with_sign(where(is_nan(polished), root, polished), x)


def logistic(x: Value) -> Value:
    return 1 / (1 + exp(-x))


def tanh(x: Value) -> Value:
    excess = expm1(2 * where(abs(x) > 20, 20, abs(x)))
    return _with_sign(excess / (excess + 2), x)


def _half_exp(size: Value) -> Value:
    """Compute exp(size)/2, which is finite a little further than exp(size)."""
    whole, excess = _exp_parts(size)
    return _scaled(1 + excess, whole - 1)


def sinh(x: Value) -> Value:
    excess = expm1(abs(x))
    return _with_sign(where(abs(x) > 20, _half_exp(abs(x)), 0.5 * (excess + excess / (excess + 1))), x)


def cosh(x: Value) -> Value:
    half = _half_exp(abs(x))
    return half + 0.25 / half


def asinh(x: Value) -> Value:
    size = abs(x)
    large = size > 1e9
    near = size + size * size / (1 + (1 + size * size).apply("sqrt"))
    return _with_sign(log1p(where(large, size - 1, near)) + where(large, x.like(math.log(2)), 0), x)


def acosh(x: Value) -> Value:
    excess = x - 1
    large = x > 1e9
    near = excess + (excess * (x + 1)).apply("sqrt")
    return where(x < 1, math.nan, log1p(where(large, excess, near)) + where(large, x.like(math.log(2)), 0))


def atanh(x: Value) -> Value:
    return _with_sign(0.5 * log1p(2 * abs(x) / (1 - abs(x))), x)


def atan2(y: Value, x: Value) -> Value:
    steep = abs(y) > abs(x)
    small, large = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    slope = where(small.equals(large), (large > 0).converted(x.dtype), small / large)  # also for 0/0 and ∞/∞
    upper = slope > math.tan(math.pi / 8)
    t = where(upper, (slope - 1) / (slope + 1), slope)
    angle = t + t * (t * t) * _polynomial(arctangent_series, math.tan(math.pi / 8), t * t)
    angle = where(upper, angle + math.pi / 4, angle)
    angle = where(steep, math.pi / 2 - angle, angle)
    return _with_sign(where(_bits(x) < 0, math.pi - angle, angle), y)


def atan(x: Value) -> Value:
    return atan2(x, x.like(1))


def asin(x: Value) -> Value:
    return atan2(x, ((1 - x) * (1 + x)).apply("sqrt"))


def acos(x: Value) -> Value:
    return atan2(((1 - x) * (1 + x)).apply("sqrt"), x)


@functools.cache
def _scaled_erfc_fit() -> tuple[float, ...]:
    """Fit a polynomial to (x + 4) exp(x²) erfc x, which is smooth in t = (x − 4)/(x + 4) all the way to infinity."""
    from scipy.special import erfcx

    def scaled(t: Any) -> Any:
        x = 4 * (1 + t) / (1 - t)
        return (x + 4) * erfcx(x)

    return tuple(np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(scaled, 24)).tolist())


@_in_float64
def erfc(x: Value) -> Value:
    size = where(abs(x) > 30, 30, abs(x))
    square = size * size
    inverse = 1 / (size + 4)
    tail = exp(-square, -_fma(size, size, -square)) * (inverse * horner(_scaled_erfc_fit(), (size - 4) * inverse))
    return where(x < 0, 2 - tail, tail)


def _erf_series(power: int) -> float:
    return (-1) ** power / (math.factorial(power) * (2 * power + 1))


@_in_float64
def erf(x: Value) -> Value:
    near = x * (2 / math.sqrt(math.pi)) * (1 + x * x * _polynomial(_erf_series, 1.0, x * x))
    return where(abs(x) < 1, near, _with_sign(1 - erfc(abs(x)), x))


def _remainder_step(size: Value, divisor: Value) -> Value:
    """Compute a remainder, which is exact while the quotient is below 2^50."""
    rest = _fma(-(size / divisor).apply("trunc"), divisor, size)
    return where(rest < 0, rest + divisor, rest)


@functools.cache
def _long_division() -> Routine:
    def divide(size: Value, divisor: Value) -> list[Value]:
        def unfinished(rest: Value) -> Value:
            return (rest >= divisor) & (rest < math.inf) & (divisor >= float(np.finfo(FLOAT64).tiny))

        def turn(carried: list[Value]) -> tuple[list[Value], Value]:
            octaves = clamp((_bits(carried[0]) >> 52) - (_bits(divisor) >> 52) - 48, 0, 2047)
            rest = _remainder_step(carried[0], (_bits(divisor) + (octaves << 52)).viewed(FLOAT64))
            return [rest], unfinished(rest)

        return size.graph.loop([size], unfinished(size), turn)

    return routine(divide, FLOAT64, FLOAT64)


@_in_float64
def fmod(x: Value, y: Value) -> Value:
    """Compute the exact remainder, with the sign of x."""
    size, divisor = abs(x), abs(y)
    usual = where(size < divisor, size, _remainder_step(size, divisor))
    (rest,) = x.graph.rarely(size * 2.0**-50 > divisor, _long_division(), [size, divisor], [usual])
    return where((size < math.inf) & (divisor >= float(np.finfo(FLOAT64).tiny)), _with_sign(rest, x), math.nan)


def nextafter(x: Value, toward: Value) -> Value:
    away_from_zero = (toward > x).equals(_bits(x) >= 0)
    moved = (_bits(x) + where(away_from_zero, _bits(x).like(1), -1)).viewed(x.dtype)
    least = _with_sign(_bits(x).like(1).viewed(x.dtype), toward)
    moved = where(x.equals(toward), toward, where(x.equals(0), least, moved))
    return where(is_nan(x) | is_nan(toward), math.nan, moved)
