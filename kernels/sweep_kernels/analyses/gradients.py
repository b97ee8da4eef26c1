"""How an analysis declares gradients, and how a kernel returns them."""

import types
from collections.abc import Sequence
from typing import Generic, Literal, NamedTuple

from ..physics.registry import catalogue
from ..records import Numbers
from ..spec import Option, Output, Problem, Result


class Differentiated(NamedTuple, Generic[Result]):
    result: Result
    gradients: dict[str, Numbers]  # by their names in the store


def gradient_name(output: str, parameter: str) -> str:
    return f"d{output}_d{parameter}"


def gradients_option(names: Sequence[str], of: str) -> Option:
    kind = types.GenericAlias(list, Literal[tuple(names)])
    return Option("gradients", kind, [], f"parameters with respect to which {of} is differentiated")


def gradient_outputs(problem: Problem, outputs: Sequence[Output]) -> list[Output]:
    known = catalogue()
    return [
        Output(
            gradient_name(output.name, name),
            f"derivative of {output.name} with respect to {name}",
            rf"\partial {output.symbol}/\partial {{{known[name].symbol}}}",
        )
        for output in outputs
        for name in problem.options["gradients"]
    ]
