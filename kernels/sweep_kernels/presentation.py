"""How an analysis describes its pictures, as plain data that both the plots and the explorer render.

A name of a result may stand for the model's variables. `{first}` and `{second}` are its first two, `{others}` is each
further one that is no rate, and `{all}` is each of them. So "{first}_max" is `psi_max` for a satellite. Text for a
reader may hold LaTeX between dollar signs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .declarations import Options, Variable

Stroke = Literal["solid", "dashed", "dotted", "beaded", "specks", "dot", "ring", "cross", "plus", "band"]
Hue = Literal["blue", "sky", "green", "orange", "vermilion", "purple", "black", "grey", "pale"]


class Results(Protocol):
    """The results and parameters of one cell or one curve, in the store's units.

    Attributes:
        along: The dimension along which the curve runs. It is empty for one cell.
    """

    along: str

    @property
    def options(self) -> Options:
        """The options with which they were computed."""

    def __iter__(self) -> Iterator[str]:
        """Yield the names of the results."""

    def __contains__(self, name: str) -> bool:
        """Say whether there is a result or a parameter of this name."""

    def __getitem__(self, name: str) -> np.ndarray:
        """Return the values of a result or a parameter, as they are stored."""

    def varies(self, name: str) -> bool:
        """Say whether there is a parameter of this name, and it has an axis."""

    def answers(self, name: str) -> np.ndarray:
        """Return the values of a result, with NaN wherever that result has no answer that a picture may show."""

    def failure(self, among: np.ndarray | None = None) -> str:
        """Say why all or some points of the curve have no answer, or return "". `among` marks the points that count."""

    def solve(self, analysis: str, options: Options, **changes: ArrayLike) -> "Results":
        """Run an analysis with these options, at the same parameters except for `changes`. Arrays become its axes."""


class Line(NamedTuple):
    """A curve or a set of marks in a chart. NaN leaves a gap.

    Attributes:
        x, y: Its points.
        stroke: How it is drawn. A "band" shades the chart's whole height wherever `y` is a number.
        label: Its entry in the legend.
        hue: Its colour. Without one it takes the colour of its place in a family of curves.
        width: The width of a curve, in points.
        arrows: The indices of the points at which an arrow shows the direction.
    """

    x: np.ndarray
    y: np.ndarray
    stroke: Stroke = "solid"
    label: str = ""
    hue: Hue | None = None
    width: float = 1.5
    arrows: Sequence[int] = ()


class Background(NamedTuple):
    """A map under a chart's lines. `values` has a row for each `y`, and `blank` explains the cells that are NaN."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    label: str
    blank: str = ""


class Chart(NamedTuple):
    """One pair of axes, and what is drawn in it.

    Attributes:
        x, y: The name of the result or parameter along each axis, which gives its label and unit; or else a label.
        lines: The curves and marks.
        title: Its heading in the explorer.
        reason: Why a curve is missing or incomplete, if its status does not say.
        remarks: Lines of text for a corner of the chart.
        from_zero: Whether the vertical axis starts at 0.
        height: Its height among the charts of a picture.
        background: A map to lay under the lines.
        margins: The least room around the points in the explorer, so that a fixed point is not magnified into a cloud.
    """

    x: str
    y: str
    lines: Sequence[Line]
    title: str = ""
    reason: str = ""
    remarks: Sequence[str] = ()
    from_zero: bool = False
    height: float = 1
    background: Background | None = None
    margins: tuple[float, float] = (0, 0)


@dataclass(frozen=True)
class Picture:
    """A picture other than a map. If several have one `kind`, the caller's `x` or the longest axis chooses among them.

    Attributes:
        kind: The name by which a user asks for it.
        title: Its heading, unless the scenario has one.
        describe: Turns one curve into charts that share their horizontal axis. Without it, `kind` must be one that the
            plots draw for any analysis, as those at the end of this module are.
        needs: The results that it needs. "a|b" needs either.
        along: The dimension along which a curve runs. Without one, `three_methods` takes any axis.
        family: The axes that it prefers for a family of curves. With None it shows one curve.
        ignores: A parameter on which the curves do not depend.
        recomputes: Whether it computes more than the store holds, and so needs every parameter.
        usual: Whether it is drawn unasked, where it suits the data.
    """

    kind: str
    title: str
    describe: Callable[[Results], Sequence[Chart]] | None = None
    needs: Sequence[str] = ()
    along: str | None = None
    family: Sequence[str] | None = None
    ignores: str | None = None
    recomputes: bool = False
    usual: bool = True


class Replay(NamedTuple):
    """How the explorer computes a cell's motion again. By default it repeats the run, for the option `orbits`.

    Attributes:
        start: The ending of the results that hold the state to start from, such as "_periodic".
        transient: The result that holds the orbits of a transient to skip, and the option that limits them.
    """

    start: str | None = None
    transient: tuple[str, str] | None = None


class Locus(NamedTuple):
    """A result that is a value of a parameter, and so can be laid over a map as a curve.

    Attributes:
        variable: The result.
        parameter: The parameter of which it is a value.
        label: Its entry in the legend.
        partner: Another such result, with which it makes a point on a map over both their parameters.
    """

    variable: str
    parameter: str
    label: str
    partner: "Locus | None" = None


