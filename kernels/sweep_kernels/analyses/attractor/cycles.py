"""Periodic motions. A near return only proposes a period; Newton's method must then find a stable cycle close by."""

from typing import NamedTuple

import numpy as np

from ...physics.models.satellite import Satellite
from ...records import merged, take
from ...status import Status
from .kernels import Arrival
from .stroboscope import Points, Stroboscope
from .verdicts import PERIODIC, REST, SETTLED, Verdicts, centre_of, embedded

NEAR = 4 * SETTLED  # a return within this is worth Newton's method: near a flip, the residual is twice the distance
PROPOSALS = 3  # for a cell at a time. Just past a flip, the first is the unstable cycle of half the period
# At a bifurcation Newton's method only gains a factor of 1/2 or 2/3 a step. Elsewhere it gains far more than this.
QUADRATIC = 0.1
DISTINCT = 10  # times their error: two points further apart are not one, and a smaller swing is rest
MULTIPLIER_DRIFT = 0.5  # of the margin of stability, between the motion and the cycle: the map is then near linear


class _Lap(NamedTuple):
    """So many periods from a point, and Newton's step from there."""

    path: Arrival  # with a leading axis of periods
    correction: np.ndarray
    multiplier: np.ndarray  # the largest modulus; infinite if the integration failed
    noise: np.ndarray  # what the integration's error does to the cycle's place

    @property
    def distance(self) -> np.ndarray:
        return np.abs(self.correction).max(axis=0)


def _lap(scope: Stroboscope, start: Points, period: int) -> _Lap:
    rows, count = start.state.shape
    points = take(start, np.tile(np.arange(count), rows))  # a copy of each cell for each column of the monodromy
    tangent, lengths, arrivals = np.repeat(np.eye(rows), count, axis=1), np.ones(rows * count), []
    for _ in range(period):
        points, arrival = scope.step(points, tangent)
        length = np.linalg.norm(arrival.tangent, axis=0)
        tangent, lengths = np.where(length > 0, arrival.tangent / length, tangent), lengths * length
        arrivals.append(take(arrival, np.arange(count)))
    path = Arrival(*map(np.stack, zip(*arrivals, strict=True)))
    end, signs = scope.images(start.cells, path.state[-1], start.state[0])
    monodromy = (signs[:, None] * (tangent * lengths).reshape(rows, rows, count)).transpose(2, 0, 1)
    sound = (path.status == Status.ok).all(axis=0) & np.isfinite(monodromy).all(axis=(1, 2))
    monodromy[~sound] = 0
    multiplier = np.where(sound, np.abs(np.linalg.eigvals(monodromy)).max(axis=1), np.inf)
    monodromy[multiplier > 1 - 1e-12] = 0  # such a cycle is refused anyway, and its matrix may be singular
    inverse = np.linalg.inv(np.eye(rows) - monodromy)
    error = path.error.sum(axis=0) * np.maximum(scope.forcing.period[start.cells] / (2 * np.pi), 1)
    error += 1e-15 * (1 + start.v) * np.abs(start.state[1])  # the anomaly's own rounding
    correction = np.where(multiplier < 1, np.einsum("cij,jc->ic", inverse, end - start.state), 0)
    return _Lap(path, correction, multiplier, error * np.abs(inverse).sum(axis=2).max(axis=1))


