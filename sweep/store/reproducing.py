"""A store's own scenario, to run again or to print.

The record in a store lacks its title, its default picture, the units that were typed, and a long table's columns. The
store has them elsewhere. Everything is read as data, and passes the same checks as a scenario that a user writes.
"""

import contextlib
import functools
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep_kernels.declarations import Parameter

from ..definition.scenario import Scenario
from ..errors import ScenarioError, log, shown
from ..inputs import documents, ranges, records, values
from ..inputs.quantities import quantity
from ..inputs.toml import format_toml, toml_line
from ..release import SOFTWARE
from ..results import display
from ..spacecraft import physical
from . import compatibility, opening, provenance
from .backends import Backend
from .chunks import Store
from .identity import Document

SECTIONS_OF_VALUES = ("parameters", "points", "sample", *physical.SECTIONS)


@contextlib.contextmanager
def reading_record(store: Store) -> Iterator[Document]:
    """Yield the store's record. Whatever then turns out to be missing or misshapen in it is reported as damage."""
    name = store.backend.name
    if not isinstance(text := store.attrs.get("scenario"), str):
        raise ScenarioError(
            f'{name} has lost the attributes that record its scenario, as after to_zarr(mode="a"); '
            "use the store that it was made from"
        )
    try:
        if not records.is_record(record := records.parse_json(text, f"the record of {name}")):
            raise ValueError("it lacks `analysis`, `options` or `axes`")
        yield record
    except ScenarioError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ScenarioError(
            f"the record of {name} is damaged or has been edited ({shown(error)}); use the original store"
        ) from None


@functools.lru_cache(maxsize=1)
def _intact(store: Store) -> set[str]:
    """Find the coordinates that can be read. A name that could lead out of the store's folder is none of ours."""
    names = {name for name in store.coordinates if re.fullmatch(r"\w+", name)}
    if len(names) < len(store.coordinates):
        return set()
    return names - {key.partition("/")[0] for key in store.damaged_coordinates()}


def stored_values(store: Store, name: str) -> np.ndarray:
    """Read a fixed parameter, an axis or a column of the table."""
    if name not in _intact(store):
        raise ScenarioError(f"{store.backend.name} has lost the values of {shown(name)}; use an undamaged copy")
    with store.backend.reporting("read", ScenarioError):
        return np.asarray(store.arrays[name][...])


def _with_table(store: Store, record: Document) -> Document:
    """Put the table's columns in place of their digests, from the record itself if it has them."""
    if not isinstance(table := record.get("points"), Mapping):
        return record
    kept = record.get(records.AS_GIVEN, {}).get("points", {})
    digested = [name for name, column in table.items() if records.is_digest(column)]
    columns = {name: kept.get(name) or stored_values(store, name).tolist() for name in digested}
    return record | {"points": {**table, **columns}}


def _spelt(value: Any, parameter: Parameter, unit: display.Unit) -> Any:
    """Write a recorded number, list or range in this unit. A number that would lose a bit keeps the store's unit."""
    if isinstance(value, Mapping):
        return {**value, **{end: _spelt(value[end], parameter, unit) for end in ("start", "stop")}}
    if isinstance(value, list):
        return [_spelt(item, parameter, unit) for item in value]
    for number in (ranges.as_typed(value / unit.size), value / unit.size):
        text = f"{repr(number).removesuffix('.0')} {unit.name}"
        with contextlib.suppress(ScenarioError):  # rounding may carry a value just past the end of its range
            if quantity(text, parameter) == value:
                return text
    return f"{value!r} {parameter.unit}"


def _with_stored_axis(store: Store, parameter: Parameter, spellings: list[Any]) -> Any:
    """Choose the first spelling that gives the store's axis to the last bit, so that the two results line up.

    An earlier release may have rounded a range differently. Then only a list of the stored values will do.
    """
    if parameter.name not in _intact(store):  # damage is a good reason to run a store again
        return spellings[0]
    stored = stored_values(store, parameter.name)
    for spelling in spellings:
        if np.array_equal(axis := np.asarray(values.value_or_axis(spelling, parameter).value), stored):
            return spelling
    if axis.shape != stored.shape or not compatibility.same_axis(stored, axis):
        raise ScenarioError(
            f"the axis `{parameter.name}` of {store.backend.name} is not the one that its record describes; "
            "use the original store"
        )
    if parameter.unit == "1":
        return stored.tolist()
    return _spelt(stored.tolist(), parameter, _typed_unit(store, parameter))


