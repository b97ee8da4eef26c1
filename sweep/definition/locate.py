"""The section [locate]: a sweep that gives the first crossing along one axis, in place of that axis."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, get_args

import numpy as np
from annotated_types import Ge, Gt

from sweep_kernels.analyses.crossings import Reading
from sweep_kernels.analyses.floquet.folds import FOLD_WITNESSES, fold_margin
from sweep_kernels.declarations import Option, Options, Output, Parameter
from sweep_kernels.records import Arrays
from sweep_kernels.status import SOLVER_FAILURES, STATUS_WORDS, Status

from ..errors import ScenarioError, shown
from ..inputs import names
from ..inputs.quantities import UNITS, quantity
from ..inputs.values import typed
from .grid import Grid

KEYS = ("along", "variable", "level", "tolerance")
DEFAULT_TOLERANCE = 1e-6  # of the axis's length, if that is above 1
SHARPER, LOOSER = 100, 10  # than the analysis's `tolerance`: the check of a boundary, and its stand-in
STATUS = Output("status", "whether the cell has an answer", flags=STATUS_WORDS)


def _number(key: str, value: object, unit: str) -> float:
    """Read a number, or a quantity in these units."""
    known = unit if unit in UNITS else "1"
    return quantity(value, Parameter(key, 0, key, unit=known, low=-1e300, high=1e300), f"`locate.{key}`")


def _axis(given: Mapping[str, object], axes: Arrays) -> str:
    along = names.match(given["along"], axes)
    if along is None or len(axes[along]) < 2:
        choices = ", ".join(name for name, values in axes.items() if len(values) > 1)
        raise ScenarioError(
            f"`locate.along` = {shown(given['along'])} is not an axis; give it a range to scan, "
            "as in { start = 0, stop = 0.4, num = 41 }" + (f", or choose one of: {choices}" if choices else "")
        )
    steps = np.diff(axes[along])
    if steps.min() < 0 < steps.max():
        raise ScenarioError(f"`locate.along` = {shown(along)} is an axis that rises and falls; sort its values")
    return along


def _variable(given: Mapping[str, object], variables: Sequence[Output], grid: Grid) -> Output:
    known = {output.name: output for output in (*variables, STATUS)}
    variable = known[names.choose("`locate.variable`", given["variable"], known)]
    if curve := variable.along or next(iter(grid.inner), None):
        raise ScenarioError(
            f"`locate.variable` = {shown(variable.name)} has a value for each `{curve}`, and [locate] needs one "
            "answer to a cell; choose another variable or analysis"
        )
    if variable.flags and "level" in given:
        raise ScenarioError(
            f"`locate.level` = {shown(given['level'])} has no meaning for the flag `{variable.name}`, "
            "whose first change is located; remove it"
        )
    if not variable.flags and "level" not in given:
        raise ScenarioError(
            f"`locate.variable` = {shown(variable.name)} is a number, so [locate] needs the `level` that it crosses; "
            "add one, as in level = 1"
        )
    return variable


def _check_within_run(variable: Output, level: float, options: Options) -> None:
    """Refuse a level past the run's end, since an event that never came might still come before it."""
    start = options["v0"]
    end = start + math.tau * options["orbits"]
    if level > end and not math.isclose(level, end, rel_tol=1e-12):
        raise ScenarioError(
            f"`locate.level` = {level:g} lies past the run's end at v = {end:g}, so the run cannot tell whether "
            f"`{variable.name}` comes before it; lower the level, or raise `orbits` to "
            f"{math.ceil((level - start) / math.tau)} or more"
        )


def _unclear_codes(flag: Output) -> list[int]:
    """List the codes that count as no answer. Their edge tells only how long a run was, or where a solver gave up."""
    if flag.flags == STATUS_WORDS:
        return list(SOLVER_FAILURES)
    # A verdict's `undecided`, unlike a regime's, is a band within the verdict's error, and so marks the boundary.
    unclear = ("unsettled", "not_converged")
    return [code for code, word in enumerate(flag.flags) if word in unclear or (code, word) == (0, "undecided")]


