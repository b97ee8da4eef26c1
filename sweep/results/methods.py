"""A paragraph for a paper, on how a store was computed. The model and the analysis each supply their own sentences."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.analysis import Analysis
from sweep_kernels.declarations import Ranges, Variable
from sweep_kernels.physics.models.base import Model
from sweep_kernels.physics.registry import catalogue, models
from sweep_kernels.prose import counted, sentences, series

from ..definition.stored import reading_record, stored_values
from ..errors import printable
from ..inputs import names, values
from ..release import SOFTWARE
from ..spacecraft import physical
from ..storage.chunks import Store
from ..storage.identity import Document
from ..storage.locations import Location
from ..store import provenance
from . import display, origins

LONGEST_LIST = 5  # of values that are given one by one
_SYMBOLS = {"gamma": "γ", "nu": "ν", "n2": "n²", "sigma": "σ", "alpha": "α", "epsilon": "ε"}
_SYMBOLS |= {"perigee": "the argument of perigee"}
_LIBRARIES = {"jax": "JAX", "diffrax": "Diffrax", "numpy": "NumPy", "zarr": "Zarr"}


def _ranges(store: Store, record: Document, analysis: Analysis) -> Ranges:
    """Find each parameter's range. One that the run derives or searches for may be anything."""
    varying = [*store.computed, record.get("locate", {}).get("along"), *({"E", "nu"} & set(analysis.solves_for))]
    ranges = {name: (-math.inf, math.inf) for name in catalogue() if name in varying}
    for name in (name for name in catalogue() if name in store.coordinates):
        stored = stored_values(store, name)
        ranges[name] = float(stored.min()), float(stored.max())
    return ranges


def _model_in_words(model: Model | None, recorded: Any, variables: Sequence[Variable]) -> str:
    if model is None:
        return (
            f"The equation of motion for {series(display.plain(each.symbol or each.name) for each in variables)} was a "
            f"function of our own [state it here; the store has only its digest, {recorded['function']}]. "
            "One orbit means an interval of 2π in the time v."
        )
    if isinstance(recorded, Mapping):
        return (
            f"{model.in_words()} A further force of our own was added [state it here; the store has only its "
            f"digest, {recorded['function']}]."
        )
    return model.in_words()