def _amplitude(scope: Stroboscope, start: Points, path: Arrival, span: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """At ν, of the pitch less its steady rotation. A cycle has nothing at a frequency that is no harmonic of it."""
    nu = scope.chunk.values["nu"][start.cells]
    harmonic = nu * span / (2 * np.pi)
    of_the_rotation = -1j * rate * span / nu * np.exp(1j * nu * start.v)
    fourier = np.abs(path.cosine.sum(axis=0) + 1j * path.sine.sum(axis=0) - of_the_rotation) / span
    present = (np.abs(harmonic - np.round(harmonic)) < 1e-9) & (nu != 0)
    return np.where(present, (4 if isinstance(scope.chunk.problem.model, Satellite) else 2) * fourier, 0)


def _confirm(scope: Stroboscope, start: Points, period: int, scale: np.ndarray, verdicts: Verdicts) -> None:
    cells, first = start.cells, _lap(scope, start, period)
    origin = start.state + first.correction
    last = second = _lap(scope, start._replace(state=origin), period)
    if (rough := second.distance > DISTINCT * second.noise).any():
        origin = origin + np.where(rough, second.correction, 0)
        last = merged(second, rough, _lap(scope, take(start._replace(state=origin), rough), period))
    path, span, wrap = last.path, period * scope.forcing.period[cells], scope.forcing.wrap[cells]
    error, margin = last.distance + last.noise, 1 - last.multiplier
    multiplier_error = scope.accuracy.tangent_tolerance * np.maximum(span / (2 * np.pi), 1)
    found = (first.distance <= SETTLED * scale) & (error <= SETTLED * scale)
    found &= second.distance <= QUADRATIC * first.distance + second.noise
    found &= margin > DISTINCT * multiplier_error
    found &= np.abs(first.multiplier - last.multiplier) <= MULTIPLIER_DRIFT * margin
    for divisor in (each for each in range(1, period) if period % each == 0):
        found &= scope.distance(cells, path.state[divisor - 1], origin) > DISTINCT * error

    swing = path.high.max(axis=0) - path.low.min(axis=0)
    at_rest = np.maximum(swing, path.roll_range.max(axis=0)) <= DISTINCT * error
    found &= at_rest | ~scope.forcing.autonomous[cells]
    turns = np.round((path.state[-1, 0] - origin[0]) / wrap)
    rate = np.where(turns != 0, turns * wrap / span, 0)
    exponent = np.log(last.multiplier) / span
    # Back along the linear decay, to where the distance was `SETTLED`. Noise can only make this later.
    early = np.log(SETTLED * scale / np.maximum(first.distance, error)) / -exponent
    results = {
        "kind": np.where(at_rest, REST, PERIODIC),
        "period": np.where(at_rest, np.nan, period),
        "settling_orbits": np.maximum(start.v - early, 0) / (2 * np.pi),
        "rotation_number": rate,
        "amplitude": np.where(at_rest, 0, _amplitude(scope, start, path, span, rate)),
        "psi_range": np.where(turns != 0, np.nan, np.where(at_rest, 0, swing)),
        "lyapunov": exponent,
        # Where two multipliers meet, they move as the root of the matrix's error.
        "lyapunov_error": np.sqrt(multiplier_error) / span,
        "error_estimate": error,
    }
    verdicts.close(cells[found], **take(results, found))
    section = scope.wrapped(cells, path.state)
    doubt = np.broadcast_to(error + 1e-3 * SETTLED * scale, origin.shape)
    centre, doubt = centre_of(embedded(section, wrap).mean(axis=0), doubt, wrap)
    verdicts.note_centre(cells[found], centre[:, found], doubt[:, found])
    verdicts.note_section(cells[found], section[..., found])


def close_cycles(scope: Stroboscope, start: Points, scales: np.ndarray, verdicts: Verdicts) -> None:
    """Give a verdict to each cell that lies on a stable cycle or at a stable rest. `scales` is for the whole chunk."""
    points, proposals = start, np.zeros(len(start.cells), int)
    for period in range(1, scope.chunk.problem.options["max_period"] + 1):
        if not start.cells.size:
            return
        points, arrival = scope.step(points)
        scale, sound = scales[start.cells], arrival.status == Status.ok
        returned = sound & (scope.distance(start.cells, points.state, start.state) <= NEAR * scale)
        if returned.any():
            _confirm(scope, take(start, returned), period, scale[returned], verdicts)
        proposals = proposals + returned
        left = sound & verdicts.is_open[start.cells] & (proposals < PROPOSALS) & ~scope.forcing.autonomous[start.cells]
        start, points, proposals = take(start, left), take(points, left), proposals[left]
