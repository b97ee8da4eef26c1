"""The flow of a model: what carries its state, and small displacements of that state, forward in time.

A *bundle* is an array by (variable, column, cell). Its first column is a state, and the others are displacements of it.
Carried through one period from the identity, those columns are the monodromy matrix.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import cofactors, equal_steps
from ..numerics.derivatives import Matrix, jacobian
from ..numerics.states import driven, joined
from ..numerics.trig import TAU
from ..physics.models.base import Model
from ..physics.observables import Observable
from ..physics.orbit import EXACT, OrbitPhase
from ..physics.values import Parameters
from ..records import Real, Span, State
from ..status import Status
from .adaptive import Accuracy, AdaptiveSteps, Course

Gates = dict[str, Real] | None  # as `OrbitPhase` holds them
GatedField = Callable[[Gates, Array, State], Sequence[Array]]  # of the gates, the time and the state


def with_identity(state: Array, extra: int = 0) -> Array:
    """Make a bundle whose displacements are the identity, followed by `extra` columns of zeros."""
    identity = jnp.eye(len(state), len(state) + extra)[..., None]
    return jnp.concatenate([state[:, None], jnp.broadcast_to(identity, (*identity.shape[:2], state.shape[1]))], 1)


class RunForm(NamedTuple):
    """All that shapes the program of a run, by adaptive steps or by fixed ones."""

    model: Model
    observables: tuple[Observable, ...]
    lyapunov: bool
    precision: str
    unroll: bool  # the stages of a step
    sine_accuracy: float = EXACT  # of the polynomials that fixed steps use


class Carried(NamedTuple):
    """A bundle at the end of a span, and the estimated error of each of its entries."""

    end: Array
    error: Array


class Flow:
    """The motion of a batch of cells, for any number of variables. It is used inside a kernel.

    Adaptive steps serve every model, and stop at its events. Equal steps are quicker, but need a smooth equation whose
    only switches come at known times. For long runs of a second-order model, fixed_step.py is quicker still.

    Args:
        model: The model.
        p: The cells' parameters, in float64.
        unroll: Whether to write out the stages of each step; see `Chunk.unrolls`.
    """

    def __init__(self, model: Model, p: Parameters, unroll: bool) -> None:
        self.model, self.p, self.unroll = model, p, unroll

    def adaptive(self, course: Course) -> AdaptiveSteps:
        """Prepare adaptive steps along this course."""
        return AdaptiveSteps(self.model, self.p, self.unroll, course)

    def in_equal_steps(self, field: GatedField, start: State, span: Span, steps: Real) -> equal_steps.Integrated:
        """Integrate the model's field, to which a caller may have added further variables or columns.

        A step is split where a force turns on or off. Those edges depend on the time alone. So a displaced motion meets
        them at the same time, and needs no correction there.
        """
        arcs = self.model.arcs(self.p)

        def about(v: Array) -> functools.partial[Sequence[Array]]:
            gates: Gates = {
                name: jnp.where(v - TAU * jnp.floor((v - on) / TAU) <= off, 1.0, 0.0)
                for name, (on, off) in arcs.items()
            }
            return functools.partial(field, gates or None)

        edges = [jnp.zeros(start[0].shape[-1:]) + edge for arc in arcs.values() for edge in arc]
        return equal_steps.integrate(about, span, steps, start, self.model.pairs, self.unroll, edges, TAU)

    def carry(
        self,
        bundle: Array,
        span: Span,
        steps: Real,
        moved: Mapping[str, Array] | None = None,
        push: Mapping[str, Array] | None = None,
        slopes: Callable[[OrbitPhase, State], Matrix] | None = None,
        accuracy: float = EXACT,
    ) -> Carried:
        """Carry a bundle over a span of time, in equal steps.

        Args:
            bundle, span, steps: The start, the first and the last time, and the number of steps.
            moved: Parameters that replace the cells' own. The edges of the forces stay where they are.
            push: A change of some parameters, to which the last column responds.
            slopes: Gives the matrix that the displacements obey, if that is not the field's own Jacobian. It has a
                row for each variable that is not a coordinate.
            accuracy: What is needed of the sines.
        """
        p, pairs = self.p.replace(**(moved or {})), self.model.pairs

        def field(gates: Gates, v: Array, rows: State) -> State:
            phase, state = OrbitPhase.at(v, p.get("nu", 0.0), accuracy)._replace(gates=gates), tuple(r[0] for r in rows)

            def velocity(state: Sequence[Array], p: Parameters = p) -> State:
                return driven(self.model.field(phase, tuple(state), p, accuracy), pairs)

            matrix = slopes(phase, state) if slopes else jacobian(velocity, state)
            changes = [cofactors.dot(row, [each[1:] for each in rows]) for row in matrix]
            if push:
                pushed = {name: p[name] for name in push}
                response = jax.jvp(lambda new: velocity(state, p.replace(**new)), (pushed,), (dict(push),))[1]
                changes = [change.at[-1].add(part) for change, part in zip(changes, response, strict=True)]
            both = zip(velocity(state), changes, strict=True)
            return joined(driven(rows, pairs)[:pairs], [jnp.concatenate([own[None], change]) for own, change in both])

        return Carried(*map(jnp.stack, self.in_equal_steps(field, tuple(bundle), span, steps)))

    def carry_through_events(self, bundle: Array, span: Span, accuracy: Accuracy, longest_step: Real) -> Carried:
        """Carry a bundle in adaptive steps. A motion that sticks or fails ends as NaN.

        Columns past the first n displacements, of n variables, are left as they are.
        """
        (first, last), own = span, 1 + len(bundle)
        steps = self.adaptive(Course(first, first, last, accuracy, longest_step))
        orbits = jnp.maximum((last - first) / TAU, 1)

        def one(displacement: Array) -> tuple[Array, ...]:
            size = jnp.linalg.norm(displacement, axis=0)
            motion, control = steps.advance(*steps.start(tuple(bundle[:, 0]), tuple(displacement / size)), last)
            (state, tangent), length = steps.variables(motion), size * motion.tangent_length
            errors = [orbits * each for each in (motion.error.worst, motion.tangent_error.worst * length)]
            found = state, tangent * length, *errors
            return tuple(jnp.where(control.status == Status.ok, each, jnp.nan) for each in found)

        states, tangents, error, errors = jax.lax.map(one, bundle[:, 1:own].swapaxes(0, 1))
        end = jnp.concatenate([states[0][:, None], tangents.swapaxes(0, 1), bundle[:, own:]], axis=1)
        errors = jnp.concatenate([error.max(axis=0)[None], errors, bundle[0, own:]])
        return Carried(end, jnp.broadcast_to(errors, end.shape))
