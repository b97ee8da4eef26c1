"""A user's function, traced once. From then on the trace is the function, and the user's code is not run again."""

import dataclasses
import hashlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.typing import ArrayLike

from ...numerics.derivatives import derivative_by
from .recorder import Recorder
from .recording import Callback, Constant, Differentiable, Primitive, Recording, operations

UserFunction = Callable[..., Any]  # what it returns is checked when it is traced
TIME, STATE = (0,), (1, 2)  # places among a function's arguments
_CALLS_OUT = {"io_callback", "buffer_callback", "ffi_call"}

# JAX remembers the trace of a jitted helper or a loop's body, with the globals as they were, until this value changes.
_TRACE_NUMBER, _TRACE_NUMBERS = jax.make_user_context(), itertools.count()


class WrongResult(Exception):
    """Raised when the function's result is not real, or has the wrong shape. The argument describes it."""


@dataclass(frozen=True)
class TracedFunction:
    """A function(t, x, rate, **parameters) in float64. Two are equal when their `record`s are.

    Attributes:
        names: Those of the parameters, in the recording's order.
        value_digest: A digest of what it computes. Stores hold it, so it must stay as the first release defined it.
        derivative_digest: A digest of its derivatives and its constants, which the first may leave out.
        differentiable: Whether it has a derivative by the state.
        recording: The computation.
        whole: The computation with rules for its derivative as a whole, if those of its parts could not be recorded.
    """

    names: tuple[str, ...]
    value_digest: str
    derivative_digest: str
    differentiable: bool
    recording: Recording = field(compare=False, repr=False)
    whole: Differentiable | None = field(compare=False, repr=False)

    def __call__(self, t: ArrayLike, x: ArrayLike, rate: ArrayLike, /, **values: ArrayLike) -> Array:
        arguments = (jnp.asarray(each, jnp.float64) for each in (t, x, rate, *(values[name] for name in self.names)))
        (result,) = (self.whole or self.recording)(*arguments)
        return result

    @property
    def jaxpr(self) -> core.ClosedJaxpr:
        return self.recording.jaxpr

    @property
    def has_rules_for_every_part(self) -> bool:
        """Whether the `jaxpr` can be differentiated too, and not only the function as a whole."""
        return self.differentiable and self.whole is None

    @property
    def record(self) -> dict[str, str]:
        """What a store notes of the function. A callback's code is beyond any digest, so it says that there is one."""
        record = {"function": self.value_digest[:16], "derivative": self.derivative_digest[:16]}
        for operation in operations(self.whole or self.recording):
            if isinstance(operation, Callback):
                return record | {"callback": "pure_callback"}
            if isinstance(operation, Primitive) and operation.name in _CALLS_OUT:
                return record | {"callback": operation.name}
        return record


@dataclass(frozen=True)
class FreshTrace:
    """A function that has just been traced. `original` plays JAX's own trace of it, and is good only for now."""

    function: TracedFunction
    original: UserFunction

    @classmethod
    def of(cls, function: UserFunction, names: tuple[str, ...], shape: tuple[int, ...] = ()) -> Self:
        """Trace a function whose x, rate and result have this shape, and whose other arguments are numbers."""
        live = _positional(function, names)
        arguments = _arguments(names, shape)
        with jax.enable_x64(True), _TRACE_NUMBER(next(_TRACE_NUMBERS)):
            closed, result = jax.make_jaxpr(live, return_shape=True)(*arguments)
            if getattr(result, "shape", None) != shape or result.dtype.kind not in "fi":
                raise WrongResult(jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", result))
            recording, whole = Recorder().record(closed), None
            if (by_state := _derivative_text(recording, STATE, arguments)) is None:
                whole = _with_rules_as_a_whole(live, recording)
                by_state = _derivative_text(whole, STATE, arguments) if whole else None

        def original(t: Array, x: Array, rate: Array, /, **values: Array) -> Array:
            return core.jaxpr_as_fun(closed)(t, x, rate, *(values[name] for name in names))[0]

        with jax.enable_x64(True):
            by_time = _derivative_text(whole or recording, TIME, arguments)
        constants = [each.value.tobytes() for each in operations(whole or recording) if isinstance(each, Constant)]
        derivative_digest = hashlib.sha256(b"".join([f"{by_state}{by_time}".encode(), *constants])).hexdigest()
        digests = value_digest(original, names, shape), derivative_digest
        return cls(TracedFunction(names, *digests, by_state is not None, recording, whole), original)

    def through(self, wrap: Callable[[UserFunction], UserFunction]) -> TracedFunction:
        """Return the trace of `wrap(function)`, which must be a function of numbers."""
        names = self.function.names
        wrapped = FreshTrace.of(wrap(self.function), names).function
        return dataclasses.replace(wrapped, value_digest=value_digest(wrap(self.original), names))


def _arguments(names: Sequence[str], shape: tuple[int, ...]) -> list[np.ndarray]:
    return [np.zeros(each) for each in ((), shape, shape, *[()] * len(names))]


def _positional(function: UserFunction, names: Sequence[str]) -> Callable[..., Any]:
    def positional(t: Array, x: Array, rate: Array, *values: Array) -> Any:  # its name is part of stores' digests
        return function(t, x, rate, **dict(zip(names, values, strict=True)))

    return positional


def value_digest(function: UserFunction, names: tuple[str, ...], shape: tuple[int, ...] = ()) -> str:
    """Digest the text to which JAX lowers the function, with its constants."""
    with jax.enable_x64(True):
        traced = jax.jit(_positional(function, names)).trace(*_arguments(names, shape))
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    constants = b"".join(np.asarray(constant).tobytes() for constant in traced.jaxpr.consts)
    return hashlib.sha256(f"{names}{text}".encode() + constants).hexdigest()


def _derivative_text(function: Callable[..., Any], moved: Sequence[int], arguments: Sequence[Any]) -> str | None:
    """Lower the derivative by the arguments in these places to text, or return None if there is no such derivative."""

    def derivative(arguments: list[Array], tangents: list[Array]) -> Any:  # its name is part of stores' digests
        return derivative_by(function, moved, arguments, tangents)

    try:
        traced = jax.jit(derivative).trace(list(arguments), [arguments[place] for place in moved])
        return traced.lower(lowering_platforms=("cpu",)).as_text()
    except Exception:  # whatever JAX raises; the motion itself can still be integrated
        return None


def _with_rules_as_a_whole(live: Callable[..., Array], recording: Recording) -> Differentiable | None:
    """Differentiate the user's code itself, for a custom rule that reads one of the function's own arguments.

    Such a rule can be called only while the function is running, and so not from the recording.
    """
    parameters = [(place,) for place in range(3, len(recording.arguments))]
    rules = Recorder().rules(lambda *arguments: [live(*arguments)], recording.arguments, [STATE, TIME, *parameters])
    whole = Differentiable(recording, rules)
    return whole if _derivative_text(whole, STATE, recording.arguments) else None
