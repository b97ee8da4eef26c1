"""The Gauss-Jackson (summed Cowell) method for x'' = a(v, x, x').

It needs one evaluation of the right-hand side per step, where a Runge-Kutta method of its order needs
a dozen. With scaled accelerations F = h² x'' and their running sums U (of F) and X (of U), the position and h x' are
X and U plus a fixed combination of the last `HISTORY_LENGTH` accelerations. The corrector is solved by one Newton
iteration; the predictor alone is unstable at these step sizes once the torque depends on x'.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..records import Real
from . import cofactors
from .derivatives import jacobian

HISTORY_LENGTH = 10  # accelerations remembered, and steps per block; the method has order 11
LEAD = HISTORY_LENGTH // 2  # the history reaches this many steps past the state, which centres every formula
# For the first backward difference that the corrector leaves out. The exact coefficients, which a test derives, are
# 0.00164 and 0.00592. The error estimate is calibrated with these, and its other factors make up the difference.
POSITION_ERROR, RATE_ERROR = 0.0014, 0.0059

Balance = Callable[[Sequence[Array], Sequence[Array]], tuple[Sequence[Array], Real]]
"""A function from the coordinates and their rates to (torques, inertia), at one time."""


class History(NamedTuple):
    """The sums X and U, and the scaled accelerations, oldest first. Each array has a row for each coordinate."""

    second_sum: Array
    first_sum: Array
    accelerations: tuple[Array, ...]


class Weights(NamedTuple):
    """Coefficients of X, U and the accelerations."""

    second_sum: float
    first_sum: float
    accelerations: tuple[float, ...]

    def apply(self, history: History) -> Array:
        """Combine the history with these weights. The small terms come first, for the least rounding."""
        return total(self._terms(history))

    def apply_quickly(self, history: History) -> Array:
        """Combine the history in the quickest order, for a prediction, whose rounding does not last.

        It starts from the sum that needs no product, and ends with the acceleration that is ready last.
        """
        terms = self._terms(history)
        return total([*terms[HISTORY_LENGTH:][::-1], *terms[:HISTORY_LENGTH]])

    def _terms(self, history: History) -> list[Array]:
        terms = zip(
            (*self.accelerations, self.first_sum, self.second_sum),
            (*history.accelerations, history.first_sum, history.second_sum),
            strict=True,
        )
        return [value if weight == 1 else weight * value for weight, value in terms if weight]


def total(terms: Sequence[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


def _product(first: Sequence[Fraction], second: Sequence[Fraction]) -> list[Fraction]:
    return [sum((first[i] * second[n - i] for i in range(n + 1)), Fraction()) for n in range(HISTORY_LENGTH + 2)]


@functools.cache
def weights(derivative: int, ahead: int) -> Weights:
    """Derive the weights for h^derivative times that derivative of x, `ahead` steps after the newest acceleration.

    In backward differences ∇, hD = −log(1 − ∇) and a shift is (1 − ∇)^−ahead. The sums supply the
    powers 1/∇ (which is U) and 1/∇² (which is X + U).
    """
    inverse_log = [Fraction(1)]  # of −∇ / log(1 − ∇)
    for n in range(1, HISTORY_LENGTH + 2):
        inverse_log.append(-sum((inverse_log[i] / (n - i + 1) for i in range(n)), Fraction()))
    series = [Fraction(math.prod(range(ahead, ahead + n)), math.factorial(n)) for n in range(HISTORY_LENGTH + 2)]
    for _ in range(2 - derivative):
        series = _product(series, inverse_log)
    double, single, *differences = ([Fraction()] * derivative + series)[: HISTORY_LENGTH + 2]
    backs = range(HISTORY_LENGTH)
    accelerations = [sum(d * (-1) ** back * math.comb(n, back) for n, d in enumerate(differences)) for back in backs]
    return Weights(float(double), float(double + single), tuple(float(weight) for weight in reversed(accelerations)))


def _gain(derivative: int) -> float:
    """Return how strongly the corrected value responds to the newest acceleration."""
    corrector = weights(derivative, 0)
    return corrector.accelerations[-1] + corrector.first_sum


def start(x: Array, dx: Array, accelerations: Sequence[Array], h: Real) -> History:
    """Make the history whose state, `LEAD` steps before its newest one, is (x, dx)."""
    zero = jnp.zeros_like(x)
    first_sum = h * dx - weights(1, -LEAD).apply(History(zero, zero, tuple(accelerations)))
    second_sum = x - weights(0, -LEAD).apply(History(zero, first_sum, tuple(accelerations)))
    return History(second_sum, first_sum, tuple(accelerations))


def state(history: History, h: Real) -> tuple[Array, Array]:
    """Return x and x', `LEAD` steps before the newest acceleration."""
    return weights(0, -LEAD).apply(history), weights(1, -LEAD).apply(history) * (1 / h)


