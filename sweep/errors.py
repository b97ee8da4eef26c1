"""The package's exceptions, and the wording that their messages share."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("sweep")


class ScenarioError(ValueError):
    """The error for bad input. Its message names the key, the value and the fix, and nothing has been written.

    It is a ValueError, and the command exits with 2 for it. A cell without an answer raises nothing: its `status`
    says why.

    Examples:
        >>> import sweep
        >>> try:
        ...     sweep.Scenario("stability", parameters={"gama": -0.1})
        ... except sweep.ScenarioError as error:
        ...     print(str(error).partition(" Choose")[0])
        unknown parameter 'gama'; did you mean `gamma`?
    """


class RunError(RuntimeError):
    """The error for a sound run that could not go on, as with a full disk or a lost cluster. Finished chunks are kept.

    It is a RuntimeError, and the command exits with 1 for it. Once the cause is mended, the same call resumes.

    Examples:
        >>> import sweep
        >>> parameters = {"e": [0, 0.05, 0.1], "E": [0.05, 0.1], "gamma": -0.1, "nu": 1.7, "A": 0.001, "B": 0.02}
        >>> scenario = {"analysis": "stability", "parameters": parameters, "options": {"orbits": 6}}
        >>> _ = sweep.run(scenario, "small.zarr")
        >>> import pathlib
        >>> _ = pathlib.Path("small.zarr/psi_max/c/0/0").write_bytes(b"damaged")
        >>> try:
        ...     sweep.info("small.zarr")
        ... except sweep.RunError:
        ...     print(sweep.info("small.zarr", verify=True)["damaged"])
        {'psi_max/c/0/0': 'damaged'}
    """


def unwrapped(value: object) -> object:
    """Return the Python scalar in an array without dimensions, of whatever library. Anything else stays as it is."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        return value.item()
    return value


def shown(value: object) -> str:
    """Write a user's value for a message: quoted, short, and free of control characters."""
    text = repr(unwrapped(value))
    return text if len(text) <= 80 else text[:77] + "..."


def printable(text: str) -> str:
    """Escape the characters in a user's text that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def unknown(kind: str, name: object, known: Iterable[str]) -> ScenarioError:
    """Make the error for a name that is not among those `known`, with the nearest one as a hint."""
    known = list(known)
    near = difflib.get_close_matches(str(name), known, 1, 0.5)
    if not near:
        near = difflib.get_close_matches(str(name).lower(), known, 1, 0.5)
    hint = f"did you mean `{near[0]}`? " if near else ""
    return ScenarioError(f"unknown {kind} {shown(name)}; {hint}Choose from: {', '.join(known) or 'none'}")


def listed(differences: list[str], most: int = 4) -> str:
    """Join the first few differences for a message, and count the rest."""
    return "; ".join(differences[:most]) + (f"; and {len(differences) - most} more" if differences[most:] else "")
