"""Equal steps along an orbit on which some forces turn on and off, as sunlight does at the shadow's edges.

The edges depend on the anomaly alone. So a displaced motion meets them at the same time, and needs no correction there.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..numerics import equal_steps, split_steps
from ..numerics.dopri8 import Acceleration, State
from ..numerics.trig import TAU
from ..physics.models.base import Model
from ..physics.models.satellite import Satellite
from ..records import Numbers, Values

Gates = dict[str, Numbers] | None  # as `OrbitPhase` holds them


class Arcs:
    """Where each such force is on, for the given parameters."""

    def __init__(self, model: Model, p: Values) -> None:
        self._arcs = model.arcs(p) if isinstance(model, Satellite) else {}

    def _gates(self, v: Array) -> Gates:
        def is_on(on: Array, off: Array) -> Array:
            return v - TAU * jnp.floor((v - on) / TAU) <= off

        return {name: jnp.where(is_on(*arc), 1.0, 0.0) for name, arc in self._arcs.items()}

    def integrate(
        self,
        acceleration: Callable[[Gates, Array, State], Numbers],
        span: tuple[Numbers, Numbers],
        steps: Numbers,
        start: State,
        unroll: bool,
        time_unit: Numbers = 1.0,
    ) -> equal_steps.Integrated:
        """The anomaly is the time multiplied by `time_unit`."""
        if not self._arcs:
            return equal_steps.integrate(functools.partial(acceleration, None), *span, steps, start, unroll)

        def about(time: Array) -> Acceleration:
            return functools.partial(acceleration, self._gates(time * time_unit))

        cells = jnp.zeros(start.q[0].shape[-1:])
        edges = [cells + edge / time_unit for arc in self._arcs.values() for edge in arc]
        return split_steps.integrate(about, *span, steps, start, edges, TAU / time_unit, unroll)
