"""A store's record of its scenario, the attribute `scenario`, read as a scenario again.

The record has every default filled in, and bare numbers in place of quantities. It holds only a digest of a table of
points. What it would lack for an exact rerun is in its section `as_given`, which plays no part in comparing scenarios.
"""

import json
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep_kernels.analyses.registry import ANALYSES, models_of
from sweep_kernels.analysis import Analysis

from ..errors import ScenarioError, shown
from ..spacecraft import physical
from . import names, values
from .orbits.elements import FILE_KEYS
from .toml import MAX_NESTING

AS_GIVEN = "as_given"
MAX_TABLE_VALUES = 50_000  # about 1 MB of an attribute that every reader of the store parses
SECTIONS_OF_VALUES = ("parameters", "points", "sample", *physical.SECTIONS)


def as_given(table: Mapping[str, np.ndarray], range_units: Mapping[str, str]) -> dict[str, object]:
    """Return the section that completes a record, or nothing if the record needs none."""
    is_kept = sum(map(len, table.values())) <= MAX_TABLE_VALUES
    points = {name: column.tolist() for name, column in table.items()} if is_kept else {}
    section = {key: value for key, value in (("range_units", dict(range_units)), ("points", points)) if value}
    return {AS_GIVEN: section} if section else {}


def is_json(text: str) -> bool:
    """Tell whether a scenario's text is JSON. No TOML begins with a brace."""
    return text.lstrip().startswith("{")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Build a JSON object, but refuse a key that is given twice, of which the parser would keep the last."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"it has the key {shown(twice[0])} twice")
    return dict(pairs)


