"""Reading the sections of a scenario's document into its grid."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge

from sweep_kernels.analyses.registry import ANALYSES, models_of
from sweep_kernels.analysis import Analysis
from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.models.base import Model
from sweep_kernels.physics.registry import catalogue, models

from ..errors import ScenarioError, log, shown, unknown
from ..inputs import names, tables, values
from ..inputs.orbits.elements import FILE_KEYS, with_elements
from ..inputs.quantities import typed_unit
from ..spacecraft import physical
from .grid import Grid, SobolSample


def _option_names(analysis: Analysis) -> list[str]:
    return [option.name for option in analysis.options]


class Sections:
    """A scenario's sections, once they have been read and checked.

    It holds the `grid`, the names `derived` from physical values, every name `declared`, and a `record` for the store.
    """

    def __init__(self, document: Mapping[str, Any], analysis: Analysis, model: Model, folder: Path) -> None:
        self.document, self.analysis, self.model, self.folder = document, analysis, model, folder
        self.grid = Grid()
        is_users = model.users_equation is not None
        self.catalogue = {} if is_users else catalogue()  # a user's names mean nothing elsewhere
        self.record: dict[str, Any] = {}
        self.derived: list[str] = []
        self.typed_units: dict[str, str | None] = {}
        self.range_units: dict[str, str] = {}  # of ranges of angles, whose last digits depend on it
        self.accepted = {parameter.name: parameter for parameter in analysis.parameters(model)}
        self.physical = {section: physical.SECTIONS[section] for section in physical.SECTIONS if section in document}
        if self.physical and (is_users or "orbit" not in document):
            add_orbit = "add [orbit] with `perigee_height` and `apogee_height`"
            fix = "remove it for a model of your own" if is_users else add_orbit
            raise ScenarioError(f"[{next(iter(self.physical))}] cannot stand alone; {fix}")
        self.declared = self.accepted | {key.name: key for keys in self.physical.values() for key in keys}

        self.given: dict[str, str] = {}  # name -> the section that gives it
        self.capitalised = False  # whether `E` stands among names that were put in capitals
        for section in document:
            if section == "parameters" or section in self.physical:
                self._read_values(section)
        self._read_points()
        self._fill_defaults()
        if self.capitalised and not is_users and "e" in self.accepted and "e" not in (*self.given, *self.derived):
            log.warning(
                f"`E` in [{self.given['E']}] is the periodic force, not the eccentricity. "
                "For the eccentricity write `e`, in lower case; if the force is meant, add e = 0 to [parameters]"
            )

    def _note_capitals(self, spellings: Mapping[str, str]) -> None:
        """Note whether names were put in capitals. Whoever writes `GAMMA` or `Gamma` may well write `E` for `e`."""
        has_capitals = any(name[0].islower() and typed[0].isupper() for name, typed in spellings.items())
        self.capitalised |= "E" in spellings and has_capitals

    def _parameter_names(
        self, section: str, given: Mapping[Any, Any], known: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        for key, value in given.items():
            if names.match(key, known) is None:
                self._explain(section, key, value)
                if section == "orbit":  # whose hint may name a file's key too
                    raise unknown("key in [orbit]", key, [*known, *FILE_KEYS])
        found = names.rekey("parameter" if section == "parameters" else f"key in [{section}]", given, known)
        self._note_capitals(dict(zip(found, given, strict=True)))
        for name in found:
            self._claim(name, section)
        return found

    def _claim(self, name: str, section: str) -> None:
        if name in self.given:
            raise ScenarioError(f"`{name}` is given both in [{self.given[name]}] and in [{section}]; keep one")
        self.given[name] = section

    def _explain(self, section: str, key: Any, value: Any) -> None:
        """Refuse a name that means something elsewhere, and say where."""
        where, analysis = f"`{key}` = {shown(value)}", self.analysis
        if names.match(key, _option_names(analysis)):
            raise ScenarioError(f"{where} is an option; move it from [{section}] to [options]")
        if (name := names.match(key, self.catalogue)) is None:
            return
        if name in analysis.solves_for:
            raise ScenarioError(
                f"{where} cannot be given to `{analysis.name}`, which {analysis.solves_for[name]}; remove it"
            )
        if name in self.accepted:
            raise ScenarioError(f"{where} does not belong in [{section}]; move it to [parameters]")
        parameter, meaning = self.catalogue[name], self.catalogue[name].meaning
        others = [model for model in models_of(analysis).values() if parameter in analysis.parameters(model)]
        others.sort(key=lambda other: other.starts != self.model.starts)
        if parameter.spatial and any(parameter in model.starts for model in models().values()):
            meaning += " out of the orbital plane"
        if others:
            raise ScenarioError(
                f"{where} ({meaning}) is not in the `{self.model.name}` model; "
                f'remove it, or use model = "{others[0].name}"'
            )
        raise ScenarioError(
            f"{where} ({meaning}) has no effect on `{analysis.name}`; remove it. It takes: {', '.join(self.accepted)}"
        )

    def _read_values(self, section: str) -> None:
        given = dict(names.table(self.document[section], section))
        known = self.accepted if section == "parameters" else {key.name: key for key in self.physical[section]}
        typed = {names.match(key, known) for key in given}  # as opposed to what a file of elements adds
        if section == "orbit":
            given = with_elements(given, self.folder)
        for name, value in self._parameter_names(section, given, known).items():
            parsed, self.record.setdefault(section, {})[name] = values.value_or_axis(value, known[name])
            self.typed_units[name] = typed_unit(value, known[name]) if name in typed else None
            is_angle = known[name].unit == "rad"
            if is_angle and isinstance(value, Mapping) and (unit := values.range_unit(value, known[name])):
                self.range_units[name] = unit
            if isinstance(parsed, float):
                self.grid.fixed[name] = parsed
            else:
                self.grid.axes[name] = parsed

    def _read_points(self) -> None:
        if "points" in self.document and (self.grid.axes or "sample" in self.document):
            other = f"the axis `{next(iter(self.grid.axes))}`" if self.grid.axes else "`sample`"
            raise ScenarioError(f"`points` stands in place of axes, and cannot be combined with {other}; keep one")
        if "sample" in self.document:
            self._read_sample(names.table(self.document["sample"], "sample"))
        elif "points" in self.document:
            self._read_table(self.document["points"])

    def _read_table(self, points: Any) -> None:
        if isinstance(points, str | os.PathLike):
            points = {"file": os.fspath(points)}
        points = tables.frame_columns(points) if hasattr(points, "columns") else names.table(points, "points")
        # Headings that only other models know are recognised too, so that they are refused and not kept as labels.
        known = self.catalogue | self.declared
        if any(names.match(key, ["file"]) and not values.is_list(value) for key, value in points.items()):
            numbers, labels, spellings, units = tables.read_table(points, self.folder, known)
            # A file's headings are often all in capitals, which `E` alone or `E,A,B` does not reveal.
            self.capitalised |= "E" in spellings and not any(heading.islower() for heading in spellings.values())
        else:
            numbers, labels, spellings, units = tables.inline_table(points, known)
        self._note_capitals(spellings)
        self.typed_units |= units
        self._parameter_names("points", {name: column[0] for name, column in numbers.items()}, self.declared)
        self.grid.table = {name: numbers[name] for name in self.declared if name in numbers}
        headings = (re.sub(r"\W+", "_", heading).strip("_")[:64] or "label" for heading in labels)
        self.grid.labels = dict(zip(headings, labels.values(), strict=True))
        if len(self.grid.labels) < len(labels):
            raise ScenarioError(f"the label columns {shown(list(labels))} have nearly the same heading; rename one")
        digests = {name: column.tobytes() for name, column in self.grid.table.items()}
        digests |= {name: "\0".join(column).encode(errors="replace") for name, column in self.grid.labels.items()}
        self.record["points"] = {
            name: f"{self.grid.sizes['point']} values, sha256 {hashlib.sha256(data).hexdigest()[:16]}"
            for name, data in digests.items()
        }

    def _read_sample(self, given: Mapping[Any, Any]) -> None:
        settings = {name: value for key, value in given.items() if (name := names.match(key, ("num", "seed")))}
        ranges = {key: value for key, value in given.items() if names.match(key, ("num", "seed")) is None}
        spans = {}
        for name, value in self._parameter_names("sample", ranges, self.declared).items():
            if values.is_list(value) and len(value) == 2:
                value = {"start": value[0], "stop": value[1]}
            if not isinstance(value, Mapping):
                raise ScenarioError(
                    f"`sample.{name}` = {shown(value)} must be a range such as [0, 0.1]; fix a value in [parameters]"
                )
            spans[name] = values.span(value, self.declared[name], counted=False)
            self.typed_units[name] = typed_unit(value, self.declared[name])
        if "num" not in settings or not spans:
            raise ScenarioError("[sample] needs `num` and at least one range, as in num = 4096 and e = [0, 0.1]")
        num = values.typed("sample.num", settings["num"], Annotated[int, Ge(1)])
        seed = values.typed("sample.seed", settings.get("seed", 0), Annotated[int, Ge(0)])
        self.grid.sample, self.record["sample"] = SobolSample(num, seed, spans), {"num": num, "seed": seed, **spans}

    def _fill_defaults(self) -> None:
        if self.physical:
            sources = physical.sources(self.given)
            for name, source in sources.items():
                if name in self.given and (name != "inclination" or self.given[name] == "parameters"):
                    raise ScenarioError(
                        f"`{name}` is given in [{self.given[name]}], and physically by `{source}`; keep one"
                    )
            scales = [each for each in physical.SCALES if each.name != "tension_unit" or "spacecraft" in self.physical]
            self.derived = [*(name for name in sources if name != "inclination"), *(scale.name for scale in scales)]
            self.declared |= {name: self.catalogue[name] for name in self.derived if name in self.catalogue}
            self.declared |= {scale.name: scale for scale in scales}
        homes = {parameter.name: section for section, declared in self.physical.items() for parameter in declared}
        for name, parameter in self.declared.items():
            if name in self.given or name in self.derived or parameter.optional:
                continue
            section = homes.get(name, "parameters")
            if parameter.default is None:
                raise ScenarioError(f"the scenario lacks `{name}` ({parameter.meaning}); give it in [{section}]")
            self.grid.fixed[name] = self.record.setdefault(section, {})[name] = float(parameter.default)
        self.record["axes"] = list(self.grid.axes)

    def options(self) -> dict[str, Any]:
        """Return the options that the document gives, under their declared names."""
        given = names.table(self.document.get("options", {}), "options")
        known = _option_names(self.analysis)
        for key, value in given.items():
            if names.match(key, known):
                continue
            if names.match(key, self.declared):
                raise ScenarioError(f"`{key}` = {shown(value)} is a parameter; move it from [options] to [parameters]")
            if users := [name for name, other in ANALYSES.items() if names.match(key, _option_names(other))]:
                raise ScenarioError(
                    f"option `{key}` = {shown(value)} belongs to `{users[0]}`, and `{self.analysis.name}` would "
                    f"ignore it; remove it. The options here are: {', '.join(known)}"
                )
        return names.rekey("option", given, known)
