"""The questions about a resonance, for a batch."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..models.base import Parameters
from ..resonance import parametric, questions
from ..resonance.ladder import Levels
from ..status import Status


def resonance(
    p: Parameters,
    shared: dict[str, Array],
    *,
    question: str,
    method: str,
    levels: Levels = (),
    together: bool = False,
    gradients: Sequence[str] = (),
    of: Sequence[str] = (),
) -> dict[str, Array]:
    """With the derivatives `of` some outputs with respect to `gradients`: one adjoint solve per output gives them all.

    One torus fills a CPU's vectors, so there the points go in turn, and none waits for a slower one.
    A GPU takes them `together`.
    """

    def one(p: Parameters) -> dict[str, Array]:
        def ask(varied: dict[str, Array]) -> Any:
            q = p.but(**varied)
            if levels and levels[-1][0] == 0:  # a circular orbit, about which everything is even in e
                q["e"] = 0 * q["e"]
            if question == "parametric":
                found = parametric.parametric(q, method=method, **shared)
            else:
                found = getattr(questions, question)(q, method=method, levels=levels, **shared)
            return {name: found[name] for name in of}, found

        if not gradients:
            return ask({})[1]
        outputs, pull_back, found = jax.vjp(ask, {name: p[name] for name in gradients}, has_aux=True)
        good = jnp.where(found["status"] == Status.ok, 1.0, 0.0)  # a failed point skips its adjoint solve
        slopes = {output: pull_back({name: good * (name == output) for name in outputs})[0] for output in of}
        derivatives = {f"d{output}_d{name}": slopes[output][name] for output in of for name in gradients}
        lost = (found["status"] == Status.ok) & ~jnp.isfinite(sum(derivatives.values()))
        return found | derivatives | {"status": jnp.where(lost, Status.not_converged, found["status"])}

    return jax.vmap(one)(p) if together else jax.lax.map(one, p)