def _depth(value: object) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def parse_json(text: str, name: str) -> dict[str, object]:
    """Read the tables of a scenario that is written as JSON. `name` says where the text came from."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
        if _depth(document) <= MAX_NESTING:
            return document
    except ValueError as error:
        raise ScenarioError(
            f"{name} is not valid JSON ({error}); give a store's attribute `scenario` whole, or a TOML file"
        ) from None
    except RecursionError:
        pass
    raise ScenarioError(f"{name} nests brackets deeper than the limit of {MAX_NESTING}; flatten it")


def is_record(document: Mapping[str, object]) -> bool:
    """Tell whether a store wrote the document. A scenario that a user writes has no `axes`."""
    return isinstance(document.get("axes"), list) and "analysis" in document and "options" in document


def _with_unit(value: object, unit: str) -> object:
    """Write a recorded number, list or range with its unit. Anything that a user has put there stays as it is."""
    if isinstance(value, Mapping):
        return {key: _with_unit(part, unit) if key in ("start", "stop") else part for key, part in value.items()}
    if values.is_list(value):
        return [_with_unit(item, unit) for item in value]
    if not isinstance(value, float | int) or isinstance(value, bool):
        return value
    if unit != "deg":
        return f"{value} {unit}"
    degrees = values.in_degrees(value)
    return f"{value} rad" if degrees is None else f"{degrees} deg"


def is_digest(column: object) -> bool:
    """Tell whether a record has only a digest in place of this column of `points`."""
    return isinstance(column, str) and " values, sha256 " in column


def _refuse_files(document: Mapping[str, object]) -> None:
    """Refuse a record that names a file. No run records one, and a store may come from anyone."""
    for key, section in document.items():
        title = names.match(key, ("points", "orbit"))
        if title == "points" and isinstance(section, Mapping):
            named = [f"points.{name}" for name, column in section.items() if not values.is_list(column)]
        elif title == "orbit" and isinstance(section, Mapping):
            named = [f"orbit.{name}" for name in section if names.match(name, FILE_KEYS)]
        else:
            named = [title] if title and isinstance(section, str | os.PathLike) else []
        if named:
            raise ScenarioError(
                f"{shown(named[0])} must hold the values themselves, since a store's record may not name a file; "
                "to use a file, name it in a scenario of your own"
            )


def _table(recorded: object, kept: Mapping[str, object]) -> object:
    """Put the columns of `points` in place of their digests."""
    if not isinstance(recorded, Mapping):
        return recorded
    digested = [name for name, column in recorded.items() if is_digest(column)]
    if any(name not in kept for name in digested):
        raise ScenarioError(
            "this record holds only a digest of `points`, as that of a long table or of an earlier release does. "
            "The store has the columns, so give its path in place of its record. Or, with the record as a dict, run "
            'record | {"points": {name: results[name].values for name in record["points"]}}'
        )
    return {name: kept[name] if name in digested else column for name, column in recorded.items()}


def _options_off_their_defaults(analysis: Analysis, recorded: Mapping[str, object]) -> dict[str, object]:
    """Keep the options that are not at their defaults, since giving one without effect is an error."""
    options = analysis.options
    resolved = values.options([each for each in options if each.name != "gradients"], recorded)
    resolved["gradients"] = recorded.get("gradients", [])  # physical keys among them are checked later
    defaults = {each.name: each.default(resolved) if callable(each.default) else each.default for each in options}
    return {name: value for name, value in recorded.items() if name not in defaults or value != defaults[name]}


def _is_at_default(name: str, value: object) -> bool:
    return name in physical.KEYS and isinstance(value, float) and value == physical.KEYS[name].default


def _drop_physical_defaults(document: dict[str, Any], analysis: Analysis) -> None:
    """Remove the physical keys that are at their defaults, unless a parameter has no other source.

    Naming such a key makes it determine parameters that the record may give itself.
    """
    sections = [title for title in physical.SECTIONS if title in document]
    idle = {name for title in sections for name, value in document[title].items() if _is_at_default(name, value)}
    tables = [document.get(title) for title in SECTIONS_OF_VALUES]
    given = dict.fromkeys(name for table in tables if isinstance(table, Mapping) for name in table if name not in idle)
    own = document.get("model")
    model = models_of(analysis).get(own if isinstance(own, str) else "")
    taken = {each.name for each in analysis.parameters(model)} if model else set()
    lacking = taken - {*given, *physical.sources(given)}
    for title in sections:
        document[title] = {
            name: value
            for name, value in document[title].items()
            if name not in idle or lacking & set(physical.sources({name: value}))
        }


def as_document(record: Mapping[str, Any]) -> dict[str, object]:
    """Turn a record into the scenario that gives this record again."""
    if isinstance(record.get("model"), Mapping):
        raise ScenarioError(
            f"this scenario cannot be rerun from its record, since `model` = {shown(record['model'])} was a Python "
            "function and a store holds no code. With the record as a dict, give your Model or WithForce again: "
            'record | {"model": model}'
        )
    document = {key: value for key, value in record.items() if key not in ("axes", AS_GIVEN)}
    analysis = ANALYSES[names.choose("analysis", record["analysis"], ANALYSES)]
    extra = names.table(record.get(AS_GIVEN, {}), AS_GIVEN)
    kept, range_units = (names.table(extra.get(key, {}), f"{AS_GIVEN}.{key}") for key in ("points", "range_units"))
    document["options"] = _options_off_their_defaults(analysis, names.table(record["options"], "options"))
    if "points" in record:
        document["points"] = _table(record["points"], kept)
    units = dict(range_units)
    if "orbit" in record:
        document |= {title: names.table(record[title], title) for title in physical.SECTIONS if title in record}
        _drop_physical_defaults(document, analysis)
        units = {name: key.unit for name, key in physical.KEYS.items() if key.unit not in ("1", "rad")} | units
    for title in SECTIONS_OF_VALUES:
        if isinstance(section := document.get(title), Mapping):
            spelt = {name: _with_unit(value, str(units[name])) for name, value in section.items() if name in units}
            document[title] = {**section, **spelt}
    _refuse_files(document)
    return document
