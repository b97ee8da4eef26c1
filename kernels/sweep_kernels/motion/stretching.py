"""How the motion stretches a small displacement, and what that does to the errors of the state and the exponent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.trig import TAU
from ..records import Real
from .measures import error_decay, larger, smaller

LOST = 0.1  # an error past this no longer grows as the variational equation says
ELSEWHERE = 0.2  # of the rates seen: how far the exponent of a lost motion is taken to be in doubt
_CEILING = 1e30  # keeps float32 finite


class Stretching(NamedTuple):
    """The account of a tangent's growth, in float32. An error of 1 an orbit has by now become `carried` + `sheared`."""

    carried: Array  # stretched as the tangent is
    sheared: Array  # turned into an error of phase, which a single tangent need not show
    recent: Array  # the greatest sum of the two in the last orbit or so
    greatest: Array
    rate: Array  # of stretching, averaged over an eighth of the run
    greatest_rate: Array
    rise: Array  # e-foldings since the window's lowest point so far
    fall: Array  # and since its highest
    greatest_rise: Array
    greatest_fall: Array

    @classmethod
    def none(cls, like: Array) -> "Stretching":
        return cls(*[jnp.zeros_like(like, jnp.float32)] * len(cls._fields))

    def after(self, growth: Array, span: Array, nonlinearity: Real, run: Real, in_window: Array) -> "Stretching":
        """Add a `span` over which the tangent has grown by `growth`. `nonlinearity` is the amplitude's square."""
        growth, span, nonlinearity, run = (jnp.float32(value) for value in (growth, span, nonlinearity, run))
        folds = jnp.log(growth)
        carried = smaller((self.carried + span * (1 / TAU)) * growth, _CEILING)
        sheared = smaller(self.sheared * growth + smaller(nonlinearity, 1) * span * carried, _CEILING)
        rate = self.rate + (folds - self.rate * span) * (1 / (span + run / 8))
        counted = jnp.where(in_window, folds, 0)
        rise, fall = larger(self.rise + counted, 0), larger(self.fall - counted, 0)
        return Stretching(
            carried=carried,
            sheared=sheared,
            recent=larger(carried + sheared, self.recent * error_decay(span)),
            greatest=larger(carried + sheared, self.greatest),
            rate=rate,
            greatest_rate=larger(rate, self.greatest_rate),
            rise=rise,
            fall=fall,
            greatest_rise=larger(rise, self.greatest_rise),
            greatest_fall=larger(fall, self.greatest_fall),
        )

    def outputs(
        self, folds: Array, stops: Array, error: Array, tangent_error: Array, moves: Array, size: Real, time: Real
    ) -> dict[str, Array]:
        """Return the exponents and the errors that follow from them, by their names in the store.

        Args:
            folds: The e-foldings before the window, and in each of its halves.
            stops: The start, and the end of each of those segments.
            error, tangent_error: The errors per orbit.
            moves: Whether the motion ever leaves an exact zero. If not, it makes no error to be magnified.
            size, time: The scales of the motion and of its time.
        """
        run, span = stops[3] - stops[0], stops[3] - stops[1]
        exponent, ripple = (folds[1] + folds[2]) / span, jnp.minimum(self.greatest_rise, self.greatest_fall)
        worst = jnp.where(moves, error / size * self.greatest, 0)
        # Growth in proportion to time, as in any regular motion without friction, looks like this many e-foldings.
        shear = jnp.log((time + run) / (time + run - span))
        finite_window = (shear + ripple + abs(folds[2] - folds[1])) / span
        other_fate = jnp.minimum(worst / LOST, 1) * ELSEWHERE * (self.greatest_rate + jnp.maximum(-exponent, 0))
        return {
            "lyapunov": exponent,
            "lyapunov_whole": folds.sum(axis=0) / run,
            "lyapunov_change": (folds[2] - folds[1]) / (span / 2),
            "lyapunov_ripple": ripple,
            "lyapunov_error": finite_window + tangent_error / TAU + other_fate,
            "final_error": jnp.where(worst > LOST, jnp.inf, error * jnp.where(moves, jnp.maximum(self.recent, 1), 1)),
        }
