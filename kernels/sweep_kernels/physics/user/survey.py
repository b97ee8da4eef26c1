"""A user's traced function, together with what its trace has shown about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...deferred import Array
from ...records import Values

if TYPE_CHECKING:
    from .traced import TracedFunction

PREFIX = "user_"  # keeps a user's parameter called `nu` or `psi0` apart from ours
TIME_UNIT, SIZE_UNIT = "time_unit", "size_unit"  # the parameters that hold the kernels' units; see `Scales`


def near_start(p: Values) -> tuple[Array, Array]:
    """Return the state at which a function is sampled. The start itself is often 0, where a force may vanish."""
    return p["psi0"] + 0.0137, p["dpsi0"] + 0.0191  # type: ignore[return-value]


class TraceSurvey(NamedTuple):
    """What kind of function the trace has shown it to be."""

    smooth: bool
    large: bool
    switched: bool  # it has jumps, kinks or pulses that can be located
    edges: bool  # its smoothed jumps in the state are among them
    hides_jumps: bool  # it has jumps in the state that cannot be located
    hides_jumps_in_time: bool  # two such jumps could hide a pulse between any samples
    hides_pulses: bool  # smooth ones, which sampling does find
    depends_on_time: bool
    only_waves: bool  # it depends on time only through terms such as cos(nu t), which hide no short pulse


@dataclass(frozen=True)
class UsersTrace:
    """A traced function of (t, x, x′) and its parameters, with its survey."""

    function: TracedFunction
    survey: TraceSurvey

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the function's arguments after t, x and x′."""
        return self.function.names

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names under which a kernel is given those arguments."""
        return tuple(PREFIX + name for name in self.names)

    def in_users_units(self, t: Array, x: Array, rate: Array, p: Values) -> tuple[Array, Array, Array, Array]:
        """Convert the arguments from the kernels' units. The fourth result converts the acceleration back."""
        time, size = p[TIME_UNIT], p[SIZE_UNIT]
        return t * time, x * size, rate * (size / time), time * time / size  # type: ignore[return-value]
