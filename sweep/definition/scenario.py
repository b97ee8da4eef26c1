"""A validated description of a sweep."""

import copy
import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_kernels.analyses.gradients import differentiable_by
from sweep_kernels.analyses.registry import ANALYSES, models_of
from sweep_kernels.analysis import Analysis, Problem
from sweep_kernels.declarations import Dimension, InvalidProblem, Output
from sweep_kernels.physics.models import base
from sweep_kernels.physics.registry import FORCES, catalogue, models

from ..errors import ScenarioError, listed, shown
from ..inputs import documents, names, picture, ranges, records, tracers, values
from ..inputs.quantities import checked
from ..spacecraft import physical
from ..spacecraft.atmosphere import Amount
from ..storage.chunks import Store
from ..storage.earlier import Earlier
from ..storage.locations import locate
from ..user_models.equations import Model
from ..user_models.forces import WithForce
from . import comparing, stored
from .grid import POINT, Column
from .locate import BoundarySearch, options_of_checks
from .physical_gradients import PhysicalGradients
from .sections import Sections

MAX_POINTS = 10**10
Value = TypeVar("Value")


class Columns(NamedTuple):
    inputs: dict[str, Column]  # the grid's, with what is derived from them
    for_kernels: dict[str, Column]


def _chosen(outputs: list[Output], wanted: Any) -> list[Output]:
    if wanted is None:
        return outputs
    known = ["status", *(output.name for output in outputs)]
    kept = {names.choose("output", name, known) for name in (wanted if values.is_list(wanted) else [wanted])}
    return [output for output in outputs if output.name in kept]


def _snapshot(value: Any) -> Any:
    """Copy a document, so that later changes to the caller's dicts, lists and arrays do not reach it."""
    if isinstance(value, Mapping):
        return {key: _snapshot(inner) for key, inner in value.items()}
    if values.is_list(value) and hasattr(value, "__array_namespace__"):
        return np.array(value)  # inside jax.jit, a copy or an element of a JAX array would be a tracer
    return value.copy() if values.is_list(value) and hasattr(value, "copy") else value


def _with_decimals(dimension: Dimension) -> Dimension:
    """Round an analysis's own axis to short decimals, so that it can be selected from like any other."""
    if dimension.values.dtype.kind != "f":
        return dimension
    noise = 4 * math.ulp(np.abs(dimension.values).max())
    return dataclasses.replace(dimension, values=ranges.tidied(dimension.values, noise))