def options_of_checks(declared: Sequence[Option], options: Options) -> list[Options]:
    """Return the options at other accuracies. An analysis without a `tolerance` is exact to rounding, and has none."""
    kinds = {option.name: option.kind for option in declared}
    if "tolerance" not in kinds:
        return []
    own = options["tolerance"]
    least = next(bound.ge for bound in get_args(kinds["tolerance"]) if isinstance(bound, Ge))
    sharper = max(own / SHARPER, float(str(least)))
    tolerances = (sharper, own * LOOSER) if sharper * LOOSER <= own * 1.001 else (own * LOOSER,)
    precision = {"precision": "float64"} if "precision" in kinds else {}
    return [{**options, "tolerance": tolerance, **precision} for tolerance in tolerances]


class BoundarySearch:
    """A checked [locate]: the axis to scan, the variable to watch, and the `outputs` that describe the boundary.

    It is built from the analysis's own `outputs`, and those that a real spacecraft has `in_units`, by their source.
    """

    def __init__(
        self,
        section: object,
        grid: Grid,
        declared: Mapping[str, Parameter],
        options: Options,
        outputs: Sequence[Output],
        in_units: Mapping[str, Output],
    ) -> None:
        given = names.rekey("key in [locate]", names.table(section, "locate"), KEYS)
        if missing := [key for key in ("along", "variable") if key not in given]:
            raise ScenarioError(f'[locate] lacks `{missing[0]}`; write it like along = "e" and variable = "stable"')
        self.along, self.variable = _axis(given, grid.axes), _variable(given, [*outputs, *in_units.values()], grid)
        self.axis, parameter = grid.axes[self.along], declared[self.along]
        self.level = None if self.variable.flags else _number("level", given["level"], self.variable.unit)
        if self.level is not None and self.variable.may_be_never:
            _check_within_run(self.variable, self.level, options)
        # `floquet` says `no_solution` when its search from a guess fails. Its other families have no guess.
        self.confirms_folds = self.variable is STATUS and options.get("family") == "vertical"
        tolerance = given.get("tolerance", DEFAULT_TOLERANCE * max(float(np.ptp(self.axis)), 1))
        tolerance = _number("tolerance", tolerance, parameter.unit) if isinstance(tolerance, str) else tolerance
        self.tolerance: float = typed("locate.tolerance", tolerance, Annotated[float, Gt(0)])

        name, event = f"{self.along}_boundary", "changes" if self.level is None else f"crosses {self.level:g}"
        if self.level and self.variable.unit != "1":
            event += f" {self.variable.unit}"
        meaning = f"{parameter.meaning.split(';')[0]} at which {self.variable.name} first {event}"
        label = parameter.label and f"{parameter.label} at the boundary"
        self.outputs = [
            Output(name, meaning, parameter.symbol, parameter.unit, label=label),
            Output(f"{name}_error", f"estimated error of {name}", unit=parameter.unit),
            Output("crossings", f"how many crossings the scan along {self.along} saw", statuses=()),
        ]

        source = next((name for name, twin in in_units.items() if twin is self.variable), self.variable.name)
        known = {each.name for each in outputs}
        # An error in other units than the variable's says nothing of it, and the check must do alone.
        estimates = (f"{source}_error", "error_estimate") if source == self.variable.name else ()
        self._error = next((name for name in estimates if name in known), None) if self.level is not None else None
        witnesses = FOLD_WITNESSES if self.confirms_folds else ()
        self.needed = frozenset(known & {source, self._error or source, *witnesses})  # of the analysis's outputs

    @property
    def record(self) -> dict[str, object]:
        level = {} if self.level is None else {"level": self.level}
        return {"along": self.along, "variable": self.variable.name, **level, "tolerance": self.tolerance}

    def reading(self, results: Arrays) -> Reading:
        """Tell from the scanned scenario's results on which side of the boundary each cell lies."""
        values, status = results[self.variable.name].astype(float), results["status"]
        unknown = np.full(len(status), np.nan)
        if self.level is None:
            side = np.where((values < 0) | np.isin(values, _unclear_codes(self.variable)), np.nan, values)
            return Reading(side, fold_margin(results) if self.confirms_folds else unknown, unknown, status)
        excess = values - self.level
        never = self.variable.may_be_never & np.isnan(values) & (status == Status.ok)
        side = np.where(never, 1, np.where(np.isnan(values), np.nan, excess > 0))
        return Reading(side, excess, results[self._error] if self._error else unknown, status)