def _predict(derivative: int, base: History, fresh: Sequence[Array]) -> Array:
    """Predict one step past `fresh`, the accelerations found since `base`. The weights hold their sums."""
    plain, count = weights(derivative, 1), len(fresh)
    of_fresh = [plain.first_sum + plain.second_sum * (count - 1 - i) for i in range(count)]
    share = [0.0] * (HISTORY_LENGTH - count) + of_fresh
    folded = Weights(
        plain.second_sum,
        plain.first_sum + count * plain.second_sum,
        tuple(weight + extra for weight, extra in zip(plain.accelerations, share, strict=True)),
    )
    return folded.apply_quickly(base._replace(accelerations=(*base.accelerations[count:], *fresh)))


def _moved_on(base: History, accelerations: Sequence[Array]) -> History:
    history = base._replace(accelerations=tuple(accelerations))
    second_sum = Weights(1, HISTORY_LENGTH, tuple(range(HISTORY_LENGTH - 1, -1, -1))).apply(history)
    return History(second_sum, Weights(0, 1, (1,) * HISTORY_LENGTH).apply(history), history.accelerations)


class StepBlock(NamedTuple):
    """The results of `HISTORY_LENGTH` steps. A difference is an acceleration less its extrapolation."""

    history: History
    tangent: History | None
    positions: list[Array]
    rates: list[Array]
    differences: list[Array]
    tangent_differences: list[Array]


class _Corrector:
    """One Newton iteration for the newest acceleration. The variational equation reuses its linearisation."""

    def __init__(self, balance: Balance, x: Array, rate: Array, h: Real) -> None:
        self.h = h
        self.torques, self.inertia = balance(list(x), list(rate))
        count = len(x)
        self.slopes = jacobian(lambda both: balance(both[:count], both[count:])[0], [*x, *rate])
        matrix = [
            [
                (self.inertia if i == j else 0.0) - by_rate * (h * _gain(1)) - by_q * (h * h * _gain(0))
                for j, (by_q, by_rate) in enumerate(zip(row[:count], row[count:], strict=True))
            ]
            for i, row in enumerate(self.slopes)
        ]
        self.adjugate, determinant = cofactors.adjugate(matrix)
        self.inverse = 1 / determinant

    def correction(self, torques: Sequence[Array], guess: Array) -> Array:
        pairs = zip(torques, guess, strict=True)
        residual = [torque * (self.h * self.h) - self.inertia * part for torque, part in pairs]
        return jnp.stack([cofactors.dot(row, residual) * self.inverse for row in self.adjugate])


def advance(balances: Sequence[Balance], history: History, tangent: History | None, h: Real) -> StepBlock:
    """Take one step for each of the `HISTORY_LENGTH` times, with the variational equation if there is a tangent."""
    block = StepBlock(history, tangent, [], [], [], [])
    accelerations: list[Array] = []
    tangent_accelerations: list[Array] = []
    for balance in balances:
        x, scaled_rate, guess = (_predict(derivative, history, accelerations) for derivative in range(3))
        block.positions.append(x)
        block.rates.append(scaled_rate * (1 / h))
        corrector = _Corrector(balance, x, block.rates[-1], h)
        block.differences.append(corrector.correction(corrector.torques, guess))
        accelerations.append(guess + block.differences[-1])
        if tangent is not None:
            dx, scaled_rate, guess = (_predict(derivative, tangent, tangent_accelerations) for derivative in range(3))
            variation = [*dx, *(scaled_rate * (1 / h))]
            torques = [cofactors.dot(row, variation) for row in corrector.slopes]
            block.tangent_differences.append(corrector.correction(torques, guess))
            tangent_accelerations.append(guess + block.tangent_differences[-1])
    moved_tangent = None if tangent is None else _moved_on(tangent, tangent_accelerations)
    return block._replace(history=_moved_on(history, accelerations), tangent=moved_tangent)