class _Inputs:
    """The sweep's parameters in words, in the units that were typed."""

    def __init__(self, store: Store, record: Document, model: Model | None) -> None:
        self.store, self.record, self.model = store, record, model
        self.variables = origins.variables_from(store.attrs)
        self.starts = {each.start.name: display.plain(each.start.symbol) or each.start.name for each in self.variables}
        sections = (record.get(title, {}) for title in ("parameters", *physical.SECTIONS))
        self.given = {name: value for section in sections for name, value in section.items()}
        self.named = {*self.given, *record.get("points", ()), *record.get("sample", ())}

    def _symbol(self, name: str) -> str:
        return (self.starts | (_SYMBOLS if self.model else {})).get(name, name)  # a user's `gamma` is not ours

    def _amount(self, name: str, value: float) -> str:
        stored = name if name in self.store.arrays else f"{name}_boundary"
        unit = display.unit_of(self.store.attributes(stored) if stored in self.store.arrays else {}, abs(value))
        return f"{'−' if value < 0 else ''}{abs(value) / unit.size:.10g} {unit.printed}".rstrip()

    def _span(self, name: str, start: float, stop: float) -> str:
        return f"{self._symbol(name)} from {self._amount(name, start)} to {self._amount(name, stop)}"

    def _axis(self, name: str) -> str:
        if isinstance(axis := self.given[name], Mapping):
            spacing = "logarithmically" if axis["spacing"] == "log" else "evenly"
            last = axis["stop"] if axis["num"] > 1 else axis["start"]
            return f"{counted(axis['num'], f'{spacing} spaced value')} of {self._span(name, axis['start'], last)}"
        if len(axis) > LONGEST_LIST:
            return f"{len(axis):,} listed values of {self._span(name, min(axis), max(axis))}"
        return f"{self._symbol(name)} = {series(self._amount(name, value) for value in axis)}"

    def _points(self) -> list[str]:
        if sample := self.record.get("sample"):
            spans = [
                self._span(name, span["start"], span["stop"]) + " on a logarithmic scale" * (span["spacing"] == "log")
                for name, span in sample.items()
                if isinstance(span, Mapping)
            ]
            return [f"{counted(sample['num'], 'scrambled Sobol point')} (seed {sample['seed']}) with {series(spans)}"]
        columns = {name: stored_values(self.store, name) for name in self.record.get("points", ())}
        spans = [self._span(name, each.min(), each.max()) for name, each in columns.items() if each.dtype.kind == "f"]
        return [f"a table of {counted(self.store.sizes['point'], 'point')} with {series(spans)}"] if spans else []

    def _matters(self, name: str, value: float) -> bool:
        """Say whether to state a fixed value. The zeros are covered by a sentence of their own."""
        if not (self.model and self.model.forces):
            return value != 0 or name not in self.starts
        if name in physical.KEYS:  # a coefficient matters only once there is an area
            has_area = any(self.given.get(f"area_{end}") != 0 for end in physical.ENDS)
            return value != 0 and (has_area or not name.startswith(("drag_coefficient", "reflectivity")))
        is_forced = any(force.forced for force in self.model.forces)
        return name not in catalogue() or (value != 0 and (name != "nu" or is_forced))

    def _derived_in_words(self) -> str:
        """State the coefficients that follow from a real spacecraft's values, or name those that vary."""
        derived = []
        for name in (name for name in catalogue() if name in self.store.arrays and name not in self.named):
            if self.store.arrays[name].ndim:
                derived.append(f"{self._symbol(name)} at each point")
            elif value := stored_values(self.store, name).item():
                derived.append(f"{self._symbol(name)} = {value:.4g}".replace("= -", "= −"))
        return f"From the physical values we derived {series(derived)}." if derived and "orbit" in self.record else ""

    def in_words(self) -> str:
        along = self.record.get("locate", {}).get("along")
        swept = [*self._points(), *(self._axis(name) for name in self.record["axes"] if name != along)]
        fixed = {name: value for name, value in self.given.items() if name not in self.record["axes"]}
        mattering = {name: value for name, value in fixed.items() if self._matters(name, value)}
        stated = [f"{self._symbol(name)} = {self._amount(name, value)}" for name, value in mattering.items()]
        scope = "every combination of the following: " if len(swept) > 1 else ""
        zeros = any(value == 0 and name not in mattering for name, value in fixed.items())
        has_starts = self.variables[0].start.name in self.named
        inputs = f"The sweep covered {scope}{'; '.join(swept)}." if swept else ""
        inputs = sentences(inputs, f"Every point had {series(stated)}." if stated else "")
        return sentences(
            inputs,
            "The subscript 0 marks the initial state." if "₀" in inputs else "",
            self._derived_in_words(),
            f"Any parameter{' or initial value' * has_starts} that is not given here was zero." if zeros else "",
        )

    def search_in_words(self) -> str:
        if not (search := self.record.get("locate")):
            return ""
        along = search["along"]
        event = f"crosses {search['level']:g}" if "level" in search else "changes"
        if search.get("level") and (boundary := f"{along}_boundary") in self.store.arrays:
            event += f" {self.store.attributes(boundary).get('level_units', '1')}".removesuffix(" 1")
        return (
            f'The first value of {self._symbol(along)} at which the result "{search["variable"]}" {event} was '
            f"bracketed by a scan over {self._axis(along)}. The bracket was then narrowed by bisection, with a "
            f"tolerance of {self._amount(along, search['tolerance'])}."
        )


def _software_in_words(store: Store) -> str:
    first, *later = provenance.releases(store)
    versions = json.loads(store.attrs["versions"])
    libraries = series(f"{_LIBRARIES.get(name, name)} {each}" for name, each in versions.items() if name != SOFTWARE)
    software = f"{SOFTWARE} {first} on a {'CPU' if store.attrs['device'] == 'cpu' else 'GPU'}, with {libraries}"
    if not later:
        return f"The results were computed by {software}."
    return (
        f"The results mix several releases: the sweep was begun by {software}, and also holds points that were "
        f"computed by {SOFTWARE} {series(later)}."
    )


def methods_paragraph(backend: Location) -> str:
    """Describe a store's equation, parameters, method, tolerances and software, as one line of plain text."""
    store = Store(backend)
    with reading_record(store) as record:
        analysis = ANALYSES[names.choose("analysis", record["analysis"], ANALYSES)]
        recorded = record["model"]
        name = recorded.get("name") if isinstance(recorded, Mapping) else recorded
        model = name and models()[names.choose("model", name, models())].specialised(_ranges(store, record, analysis))
        # An option that an earlier release lacked was at its default. Gradients may be by physical keys.
        options = values.options([each for each in analysis.options if each.name != "gradients"], record["options"])
        options["gradients"] = [_SYMBOLS.get(name, name) for name in record["options"].get("gradients", ())]
        inputs = _Inputs(store, record, model)
        paragraph = sentences(
            _model_in_words(model, recorded, inputs.variables),
            inputs.in_words(),
            analysis.in_words(options, model),
            inputs.search_in_words(),
            "For any point that had no result within these limits, the cause was recorded in place of a number.",
            "The run is unfinished, so some points have not been computed." if store.scan_chunks(False).pending else "",
            _software_in_words(store),
        )
    caution = "the parameters and tolerances are the store's, but the method is described as it is now"
    provenance.tell_of_other_releases(store, caution)
    return printable(paragraph)
