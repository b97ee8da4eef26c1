"""The values of a range axis, which are the floats that a person gets by typing its decimals, so .sel finds them."""

import math
from fractions import Fraction
from typing import Literal, NotRequired, TypedDict

import numpy as np

TYPED_DIGITS = 11


class Span(TypedDict):
    """A range, as a store records it. The range of a sample has no `num`."""

    start: float
    stop: float
    num: NotRequired[int]
    spacing: Literal["linear", "log"]


def tidied(values: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """Replace each value that is within `noise` of a short decimal by that decimal."""
    tidy = np.array(values, float)
    with np.errstate(all="ignore"):  # zero has no logarithm
        last_place = 10 ** (np.floor(np.log10(np.abs(tidy))) + 1 - TYPED_DIGITS)
        near = np.abs(tidy - np.round(tidy / last_place) * last_place) <= noise
    # Where the noise is coarser than the last place, as beside zero, the noise decides where to round.
    places = -np.ceil(np.log10(np.maximum(last_place, 2 * noise)[near]) - 1e-9)
    tidy[near] = [round(value, int(place)) for value, place in zip(tidy[near].tolist(), places, strict=True)]
    return tidy + 0.0  # no negative zero


def as_typed(number: float) -> float:
    """Remove the rounding error from a short decimal, so that 3 * 0.1 becomes 0.3."""
    return float(tidied(np.array([number]), 4 * math.ulp(number))[0])


def linear(start: float, stop: float, num: int) -> np.ndarray:
    """Space values evenly, by exact arithmetic on the decimals of the ends, so that each is rounded only once."""
    if num == 1:
        return np.array([start])
    first, last = (Fraction(repr(as_typed(end))) for end in (start, stop))
    step = (last - first) / (num - 1)
    denominator = math.lcm(first.denominator, step.denominator)
    origin, stride = int(first * denominator), int(step * denominator)
    if max(denominator, abs(origin) + abs(stride) * num) < 2**53:  # floats hold these integers exactly
        axis = (origin + stride * np.arange(num)) / denominator
    else:
        axis = np.fromiter(((origin + stride * i) / denominator for i in range(num)), float, num)
    axis[0], axis[-1] = start, stop
    return axis


def logarithmic(start: float, stop: float, num: int) -> np.ndarray:
    axis = np.geomspace(start, stop, num)
    axis[1:-1] = tidied(axis[1:-1], 1e-13 * np.abs(axis[1:-1]))
    return axis
