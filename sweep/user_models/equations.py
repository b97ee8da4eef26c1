"""Users' own equations."""

import contextlib
import inspect
import numbers
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.models.user import UserEquation
from sweep_kernels.physics.user.survey import TraceSurvey, UsersTrace

from ..errors import RunError, ScenarioError, shown
from ..forks import can_use_xla, refuse_if_forked
from ..inputs import tracers

if TYPE_CHECKING:
    from sweep_kernels.physics.user.traced import TracedFunction, UserFunction

_SIGNATURE = "write it as def acceleration(t, x, dx, name=default, ...)"
_OF_SHAPES = ("0-d array", "unsized object", "values to unpack")  # in the errors of code that expects other arrays


def declared_parameters(function: "UserFunction", name: str, advice: str) -> list[Parameter]:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise ScenarioError(f"the model {shown(function)} is not a function with a signature; {advice}") from None
    arguments = list(signature.parameters.values())
    state = [each for each in arguments[:3] if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    named = [each for each in arguments[3:] if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD)]
    if len(state) < 3 or len(named) < len(arguments) - 3:
        raise ScenarioError(f"the model `{name}{signature}` has the wrong signature; {advice}")
    declared = []
    for argument in named:
        default = None if argument.default is argument.empty else argument.default
        if default is not None and not isinstance(default, numbers.Real):
            raise ScenarioError(
                f"the signature of `{name}` has `{argument.name}` = {shown(default)}; a default must be a number"
            )
        number = None if default is None else float(default)
        declared.append(Parameter(argument.name, number, argument.name, low=-1e300, high=1e300))
    return declared


@contextlib.contextmanager
def explaining_failure(what: str, returns: str, takes: str) -> Iterator[None]:
    """Turn a failure to trace a user's function into advice. `returns` and `takes` say what it must do."""
    from sweep_kernels.physics.user.recorder import ReadsTracer
    from sweep_kernels.physics.user.traced import WrongResult

    try:
        yield
    except RunError:
        raise
    except WrongResult as result:
        raise ScenarioError(f"{what} returns the wrong shape or type, {result}; {returns}") from None
    except ReadsTracer:
        raise tracers.refusal(f"a value that {what} reads") from None
    except Exception as error:  # whatever the user's code raises
        cause = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
        misshapen = isinstance(error, IndexError) or any(words in cause for words in _OF_SHAPES)
        advice = (
            "use jax.numpy in place of numpy and math, jax.numpy.where in place of `if`, "
            "and jax.pure_callback for any other library"
        )
        raise ScenarioError(f"JAX cannot trace {what} ({cause}); {takes if misshapen else advice}") from error


def surveyed(function: "TracedFunction", defaults: Sequence[float | None], search: bool = True) -> TraceSurvey:
    """Find out what kind of function a trace is. `search` says whether to sample it for jumps in x and dx."""
    from sweep_kernels.physics.user import loops, tracing

    if loops.has_loop(function.recording):  # XLA then samples it
        refuse_if_forked()
    return tracing.survey(function, defaults, search and can_use_xla())


class Model:
    """A periodically forced oscillator x'' = acceleration(t, x, dx, **parameters).

    `stability`, `attractor`, `floquet` and `simulate` take it. In scenarios and stores x goes by the pitch's names:
    `psi0`, `dpsi0`, `psi_final` and so on.

    Args:
        acceleration: A JAX function of scalars. Its arguments after the third are the model's parameters.
        frequency: The angular frequency of the forcing, or the name of the parameter that holds it. By default
            that is `nu` if there is one, and else 1. A run refuses a function that has another period.
        angle: Whether x is an angle in radians, which has its top at ±π and can rotate.

    Examples:
        >>> import jax.numpy as jnp, sweep
        >>> def spring(t, x, dx, omega=2.0):
        ...     return -x - 0.1 * dx + jnp.cos(omega * t)
        >>> found = sweep.run({"analysis": "floquet", "model": sweep.Model(spring, frequency="omega")})
        >>> print(f"{found.psi_periodic.item():.4f}")
        -0.3319
    """

    @tracers.refusing
    def __init__(self, acceleration: "UserFunction", frequency: float | str | None = None, angle: bool = False) -> None:
        self._acceleration, self._given_frequency, self._angle = acceleration, frequency, bool(angle)
        self.trace()  # so that a mistake shows where it was made

    @classmethod
    def untraced(cls, acceleration: "UserFunction") -> Self:
        """Make the model of a bare function, for a caller that is about to trace it."""
        model = cls.__new__(cls)
        model._acceleration, model._given_frequency, model._angle = acceleration, None, False
        model._read_signature()
        return model

    def _read_signature(self) -> None:
        self.name = getattr(self._acceleration, "__name__", type(self._acceleration).__name__)
        self.parameters = declared_parameters(self._acceleration, self.name, _SIGNATURE)
        names, given = tuple(parameter.name for parameter in self.parameters), self._given_frequency
        self._names, self.frequency = names, ("nu" if "nu" in names else 1.0) if given is None else given
        is_number = isinstance(self.frequency, numbers.Real) and 0 < float(self.frequency) < 1e100
        if self.frequency not in names and not is_number:
            raise ScenarioError(
                f"`frequency` = {shown(given)} must be a positive number or one of the parameters {names}"
            )

    def trace(self) -> UserEquation:
        """Trace the equation as it stands now: a global or a default may have changed since the model was made."""
        from sweep_kernels.physics.user.traced import FreshTrace

        self._read_signature()
        takes = "x and dx are single numbers, since a model has one degree of freedom"
        with explaining_failure(f"the model `{self.name}`", "return x'' alone, as one real number", takes):
            function = FreshTrace.of(self._acceleration, self._names).function
            found = surveyed(function, [parameter.default for parameter in self.parameters])
        return UserEquation(UsersTrace(function, found), tuple(self.parameters), self.frequency, self._angle)