class Witness(NamedTuple):
    """A result that tells whether a motion turns over, so that its `amplitude` means nothing.

    Attributes:
        variable: The result.
        turns: Marks the values that say so, given the angle of the top.
        swings: Marks the values that say the opposite. Without it, all the other values do.
        certain: Whether the marked motions do turn over, or only may.
    """

    variable: str
    turns: Callable[[np.ndarray, float], np.ndarray]
    swings: Callable[[np.ndarray], np.ndarray] | None = None
    certain: bool = True


def spelt_out(patterns: Iterable[str], variables: Sequence[Variable]) -> list[str]:
    """Replace each name that stands for a model's variables by the names that it means."""
    names = [variable.name for variable in variables]
    others = [variable.name for variable in variables[1:] if not variable.rate_of]
    meant = {"{first}": names[:1], "{second}": names[1:2], "{others}": others, "{all}": names}
    found = []
    for pattern in patterns:
        mark = next((mark for mark in meant if mark in pattern), None)
        found += [pattern.replace(mark, name) for name in meant[mark]] if mark else [pattern]
    return found


@dataclass(frozen=True)
class Presentation:
    """How an analysis's results are shown. With the defaults it still has maps, a summary and a list in the explorer.

    Attributes:
        main: The results that come first in a list, verdicts before numbers.
        errors: For a value whose absolute error is not named `VALUE_error`, the result that holds that error.
        spatial_errors: What replaces `errors` for a model that leaves the orbital plane, if they differ.
        verdicts: The flags whose meaning begins by saying which stability they judge.
        method: How the results were found, in a few words, unless there is an option `method`.
        notes: Lists what a title must add, given the options and the symbol of the first variable.
        maps: Lists what to map by default. An entry names the results of one picture, with spaces between them, and the
            first entry that the data has is drawn. If it lists nothing, the main results serve.
        title: The heading of several maps.
        axes: The parameters that a map prefers as its axes, the horizontal one first.
        curve: The dimension along which a cell holds a curve or a list.
        pictures: Its other pictures. The first usual one that suits the data is the default.
        panel: What the explorer draws of a cell.
        replay: How the explorer finds a cell's motion, which it then draws in place of a `panel`.
        overlays: The results that can be laid over another map.
        witnesses: What tells that a motion turns over, the best first.
    """

    main: Sequence[str] = ()
    errors: Mapping[str, str] = field(default_factory=dict)
    spatial_errors: Mapping[str, str] | None = None
    verdicts: Sequence[str] = ()
    method: str = ""
    notes: Callable[[Options, str], Sequence[str]] = lambda options, symbol: ()
    maps: Callable[[Results], Sequence[str]] = lambda results: ()
    title: str = ""
    axes: Sequence[str] = ()
    curve: str | None = None
    pictures: Sequence[Picture] = ()
    panel: Picture | None = None
    replay: Replay | None = None
    overlays: Sequence[Locus] = ()
    witnesses: Sequence[Witness] = ()

    def for_variables(self, variables: Sequence[Variable]) -> "Presentation":
        """Return this presentation with the names that a model of these variables gives its results."""
        is_spatial = any(variable.spatial for variable in variables)
        errors = self.spatial_errors if is_spatial and self.spatial_errors is not None else self.errors
        return replace(
            self,
            main=spelt_out(self.main, variables),
            errors={name: error for pattern, error in errors.items() for name in spelt_out([pattern], variables)},
            maps=lambda results: spelt_out(self.maps(results), variables),
            axes=spelt_out(self.axes, variables),
            pictures=[replace(each, needs=spelt_out(each.needs, variables)) for each in self.pictures],
            witnesses=[each._replace(variable=spelt_out([each.variable], variables)[0]) for each in self.witnesses],
        )


def by_stability(x: np.ndarray, y: np.ndarray, stable: np.ndarray, where: str = "") -> list[Line]:
    """Split a curve into a solid line, and a dashed one where the flag `stable` is 0. `where` ends both labels."""
    unstable = stable == 0
    joined = unstable | np.r_[unstable[1:], False] | np.r_[False, unstable[:-1]]
    return [
        Line(x, np.where(unstable, np.nan, y), "solid", f"stable{where}"),
        Line(x, np.where(joined, y, np.nan), "dashed", f"unstable{where}"),
    ]


def three_methods(
    describe: Callable[[Results], Sequence[Chart]], needs: Sequence[str], along: str | None, family: Sequence[str]
) -> Picture:
    """Return the picture that lays the first chart of each `method` over the others. `family` ranks its axes."""
    return Picture("methods", "Three methods", describe, needs, along, family, recomputes=True, usual=False)


OF_A_MOTION = (
    Picture("trajectory", "Trajectory", recomputes=True),
    Picture("portrait", "Phase portrait", recomputes=True, usual=False),
    Picture("poincare", "Poincaré section", recomputes=True, usual=False),
)
OF_ATTRACTORS = (
    Picture("bifurcation", "Bifurcation diagram"),
    Picture("basins", "Basins"),
    Picture("shares", "Shares of the attractors"),
)
ZERO_VELOCITY = Picture("zero_velocity", "Zero-velocity curves", recomputes=True)
