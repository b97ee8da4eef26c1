"""The layout of a state, which may begin with some *pairs*: each is a coordinate followed by its rate."""

from collections.abc import Sequence

from ..deferred import Array
from ..records import State


def coordinates(state: Sequence[Array], pairs: int) -> State:
    """Return the first member of each pair."""
    return tuple(state[: 2 * pairs : 2])


def driven(state: Sequence[Array], pairs: int) -> State:
    """Return the variables whose derivatives the equation gives: each pair's rate, and all that follow the pairs."""
    return (*state[1 : 2 * pairs : 2], *state[2 * pairs :])


def joined(firsts: Sequence[Array], others: Sequence[Array]) -> State:
    """Put a state together from its `coordinates` and its `driven` variables."""
    return (*(part for pair in zip(firsts, others, strict=False) for part in pair), *others[len(firsts) :])
