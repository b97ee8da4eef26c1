"""Gradients with respect to a real spacecraft's inputs, from those with the parameters that the inputs determine.

The chain's other factor is found by a complex step through `physical.derive`, which is exact to rounding. Unlike a
difference, it does not straddle two layers of the atmosphere's table.
"""

import dataclasses
import string
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweep_kernels.analyses.gradients import gradient_name, gradient_output
from sweep_kernels.declarations import Output, Parameter
from sweep_kernels.physics.registry import FORCES
from sweep_kernels.records import Arrays

from ..errors import ScenarioError
from ..inputs import names, values
from ..spacecraft import physical
from ..spacecraft.atmosphere import Amount

STEP = 1e-100


def _nudged(inputs: Mapping[str, Amount], key: str) -> dict[str, Amount]:
    """Return the inputs with all that follows from them.

    Each has its derivative, times `STEP`, as its imaginary part.
    """
    nudged: dict[str, Amount] = {**inputs, key: np.add(inputs[key], 1j * STEP)}
    return nudged | physical.derive(nudged, planar=True)


def _affected(key: str, declared: Collection[str]) -> set[str]:
    """Find what depends on this key at all, as seen at values of which none is special."""
    generic = {name: 4e5 + 1e3 * i for i, name in enumerate(physical.KEYS) if name in declared}
    return {name for name, value in _nudged(generic, key).items() if name != key and np.imag(value) != 0}


def _symbol(key: str) -> str:
    return r"\,\mathrm{" + key.replace("_", r"\ ") + "}"


def _per(unit: str, parameter: Parameter) -> str:
    base = parameter.unit.rstrip(string.digits)
    power = parameter.unit.removeprefix(base)
    parts = [part for part in (unit, f"{base}-{power or 1}") if part not in ("1", "-1")]
    return " ".join(parts) or "1"


@dataclasses.dataclass(frozen=True)
class PhysicalGradients:
    through: Mapping[str, Sequence[str]]  # for each key, the parameters by which it acts

    @staticmethod
    def split(gradients: object) -> tuple[list[str], list[object]]:
        """Split the option's entries into the physical keys and the rest."""
        entries = list(gradients) if values.is_list(gradients) else [gradients]
        keys = [names.match(entry, physical.KEYS) if isinstance(entry, str) else None for entry in entries]
        others = [entry for entry, key in zip(entries, keys, strict=True) if key is None]
        return list(dict.fromkeys(key for key in keys if key)), others

    @classmethod
    def of(
        cls, keys: Sequence[str], inputs: Mapping[str, Amount], derived: Collection[str], allowed: Collection[str]
    ) -> "PhysicalGradients":
        """Find the parameters by which each key acts.

        `inputs` are the scenario's extremes, and `allowed` the parameters that the analysis can differentiate by.
        """
        acting = {*derived, *(name for name, values in inputs.items() if np.any(values))}
        idle = {each.name for force in FORCES for each in force.companions if force.strength.name not in acting}
        through = {}
        for key in keys:
            affected = _affected(key, inputs) & set(derived) if key in inputs else set()
            if not affected:
                section = next(name for name, declared in physical.SECTIONS.items() if physical.KEYS[key] in declared)
                raise ScenarioError(
                    f"`gradients` has `{key}`, on which nothing in this scenario depends; remove it, or give it, "
                    f"and the areas or charges by which it acts, in [{section}]"
                )
            through[key] = [name for name in derived if name in affected and name in allowed and name not in idle]
        return cls(through)

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.through.values() for name in each))

    def outputs(self, differentiated: Sequence[Output], scales: Mapping[str, Amount]) -> list[Output]:
        """Declare the gradients of each result, and of the same in physical units."""
        dimensional = [
            dataclasses.replace(twin, statuses=output.statuses)
            for output in differentiated
            if (twin := physical.dimensional_output(output, scales))
        ]
        pairs = [
            gradient_output(output, key, _symbol(key), _per(output.unit, physical.KEYS[key]))
            for output in (*differentiated, *dimensional)
            for key in self.through
        ]
        return [gradient for gradient, _ in pairs] + [error for _, error in pairs]

    def results(self, differentiated: Sequence[Output], computed: Arrays, inputs: Mapping[str, np.ndarray]) -> Arrays:
        results: Arrays = {}
        for key, parameters in self.through.items():
            nudged = _nudged(inputs, key)
            for output in differentiated:
                value, name = computed[output.name], gradient_name(output.name, key)
                slope, error = np.zeros((2, len(value)))
                for parameter in parameters:
                    link, own = np.asarray(nudged[parameter]).imag / STEP, gradient_name(output.name, parameter)
                    slope, error = slope + link * computed[own], error + abs(link) * computed[f"{own}_error"]
                results |= {name: slope, f"{name}_error": error}
                if dimensional := physical.dimensional_output(output, inputs):
                    cases = (value, slope), (value, slope + error), (value + computed["error_estimate"], slope)
                    stepped = (physical.convert(output, base + 1j * STEP * rate, nudged) for base, rate in cases)
                    best, steeper, larger = (each.imag / STEP for each in stepped)
                    name = gradient_name(dimensional.name, key)
                    results |= {name: best, f"{name}_error": abs(steeper - best) + abs(larger - best)}
        return results
