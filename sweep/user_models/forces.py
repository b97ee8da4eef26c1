"""Users' own forces, added to a built-in model."""

import dataclasses
from typing import TYPE_CHECKING

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.deferred import jax, jnp
from sweep_kernels.physics.models.base import Model
from sweep_kernels.physics.parameters import FREQUENCY
from sweep_kernels.physics.registry import catalogue, models
from sweep_kernels.physics.user.force import UserForce
from sweep_kernels.physics.user.survey import UsersTrace

from ..errors import ScenarioError, log
from ..forks import can_use_xla
from ..inputs import names, tracers
from ..spacecraft import physical
from .equations import declared_parameters, explaining_failure, surveyed

if TYPE_CHECKING:
    from sweep_kernels.physics.user.traced import UserFunction

_SIGNATURE = "write it as def force(v, u, du, name=default, ...)"


class WithForce:
    """A built-in model with your own force added, for `stability`, `floquet`, `hysteresis` and `simulate`.

    Args:
        model: "planar", "spatial" or "tether".
        force: A smooth JAX function force(v, u, du, **parameters) of the true anomaly, the cable's direction and that
            direction's rate. It returns three components, which are added to G: outward, forward and along the
            orbit's normal. It must repeat in every orbit. An argument named after one of the model's parameters,
            such as `e`, is given that parameter; the others are new ones.

    Examples:
        >>> import sweep
        >>> def brake(v, u, du, gain=0.0):
        ...     return -gain * du
        >>> model = sweep.WithForce("planar", brake)
        >>> found = sweep.run({"analysis": "floquet", "model": model, "parameters": {"e": 0.1, "gain": 0.1}})
        >>> print(f"{found.multiplier_max.item():.4f}")
        0.7292
    """

    @tracers.refusing
    def __init__(self, model: str, force: "UserFunction") -> None:
        known = {name: each for name, each in models().items() if each.feels_only_forces}
        self._base, self._force = known[names.choose("model", model, known)], force
        self._label = getattr(force, "__name__", type(force).__name__)
        self.name = f"{self._base.name} with {self._label}"
        self.trace()
        if self._jumps:
            log.warning(
                f"the force `{self._label}` has a jump, as du / norm(du) and arctan(1 / x) have, and steps do not end "
                "on it. A motion that crosses it has no sound exponent or multipliers; if yours can, smooth the jump, "
                "as with tanh(x / 0.01)"
            )

    def _read_signature(self) -> None:
        arguments = declared_parameters(self._force, self._label, _SIGNATURE)
        self._names = tuple(argument.name for argument in arguments)
        shared = {each.name for each in self._base.parameters() if each not in (FREQUENCY, *self._base.starts)}
        options = [option.name for each in ANALYSES.values() if each.takes_users_forces for option in each.options]
        taken = {*catalogue(), *physical.KEYS, *physical.SCALE_NAMES, *options}
        self.parameters = [argument for argument in arguments if argument.name not in shared]
        for argument in arguments:
            if argument.name in shared and argument.default is not None:
                raise ScenarioError(
                    f"the force `{self._label}` gives `{argument.name}` the default {argument.default:g}, but that is "
                    f"a parameter of `{self._base.name}`; remove the default to read it, or rename the argument"
                )
            if argument.name in taken - shared:
                raise ScenarioError(
                    f"the force `{self._label}` has the argument `{argument.name}`, which has another meaning and "
                    f"which a force on `{self._base.name}` cannot read; rename it"
                )

    def trace(self) -> Model:
        """Trace the model as it stands now: a global or a default may have changed since this was made."""
        from sweep_kernels.physics.user import jump_search
        from sweep_kernels.physics.user.traced import FreshTrace
        from sweep_kernels.physics.user.tracing import has_switches

        def as_array(v: "jax.Array", u: "jax.Array", du: "jax.Array", /, **values: "jax.Array") -> "jax.Array":
            return jnp.asarray(self._force(v, u, du, **values))

        self._read_signature()
        what, own = f"the force `{self._label}`", {each.name: each.default for each in self.parameters}
        defaults = tuple(own.get(name) for name in self._names)
        with explaining_failure(what, "return three real numbers", "u and du have three components each"):
            trace = FreshTrace.of(as_array, self._names, (3,))
            of_scalars = trace.through(_of_scalars)
            found = surveyed(of_scalars, defaults, search=False)
            jumps = jump_search.in_force(trace.function, defaults) if can_use_xla() else jump_search.FoundJumps()
        if not of_scalars.differentiable:
            raise ScenarioError(f"JAX cannot differentiate {what}; write it without callbacks or `custom_vjp`")
        if has_switches(of_scalars) or found.hides_jumps or found.hides_jumps_in_time:
            raise ScenarioError(
                f"{what} has a jump or a kink, such as `sign`, `abs`, `clip` or `where`, which the steps would not "
                "end on; smooth it, as with tanh(x / 0.01) for sign(x)"
            )
        self._jumps = any(jumps)
        added = UserForce(UsersTrace(of_scalars, found), trace.function, tuple(self.parameters), jumps.in_rate)
        return dataclasses.replace(self._base, forces=(*self._base.forces, added))


def _of_scalars(force: "UserFunction") -> "UserFunction":
    """Put a force's whole computation into the form of a user's equation, which is what can be looked into."""

    def equation(v: "jax.Array", x: "jax.Array", rate: "jax.Array", /, **values: "jax.Array") -> "jax.Array":
        weights = jnp.array([0.8, 0.48, 0.36])
        return (force(v, x * weights, rate * weights, **values) * weights).sum()

    return equation
