"""Recovering a scenario's document from the store that it wrote.

The record in a store lacks its title, its default picture, the units that were typed, and a long table's columns. The
store has them elsewhere. Everything is read as data, and passes the same checks as a scenario that a user writes.
"""

import contextlib
import functools
import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from sweep_kernels.declarations import Parameter

from ..errors import ScenarioError, shown
from ..inputs import ranges, records, values
from ..inputs.quantities import TYPED_UNITS, UNITS, quantity
from ..storage.chunks import Store
from ..storage.identity import Document
from .comparing import same_axis


@contextlib.contextmanager
def reading_record(store: Store) -> Iterator[Document]:
    """Yield the store's record. Whatever then turns out to be missing or misshapen in it is reported as damage."""
    name = store.location.name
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
    return names - store.unreadable_coordinates() if len(names) == len(store.coordinates) else set()


def stored_values(store: Store, name: str) -> np.ndarray:
    """Read a fixed parameter, an axis or a column of the table."""
    if name not in _intact(store):
        raise ScenarioError(f"{store.location.name} has lost the values of {shown(name)}; use an undamaged copy")
    with store.location.reporting("read", ScenarioError):
        return store.values(name)


def with_table(store: Store, record: Document) -> Document:
    """Put the table's columns in place of their digests, from the record itself if it has them."""
    if not isinstance(table := record.get("points"), Mapping):
        return record
    kept = record.get(records.AS_GIVEN, {}).get("points", {})
    digested = [name for name, column in table.items() if records.is_digest(column)]
    columns = {name: kept.get(name) or stored_values(store, name).tolist() for name in digested}
    return record | {"points": {**table, **columns}}


def _spelt(value: Any, parameter: Parameter, unit: str) -> Any:
    """Write a recorded number, list or range in this unit. A number that would lose a bit keeps the store's unit."""
    if isinstance(value, Mapping):
        return {**value, **{end: _spelt(value[end], parameter, unit) for end in ("start", "stop")}}
    if isinstance(value, list):
        return [_spelt(item, parameter, unit) for item in value]
    scaled = value / UNITS[parameter.unit][unit]
    for number in (ranges.as_typed(scaled), scaled):
        text = f"{repr(number).removesuffix('.0')} {unit}"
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
        if np.array_equal(axis := np.asarray(values.value_or_axis(spelling, parameter)[0]), stored):
            return spelling
    if axis.shape != stored.shape or not same_axis(stored, axis):
        raise ScenarioError(
            f"the axis `{parameter.name}` of {store.location.name} is not the one that its record describes; "
            "use the original store"
        )
    if parameter.unit == "1":
        return stored.tolist()
    return _spelt(stored.tolist(), parameter, _typed_unit(store, parameter))


def _typed_unit(store: Store, parameter: Parameter) -> str:
    """Find the unit in which a parameter was typed. A located one has left it to its boundary."""
    name = next((name for name in (parameter.name, f"{parameter.name}_boundary") if name in store.arrays), None)
    unit = str(name and store.attributes(name).get(TYPED_UNITS))
    return unit if unit in UNITS.get(parameter.unit, ()) else parameter.unit


def as_typed(store: Store, record: Document, declared: Mapping[str, Parameter], axes: Collection[str]) -> Document:
    """Complete the record's document with its title and picture, the units that were typed, and the store's axes."""
    document: Document = records.as_document(record)
    for title in records.SECTIONS_OF_VALUES:
        for name in [name for name in document.get(title, ()) if name in declared]:
            parameter, spellings = declared[name], [document[title][name]]
            if (unit := _typed_unit(store, parameter)) != parameter.unit:
                spellings.insert(0, _spelt(record[title][name], parameter, unit))
            document[title][name] = _with_stored_axis(store, parameter, spellings) if name in axes else spellings[0]
    heading = {"title": title} if (title := store.attrs.get("title")) else {}
    return heading | document | ({"plot": json.loads(store.attrs["plot"])} if "plot" in store.attrs else {})
