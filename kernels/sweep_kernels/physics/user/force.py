"""A user's own force G = function(v, u, u', **parameters)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...declarations import Parameter
from ...deferred import Array, jax, jnp
from ...records import Real, Values
from ..forces.base import Cable, Force, Load
from ..orbit import OrbitPhase
from .survey import UsersTrace

if TYPE_CHECKING:
    from .traced import TracedFunction

HIGHEST_HARMONIC = 64  # of the orbit, that it may hold at all; a run checks that
STRONG_HARMONIC = 8  # steps that suit this one see a pulse with so many


@dataclass(frozen=True)
class UserForce(Force):
    """A traced function as a force. Two are equal when their traced computations and their defaults are."""

    # No scenario gives this. It is 1, except along the path on which `floquet` brings the force in.
    strength = Parameter("__share", 1, "share of your own force")
    has_bounds = False

    traced: UsersTrace  # the same computation, as a function of scalars
    function: TracedFunction
    own: tuple[Parameter, ...]  # its other arguments are the model's parameters
    jumps_in_rate: bool  # a libration may keep clear of a jump in the pitch, as of arctan(u[1] / u[0]), but not of this

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.own

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.strength.name, *self.traced.names

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        def one(v: Array, direction: Array, rate: Array, values: Values) -> Array:
            return jnp.asarray(self.function(v, direction, rate, **values), jnp.float64)

        given = phase.v, *cable.direction, *cable.rate, *(p[name] for name in self.traced.names)
        v, *rest = jnp.broadcast_arrays(*(jnp.asarray(each, jnp.float64) for each in given))
        for _ in range(v.ndim):
            one = jax.vmap(one, -1, -1)
        force = one(v, jnp.stack(rest[:3]), jnp.stack(rest[3:6]), dict(zip(self.traced.names, rest[6:], strict=True)))
        x, y, z = force.astype(jnp.result_type(cable.direction[0]))
        share = p[self.strength.name]
        return Load((share * x, share * y, share * z))

    def fastest(self, p: Values) -> Real:
        survey = self.traced.survey
        return STRONG_HARMONIC if survey.depends_on_time and not survey.only_waves else 0.0
