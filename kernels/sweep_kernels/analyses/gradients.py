"""How an analysis declares gradients, what is asked of them, and their names in a store."""

import types
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np
from annotated_types import Ge, Le

from ..analysis import Problem
from ..declarations import Option, Options, Output
from ..physics.registry import catalogue
from ..prose import series
from ..records import Arrays, NumericArray, Real


class Derivatives(NamedTuple):
    """The derivatives of one result and their errors, with a row for each parameter."""

    values: NumericArray
    errors: NumericArray


class Differentiation(NamedTuple):
    """Which derivatives are wanted, and how well."""

    of: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    required: tuple[str, ...] = ()  # those results whose gradients decide the status; the others may be left as NaN
    tolerance: float = 1e-5
    # For differences of gradients, the level that each cell is to stop at, however good its answer there.
    depth: np.ndarray | None = None

    @classmethod
    def of_options(cls, options: Options, result: str) -> "Differentiation":
        """Read from a scenario's options which derivatives of one result are wanted."""
        of = (result,) if options["gradients"] else ()
        return cls(of, tuple(options["gradients"]), of, options["gradient_tolerance"])

    def meets(self, slopes: Derivatives, scale: Real) -> np.ndarray:
        """Mark the slopes that meet the tolerance. It is relative, except for a slope below `scale`."""
        return np.less_equal(slopes.errors, self.tolerance * np.maximum(np.abs(slopes.values), scale))


def gradients_in_words(options: Options) -> str:
    """Say how the gradients were found, if there are any."""
    if not options.get("gradients"):
        return ""
    opening = f"Derivatives with respect to {series(options['gradients'])} were found"
    if options["method"] != "full":
        return f"{opening} by differentiating these formulas."
    return f"{opening} by implicit differentiation, with a relative tolerance of {options['gradient_tolerance']:g}."


def gradient_name(output: str, parameter: str) -> str:
    return f"d{output}_d{parameter}"


def gradient_arrays(
    output: str, values: NumericArray, by: Sequence[str], slopes: NumericArray, errors: NumericArray
) -> Arrays:
    """Turn the slopes of an output's logarithm into its derivatives and their errors, by their names in the store."""
    arrays: Arrays = {}
    for parameter, slope, error in zip(by, values * slopes, np.abs(values) * errors, strict=True):
        name = gradient_name(output, parameter)
        arrays |= {name: slope + 0.0, f"{name}_error": error + 1e-12 * np.abs(slope)}
    return arrays


def gradient_options(names: Sequence[str], of: str) -> tuple[Option, Option]:
    """Declare the options `gradients` and `gradient_tolerance`, for derivatives by these parameters."""
    meaning = f"parameters, or keys of [spacecraft] and [orbit], with respect to which {of} is differentiated"
    return (
        Option("gradients", types.GenericAlias(list, Literal[tuple(names)]), [], meaning),
        Option(
            "gradient_tolerance",
            Annotated[float, Ge(1e-10), Le(1)],
            lambda options: max(round(100 * options["tolerance"], 12), 1e-5),
            "error allowed in a gradient, relative if that is above 1; by default 1e-5, or 100 `tolerance` if more",
        ),
    )


def differentiable_by(gradients: Option) -> tuple[str, ...]:
    """List the parameters that the option `gradients` allows."""
    (literal,) = get_args(gradients.kind)
    return get_args(literal)


def gradient_output(output: Output, parameter: str, symbol: str, unit: str = "1") -> tuple[Output, Output]:
    """Declare an output's derivative by one parameter, and that derivative's error."""
    name = gradient_name(output.name, parameter)
    meaning = f"derivative of {output.name} with respect to {parameter}"
    symbol = rf"\partial {output.symbol}/\partial {{{symbol}}}"
    return (
        Output(name, meaning, symbol, unit, statuses=output.statuses, label="derivative"),
        Output(f"{name}_error", f"estimated error of {name}", unit=unit, statuses=output.statuses),
    )


def gradient_outputs(problem: Problem, outputs: Sequence[Output]) -> list[Output]:
    """Declare the derivatives that a problem asks for, and then their errors."""
    known = catalogue()
    by = problem.options["gradients"]
    pairs = [gradient_output(each, name, known[name].symbol) for each in outputs for name in by]
    return [gradient for gradient, _ in pairs] + [error for _, error in pairs]
