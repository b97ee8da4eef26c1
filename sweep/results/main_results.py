"""Which results of an analysis come first, and which estimate of error belongs to which value.

It goes by the names of variables alone, so it serves the stores of every release.
"""

from collections.abc import Collection
from typing import NamedTuple

from sweep_kernels.presentation import Presentation

_CONVERSIONS = ("_newtons", "_newton_metres", "_period")  # the endings of a result in a real spacecraft's units


class Pairing(NamedTuple):
    """The variable `error` is the absolute error of the variable `of`.

    That is the value itself, or else the result from which it was converted, which has the same relative error.
    """

    error: str
    of: str


def is_error(name: str) -> bool:
    return name == "error_estimate" or name.endswith("_error")


def grouped(presentation: Presentation, names: Collection[str]) -> tuple[list[str], list[str], list[str]]:
    """Sort results into the main ones, the others and the errors.

    A main result is followed by its value in physical units, and by its gradients.
    """
    values = [name for name in names if not is_error(name)]
    main = [name for name in values if name.endswith("_boundary")]
    for result in presentation.main:
        forms = [result + ending for ending in ("", *_CONVERSIONS)]
        main += [form for form in forms if form in values]
        main += [name for name in values if name.startswith(tuple(f"d{form}_d" for form in forms))]
    return main, [name for name in values if name not in main], [name for name in names if is_error(name)]


def pairing(presentation: Presentation, name: str, names: Collection[str]) -> Pairing | None:
    """Find the estimate of this value's own error among `names`, if there is one."""
    if is_error(name):
        return None
    for source in (name, *(name.removesuffix(ending) for ending in _CONVERSIONS)):
        for error in (f"{source}_error", presentation.errors.get(source)):
            if error and error in names and source in names:
                return Pairing(error, source)
    return None


def errors_are_whole(method: object) -> bool:
    """Say whether an estimate may follow a ±.

    That of an approximate method leaves out the approximation's own error.
    """
    return method in (None, "full")