def _typed_unit(store: Store, parameter: Parameter) -> display.Unit:
    """Find the unit in which the store's pictures show a parameter. A located one has left it to its boundary."""
    name = next((name for name in (parameter.name, f"{parameter.name}_boundary") if name in store.arrays), None)
    return display.unit_of({**(store.attributes(name) if name else {}), "units": parameter.unit}, 0)


def _as_typed(store: Store, record: Document, plain: Scenario) -> Document:
    """Complete the record's document with the units that were typed, and with the store's very axes."""
    document: Document = records.as_document(record)
    for title in SECTIONS_OF_VALUES:
        for name in [name for name in document.get(title, ()) if name in plain.declared]:
            parameter, spellings = plain.declared[name], [document[title][name]]
            if (unit := _typed_unit(store, parameter)).name != parameter.unit:
                spellings.insert(0, _spelt(record[title][name], parameter, unit))
            is_axis = name in plain.grid.axes
            document[title][name] = _with_stored_axis(store, parameter, spellings) if is_axis else spellings[0]
    return document


def _stored(store: Store) -> Document:
    """Return the document of the scenario that wrote a store."""
    name = store.backend.name
    with reading_record(store) as bare:
        if isinstance(bare.get("model"), Mapping):
            raise ScenarioError(
                f"{name} was made from a Python function, and a store holds no code, so it cannot be rerun from its "
                "record; run the program that made it again"
            )
        record = _with_table(store, bare)
        plain = Scenario.load(record)
        if differences := list(compatibility.scenario_differences(store, plain)):
            raise ScenarioError(
                f"the record of {name} does not describe its own sweep: {opening.listed(differences)}. "
                "Use the original store"
            )
        heading = {"title": title} if (title := store.attrs.get("title")) else {}
        picture = {"plot": json.loads(store.attrs["plot"])} if "plot" in store.attrs else {}
        return heading | _as_typed(store, record, plain) | picture


def stored_scenario(backend: Backend) -> Scenario:
    """Return the scenario that wrote a store."""
    return Scenario.load(_stored(Store(backend)))


def tell_of_release(store: Store, consequence: str) -> None:
    """Give a notice if other code than this computed any of the store's cells."""
    with reading_record(store):
        releases = provenance.releases(store)
    if releases != [provenance.this_release()]:
        log.warning(
            f"{store.backend.name} was computed by {SOFTWARE} {' and '.join(releases)}, and this is "
            f"{provenance.this_release()}; {consequence}"
        )


def rerun_scenario(original: Backend, target: Backend | None) -> Scenario:
    """Return a store's scenario, for a run that will write to `target`."""
    scenario = stored_scenario(original)
    if target and original.lies_with(target):
        raise ScenarioError(
            f"the output {target.name} would change {original.name}, whose scenario is to be run again; choose "
            "another output. To resume a store, run the scenario that `sweep info STORE --scenario` prints"
        )
    tell_of_release(Store(original), "results may differ within their errors, or where a fault has been mended")
    return scenario


def scenario_text(backend: Backend) -> str:
    """Write a store's scenario as TOML. Options at their defaults are comments, since some may not be given."""
    document = documents.canonical(_stored(Store(backend)))
    resolved = Scenario.load(document).options
    given: Any = document.pop("options")
    defaults = [f"# {toml_line(name, value)}\n" for name, value in resolved.items() if name not in given]
    text = format_toml(document | {"options": given}) + "".join(["# At their defaults:\n"] * bool(defaults) + defaults)
    if len(text.encode()) > documents.MAX_SCENARIO_BYTES:
        raise ScenarioError(
            f"the scenario of {backend.name} is past the limit of {documents.MAX_SCENARIO_BYTES // 2**20} MiB for a "
            "file; run it with `sweep run STORE -o NEW`, or write its points to a table with `sweep export`"
        )
    return text