class Scenario:
    """A sweep, checked on construction. `Scenario.load` reads one from a file.

    Args:
        analysis: The question to ask of each point, such as "stability" or "threshold".
        folder: Where the files named by `points` and `orbit` are looked for.
        **keys: The other keys of a scenario file, such as `model`, `parameters` and `options`.

    Raises:
        ScenarioError: If a key or a value is wrong. The message names it and the fix.

    Examples:
        >>> import sweep
        >>> sweep.Scenario("stability", parameters={"e": [0, 0.1], "nu": [1.5, 1.6, 1.7]}).size
        6
    """

    @tracers.refusing
    def __init__(self, analysis: Any = None, *, folder: str | os.PathLike[str] = ".", **keys: Any) -> None:
        document = documents.canonical(_snapshot(keys if analysis is None else {"analysis": analysis, **keys}))
        if "analysis" not in document:
            raise ScenarioError(
                f'the scenario lacks `analysis`; add analysis = "stability", or one of: {", ".join(ANALYSES)}'
            )
        self.analysis = names.choose("analysis", document["analysis"], ANALYSES)
        self.title: str = values.typed("title", document.get("title", ""), str)
        declaration = self.declaration
        self._model, self._user = self._choose_model(document.get("model", next(iter(models_of(declaration)))))
        self.model = self._model.name
        self._check_own_names({start.name for start in self._model.starts})

        sections = Sections(document, declaration, self._model, Path(folder))
        self._accepted = frozenset(sections.accepted)
        self.grid, self.declared, self._derived = sections.grid, sections.declared, sections.derived
        self._physical, self._given = sections.physical, frozenset(sections.given)
        self._document, self._folder, self._range_units = document, Path(folder).absolute(), sections.range_units
        given = sections.options()
        extremes = self._extremes()
        self.options, for_kernels, self.physical_gradients = self._read_options(given, extremes)
        reach = self._for_kernels(extremes)
        bounds = {name: (float(np.min(ends)), float(np.max(ends))) for name, ends in reach.items()}
        self.problem = Problem(self._model.specialised(bounds), for_kernels, bounds, frozenset(given))
        try:
            declaration.check(self.problem)
            self.problem.model.check(bounds)
        except InvalidProblem as refusal:
            raise ScenarioError(str(refusal)) from None
        self.dimensions = [_with_decimals(dimension) for dimension in declaration.dimensions(self.problem)]
        self.grid.inner = {dimension.name: dimension.values for dimension in self.dimensions if dimension.per_cell}
        wanted = document.get("outputs")
        self.outputs = _chosen(self._declared_outputs(extremes), None if "locate" in document else wanted)
        self.problem = dataclasses.replace(self.problem, wanted_outputs=frozenset(each.name for each in self.outputs))
        in_units = {output.name: physical.dimensional_output(output, extremes) for output in self.outputs}
        self.dimensional_outputs = {name: output for name, output in in_units.items() if output}

        derived = {name: extremes[name] for name in self._derived}
        self.scalars = self.grid.fixed | {name: float(value) for name, value in derived.items() if np.ndim(value) == 0}
        self.per_cell = [name for name in derived if name not in self.scalars]
        self.earlier: Earlier | None = None  # a run that reuses a store sets it, on a copy
        self.search: BoundarySearch | None = None
        if "locate" in document:
            self._locate(document["locate"], wanted)
        self._check_names()
        self.typed_units = {name: unit for name, unit in sections.typed_units.items() if unit}
        drawable = ["status", *(output.name for output in (*declaration.outputs(self.problem), *self.variables))]
        self.picture = picture.choices(document.get("plot", {}), dict.fromkeys(drawable), self.declared)
        if self.size > MAX_POINTS:
            counts = " × ".join(f"{count:,} {name}" for name, count in self.sizes.items())
            raise ScenarioError(
                f"the sweep has {self.size:,} points ({counts}), past the limit of {MAX_POINTS:,}; lower a `num`"
            )
        subject = {"analysis": self.analysis, "model": self._model.record}
        self.resolved: dict[str, Any] = {**subject, **sections.record, "options": self.options}
        if self.search:
            self.resolved["locate"] = self.search.record
        if "outputs" in document:
            self.resolved["outputs"] = [output.name for output in self.outputs]

    @classmethod
    @tracers.refusing
    def load(cls, source: Any, overrides: Mapping[str, Any] | None = None) -> "Scenario":
        """Read whatever `sweep.run` takes as its scenario. `overrides` replace parameters or options by name."""
        if isinstance(source, Scenario):
            if source._user and source._user.trace() != source._model:
                raise ScenarioError("the model's function has changed since this Scenario was made; make it again")
            if not overrides:
                return source
            document, folder = source._document, source._folder
        elif documents.is_store(source):
            document, folder = documents.find(stored_document(Store(locate(source))))
        else:
            document, folder = documents.find(source)
        return cls(folder=folder, **documents.overridden(document, overrides or {}))

    def without_users_code(self) -> "Scenario":
        """Return a copy that has the trace of a user's function and not the function, which a worker may lack."""
        traced = copy.copy(self)
        traced._user, traced._document = None, {}
        return traced

    @property
    def declaration(self) -> Analysis:
        return ANALYSES[self.analysis]

    def _choose_model(self, given: Any) -> tuple[base.Model, Model | WithForce | None]:
        """Return the model with every force that it can feel, and what the user wrote if it is their own."""
        if isinstance(given, WithForce):
            if not self.declaration.takes_users_forces:
                others = ", ".join(name for name, analysis in ANALYSES.items() if analysis.takes_users_forces)
                raise ScenarioError(f"`{self.analysis}` does not take a force of your own; use one of: {others}")
            self._choose_model((forced := given.trace()).name)
            return forced, given
        user = given if isinstance(given, Model) else Model.untraced(given) if callable(given) else None
        model = user.trace() if user else models()[names.choose("model", given, models())]
        if self.declaration.takes_users_equations if user else self.declaration.accepts(model):
            return model, user
        choices = " or ".join(f'"{name}"' for name in models_of(self.declaration))
        if model.as_printed and self.analysis != "equilibrium":
            choices += ', with method = "published" for the printed formulas'
        raise ScenarioError(
            f"`{self.analysis}` does not take the model `{(user or model).name}`; use model = {choices}"
        )

    def _locate(self, section: object, wanted: object) -> None:
        """Take the search's axis out of the grid, and put the boundary in place of the analysis's outputs."""
        search = BoundarySearch(section, self.grid, self.declared, self.options, self.outputs, self.dimensional_outputs)
        self._scanned = scanned = self.without_users_code()
        scanned.outputs = [output for output in self.outputs if output.name in search.needed]
        scanned.problem = dataclasses.replace(self.problem, wanted_outputs=search.needed)
        axes = {name: axis for name, axis in self.grid.axes.items() if name != search.along}
        self.search, self.grid = search, dataclasses.replace(self.grid, axes=axes)
        self.outputs, self.dimensional_outputs, self.dimensions = _chosen(search.outputs, wanted), {}, []

    @property
    def scanned(self) -> "Scenario":
        """The scenario that the analysis solves. With [locate] it has the axis, and only the outputs that are read."""
        return self._scanned if self.search else self

    @property
    def checks(self) -> list["Scenario"]:
        """The scanned scenario at the other accuracies with which a located boundary is checked."""
        problem, checks = self.scanned.problem, []
        for options in options_of_checks(self.declaration.options, problem.options):
            checks.append(copy.copy(self.scanned))
            checks[-1].problem = dataclasses.replace(problem, options=options)
        return checks

    def _read_options(
        self, given: Mapping[str, object], inputs: Mapping[str, Amount]
    ) -> tuple[dict[str, Any], dict[str, Any], PhysicalGradients]:
        """Resolve the options for the store and for the kernels, which differentiate by parameters alone."""
        keys, others = PhysicalGradients.split(given.get("gradients", []))
        if not keys:
            options = values.options(self.declaration.options, given)
            return options, options, PhysicalGradients({})
        options = values.options(self.declaration.options, {**given, "gradients": others})
        allowed = next(differentiable_by(option) for option in self.declaration.options if option.name == "gradients")
        chain = PhysicalGradients.of(keys, inputs, self._derived, allowed)
        needed = list(dict.fromkeys([*options["gradients"], *chain.parameters]))
        return options | {"gradients": [*options["gradients"], *keys]}, options | {"gradients": needed}, chain

    @property
    def _tilting(self) -> list[str]:
        """The derived forces of which a planar model keeps only the part in the plane."""
        acting: list[str] = [name for name in ("J", "B") if name in self._derived and self.problem.is_nonzero(name)]
        inclination = self.grid.extremes()["inclination"] if acting else 0
        return acting if np.ptp(inclination) or np.any(inclination % math.pi) else []

    def _declared_outputs(self, scales: Mapping[str, Amount]) -> list[Output]:
        """List the analysis's outputs, without the gradients that are needed only as links in a chain."""
        options = dict(self.options)
        if "gradients" in options:
            links = self.physical_gradients.through
            options["gradients"] = [name for name in options["gradients"] if name not in links]
        outputs = list(self.declaration.outputs(dataclasses.replace(self.problem, options=options)))
        outputs = [output for output in outputs if not (self._tilting and output.name.startswith("roll_"))]
        self.differentiated = [output for output in outputs if output.name in self.declaration.differentiated]
        return outputs + self.physical_gradients.outputs(self.differentiated, scales)

    def _with_derived(self, inputs: Mapping[str, Amount]) -> Mapping[str, Amount]:
        every = dict(inputs)
        if self._physical:
            every = physical.derive(inputs, self._model.is_planar) | every
            every["libration_period"] = physical.libration_period(every, self._model.is_planar)
        return {name: value for name, value in every.items() if name in inputs or name in self._derived}

    def _extremes(self) -> Mapping[str, Amount]:
        inputs = self.grid.extremes()
        if self._physical:
            physical.check(inputs)
        extremes = self._with_derived(inputs)
        known = catalogue()
        for name in (name for name in self._derived if name in known):
            worst = float(np.max(np.abs(extremes[name])))
            checked(worst, known[name], f"`{name}` = {worst:g}, derived from [spacecraft] and [orbit],")
            fixes = {"e": "make `apogee_height` equal `perigee_height`"} | dict.fromkeys("fS", "remove the areas")
            fixes |= {each.strength.name: f"remove `{each.spacecraft[0].name}`" for each in FORCES if each.spacecraft}
            if (fix := fixes.get(name)) and worst and name not in self._accepted:
                raise ScenarioError(
                    f"[spacecraft] and [orbit] give |{name}| = {worst:.3g}, "
                    f"which `{self.analysis}` with `{self.model}` lacks; {fix}"
                )
        has_shadow = self._model.users_equation is None and "r_earth" in inputs
        if has_shadow and np.any(inputs["r_earth"] * (1 + inputs.get("e", 0)) >= 1):
            raise ScenarioError(
                f"`r_earth` = {np.max(inputs['r_earth']):g} with `e` = {np.max(inputs['e']):g} puts perigee below "
                "the surface; keep r_earth (1 + e) below 1"
            )
        return extremes

    def _for_kernels(self, inputs: Mapping[str, Value]) -> Mapping[str, Value | float]:
        """Give the inputs the names that the kernels know."""
        taken = {name: value for name, value in inputs.items() if name in self._accepted or name in self.grid.inner}
        return self._model.kernel_values(taken)

    def _check_own_names(self, taken: set[str]) -> None:
        for parameter in self._user.parameters if self._user else ():
            if parameter.name in taken or parameter.name.startswith("__"):
                raise ScenarioError(
                    f"the model's parameter `{parameter.name}` has a name that the store uses; rename it"
                )

    def _check_names(self) -> None:
        taken = {POINT, "status", *(output.name for output in self.variables), *(d.name for d in self.dimensions)}
        self._check_own_names(taken)
        for name in self.grid.labels:
            if name in taken or name in self.declared:
                raise ScenarioError(f"the label column {shown(name)} has a name that the store uses; head it `label`")

    @property
    def variables(self) -> list[Output]:
        return [*self.outputs, *self.dimensional_outputs.values()]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, in order."""
        return self.grid.sizes

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def record(self) -> dict[str, Any]:
        """The store's attribute `scenario`, which holds `resolved` and what more it takes to run that again."""
        return self.resolved | records.as_given(self.grid.table | self.grid.labels, self._range_units)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.resolved).encode()).hexdigest()

    def defaults(self) -> dict[str, dict[str, Any]]:
        """Find what `resolved` would hold for each parameter and option, had that one been left out."""
        declared = self.declaration.options
        defaults: dict[str, dict[str, Any]] = {"options": {}}
        for name in self.options:
            others = {key: value for key, value in self.problem.options.items() if key != name}
            defaults["options"][name] = values.options(declared, others)[name]
        for section in ("parameters", *self._physical):
            recorded = (self.declared[name] for name in self.resolved.get(section, ()))
            defaults[section] = {each.name: float(each.default) for each in recorded if each.default is not None}
        return defaults

    def differences(self, store: Store, ignored: str = "") -> list[str]:
        """List how a store's scenario differs from this one, except at the keys that match the pattern `ignored`."""
        return list(comparing.differences(store, self.resolved, self.defaults(), ignored))

    @property
    def notices(self) -> list[str]:
        notices = []
        gamma = self.problem.ranges.get("gamma", (0, 0))[1]
        if gamma > 0:
            notices.append(f"gamma = {gamma:g} is positive and feeds energy in: in this model negative gamma damps")
        if (output := self.declaration.zero_without_friction) and "gamma" not in (*self._given, *self._derived):
            notices.append(
                f"`gamma` is left out, so there is no friction and {output} is 0; give it, as in gamma = -0.05"
            )
        if self._tilting and any(output.name.startswith("roll_") for output in self.declaration.outputs(self.problem)):
            notices.append(
                f"on an inclined orbit `{self._tilting[0]}` also pushes the cable out of the plane, so there is no "
                'verdict on roll; use `floquet` with model = "spatial" for that'
            )
        return notices + self._model.notices(self.problem.ranges)

    def completed(self, columns: dict[str, Column], size: int) -> Columns:
        """Add what is derived to the grid's columns for `size` cells. Any derived ones among them are found again."""
        columns = {name: column for name, column in columns.items() if name not in self._derived}
        if self.search:
            columns.setdefault(self.search.along, Column.fixed(self.search.axis[0]))
        if self._physical:
            cells = np.arange(size)
            varying = {name: column.at(cells) for name, column in columns.items() if name not in self.grid.fixed}
            derived = self._with_derived({**self.grid.fixed, **varying})
            columns |= {name: Column(np.atleast_1d(derived[name])) for name in self._derived}
        renamed = self._for_kernels(columns).items()
        for_kernels = {name: each if isinstance(each, Column) else Column.fixed(each) for name, each in renamed}
        return Columns(columns, for_kernels)

    def seeded_cells(self, count: int) -> dict[str, Column]:
        """Draw the same random cells every time, with their parameters under the names that kernels know."""
        return self.completed(self.grid.random_columns(count, np.random.default_rng(0)), count).for_kernels

    # The names under which these were released.
    request = property(lambda self: self.problem)
    twins = property(lambda self: self.dimensional_outputs)

    def __repr__(self) -> str:
        return f"<Scenario {self.analysis}, {self.model}: {self.size:,} points {self.sizes}>"


def stored_document(store: Store) -> dict[str, Any]:
    """Return the document of the scenario that wrote a store."""
    name = store.location.name
    with stored.reading_record(store) as bare:
        if isinstance(bare.get("model"), Mapping):
            raise ScenarioError(
                f"{name} was made from a Python function, and a store holds no code, so it cannot be rerun from its "
                "record; run the program that made it again"
            )
        plain = Scenario.load(record := stored.with_table(store, bare))
        if differences := plain.differences(store):
            raise ScenarioError(
                f"the record of {name} does not describe its own sweep: {listed(differences)}. Use the original store"
            )
        return stored.as_typed(store, record, plain.declared, plain.grid.axes)
