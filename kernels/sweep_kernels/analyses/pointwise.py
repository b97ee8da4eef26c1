"""What the solvers of one parameter point share: its status, its masked results, and batches with gradients."""

from collections.abc import Callable, Sequence
from typing import Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.fixed_point import nan_unless
from ..physics.registry import catalogue
from ..physics.values import Parameters
from ..records import Numbers
from ..status import Status
from .gradients import Differentiated, gradient_name

MIN_DAMPING = 1e-6  # below it rounding hides a resonance's width, and the power laws of small γ take over


class Answer(Protocol):
    """A named tuple of results."""

    @property
    def status(self) -> Numbers: ...

    def _asdict(self) -> dict[str, Numbers]: ...

    def _replace(self, *args: Numbers, **changes: Numbers) -> Self: ...


Result = TypeVar("Result", bound=Answer)


def validate(p: Parameters) -> Array:
    """Traced parameters cannot be refused beforehand, so a bad one gets a status."""
    known = catalogue()
    valid = jnp.all(jnp.array([known[name].allows(value) for name, value in p.items() if name in known]))
    return jnp.where(valid, Status.ok, Status.invalid_parameter)


def first_failure(status: Numbers, *causes: tuple[Numbers, Numbers]) -> Array:
    """Of the pairs (applies, cause), the first that applies to a point that is so far fine."""
    for applies, cause in causes:
        status = jnp.where((status == Status.ok) & applies, cause, status)
    return status


def mask_failed(result: Result, p: Parameters, differentiable: Sequence[str] = ()) -> Result:
    """NaN for a failed point, and also in the derivatives of the `differentiable` results."""
    good = result.status == Status.ok
    masked = {
        name: nan_unless(good, value, p) if name in differentiable else jnp.where(good, value, jnp.nan)
        for name, value in result._asdict().items()
    }
    return result._replace(**masked | {"status": result.status.astype(jnp.int8)})


def in_batch(
    solve: Callable[[Parameters], Result], p: Parameters, of: Sequence[str], by: Sequence[str], vectorize: bool
) -> Differentiated[Result]:
    """With the derivatives `of` some results `by` some parameters. One adjoint solve a result gives them all.

    One torus fills a CPU's vectors, so there the points go in turn, and none waits for a slower one.
    """

    def one(p: Parameters) -> Differentiated[Result]:
        def chosen(varied: dict[str, Array]) -> tuple[dict[str, Array], Result]:
            result = solve(p.replace(**varied))
            return {name: result._asdict()[name] for name in of}, result

        if not by:
            return Differentiated(solve(p), {})
        _, pull_back, result = jax.vjp(chosen, {name: p[name] for name in by}, has_aux=True)
        weight = jnp.where(result.status == Status.ok, 1.0, 0.0)  # a failed point skips its adjoint solve
        gradients: dict[str, Array] = {}
        for output in of:
            (slopes,) = pull_back({name: weight * (name == output) for name in of})
            gradients |= {gradient_name(output, name): slopes[name] for name in by}
        status = first_failure(result.status, (~jnp.isfinite(sum(gradients.values())), Status.not_converged))
        return Differentiated(result._replace(status=status), gradients)

    return jax.vmap(one)(p) if vectorize else jax.lax.map(one, p)
