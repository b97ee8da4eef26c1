"""The records by which models and analyses declare their inputs and results.

The checking of a scenario, the store, the help, the reference and the pictures all read these. Nothing here imports
JAX, so that bad input is answered at once.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .records import Arrays, Real

Ranges = Mapping[str, tuple[float, float]]  # each parameter's least and greatest value in a sweep
Options = Mapping[str, Any]  # each has the type that its `Option` declares
LARGEST = 1e6
YES_NO = ("no", "yes")
VERDICTS = (*YES_NO, "undecided")
UNDECIDED = len(YES_NO)  # the code of a flag's third word


class InvalidProblem(ValueError):
    """Raised when a problem makes no sense for its analysis. The message says how to mend it."""


class Powers(NamedTuple):
    """How a value changes with the units: as the motion's size to one power, times the time to another."""

    size: int = 0
    time: int = 0


PURE, SIZE, RATE, TIME, PER_TIME = Powers(), Powers(1, 0), Powers(1, -1), Powers(0, 1), Powers(0, -1)


@dataclass(frozen=True)
class Parameter:
    """A number that a scenario may give or sweep.

    Attributes:
        name: Its key in a scenario, and its name in the store.
        default: Its value if it is left out. With None it must be given, unless it is `optional`.
        meaning: A phrase that describes it, for the help and the store's `long_name`.
        symbol: Its symbol in LaTeX.
        unit: Its unit in the store.
        low, high: The ends of its range.
        excluded: An end of the range that is not itself allowed.
        spatial: Whether it has a meaning only out of the orbital plane.
        optional: Whether it may be left out, though it has no default.
        label: A few words for an axis, where `meaning` is too long.
    """

    name: str
    default: float | None
    meaning: str
    symbol: str = ""
    unit: str = "1"
    low: float = -LARGEST
    high: float = LARGEST
    excluded: float | None = None
    spatial: bool = False
    optional: bool = False
    label: str = ""

    def allows(self, values: Real) -> Any:
        """Mark the values that lie within the range."""
        excluded = math.inf if self.excluded is None else self.excluded
        return (values >= self.low) & (values <= self.high) & (values != excluded)

    @property
    def interval(self) -> str:
        opening, closing = "(" if self.excluded == self.low else "[", ")" if self.excluded == self.high else "]"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"


@dataclass(frozen=True)
class Variable:
    """One number of a model's state. The names of its start and of its results follow from its own.

    Attributes:
        name: Its name in the store. Its start is `NAME0`, its last value `NAME_final`, and so on.
        label: What a reader calls it, such as "pitch".
        symbol: Its symbol in LaTeX.
        period: The turn after which it means the same again, if it is an angle.
        rate_of: The name of the variable whose derivative it is. That one comes just before it.
        limit: The largest size that its start may have.
        spatial: Whether it is zero in a motion that keeps to the orbital plane.
        per: For a rate, the words that give its unit of time.
    """

    name: str
    label: str
    symbol: str = ""
    period: float = math.inf
    rate_of: str | None = None
    limit: float = LARGEST
    spatial: bool = False
    per: str = ""

    @property
    def is_angle(self) -> bool:
        return math.isfinite(self.period)

    @property
    def unit(self) -> str:
        return "rad" if self.is_angle else "1"

    @property
    def powers(self) -> Powers:
        return RATE if self.rate_of else SIZE

    @property
    def printed(self) -> str:
        """The letter or the name by which a formula in plain text refers to it."""
        return self.symbol if self.symbol.isalpha() else self.name

    def marked(self, before: str = "", after: str = "") -> str:
        """Return its symbol between these two pieces of LaTeX, or nothing if it has no symbol."""
        gap = " " * (before[-1:].isalpha() and self.symbol[:1].isalpha())  # to end a command's name
        return self.symbol and f"{before}{gap}{self.symbol}{after}"

    @property
    def start(self) -> Parameter:
        """The parameter that gives its initial value."""
        meaning = f"initial {self.label}" + (f", per {self.per}" if self.per else "")
        symbol = self.marked(after="_0")
        return Parameter(f"{self.name}0", 0, meaning, symbol, self.unit, -self.limit, self.limit, spatial=self.spatial)

    def output(self, name: str, meaning: str, symbol: str = "", label: str = "", along: str | None = None) -> "Output":
        """Declare a result that has this variable's unit, and that changes with the units as it does."""
        return Output(name, meaning, symbol, self.unit, along=along, label=label, powers=self.powers)

    def with_rate(self, per: str = "") -> tuple["Variable", "Variable"]:
        """Return this coordinate and its derivative, as a second-order equation has them."""
        label, symbol = f"{self.label} rate", self.marked(after="'")
        limit = max(self.limit, LARGEST)
        return self, Variable(f"d{self.name}", label, symbol, math.inf, self.name, limit, self.spatial, per)


@dataclass(frozen=True)
class Option:
    """A setting of an analysis, which is the same in every cell.

    `kind` is a type annotation with its bounds. A callable `default` is given the options declared before it.
    `powers` is `TIME` for an instant or a duration.
    """

    name: str
    kind: object
    default: object
    meaning: str
    powers: Powers = PURE


@dataclass(frozen=True)
class Output:
    """A result in every cell. It is a float that is NaN where there is no answer, or a code that is −1 there.

    Attributes:
        name: Its name in the store.
        meaning: A phrase that describes it, for the help and the store's `long_name`.
        symbol: Its symbol in LaTeX.
        unit: Its unit in the store.
        flags: The words for which its codes stand.
        along: The name of a further dimension, for a curve or a list in every cell.
        measures: "tension", "torque" or "frequency", if a real spacecraft gets it in its own units too.
        may_be_never: Whether it is the time of an event, so that NaN in a cell that is ok means that there was none.
        statuses: It is kept where any of these has an answer. With none, it is kept everywhere.
        label: A few words for an axis or a colour bar, where `meaning` is too long.
        absent: What a legend says of a cell that is ok and has no value.
        powers: How it changes with the units of the motion and of time.
    """

    name: str
    meaning: str
    symbol: str = ""
    unit: str = "1"
    flags: Sequence[str] = ()
    along: str | None = None
    measures: str | None = None
    may_be_never: bool = False
    statuses: tuple[str, ...] = ("status",)
    label: str = ""
    absent: str = ""
    powers: Powers = PURE

    def holds(self, results: Arrays, accepted: Sequence[int]) -> np.ndarray:
        """Mark the cells in which one of this output's statuses is among those `accepted`."""
        vouched = np.full(len(results["status"]), not self.statuses)
        for name in self.statuses:
            for code in accepted:
                vouched |= results[name] == code
        return vouched

    @property
    def dtype(self) -> str:
        return "int8" if self.flags else "float64"

    @property
    def missing(self) -> float:
        return -1 if self.flags else math.nan


growth_rate = functools.partial(Output, unit="rad-1", powers=PER_TIME)
"""Declare an output that is the rate of an exponential growth, such as a Lyapunov exponent."""


def event_time(event: str, meaning: str, label: str) -> Output:
    """Declare `v_EVENT`, the time at which something first happens."""
    symbol, never = rf"v_\mathrm{{{event}}}", "never, within the run"
    return Output(f"v_{event}", meaning, symbol, "rad", may_be_never=True, label=label, absent=never, powers=TIME)


@dataclass(frozen=True)
class Dimension:
    """A further dimension of some outputs. If `per_cell`, its entries are cells of their own, each with a status."""

    name: str
    meaning: str
    values: np.ndarray
    symbol: str = ""
    per_cell: bool = False
