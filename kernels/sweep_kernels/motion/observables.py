"""What `stability` measures along the motion. Each output is written here once, and serves both integrators.

An observable names a quantity, and says how to get its result from that quantity's tallies. A kernel tallies
only the quantities of the observables that are wanted, and the compiler drops the tallies that no result reads.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..declarations import Output
from ..deferred import jax, jnp
from ..physics.models.base import Model
from ..physics.models.satellite import V_SLACK, Satellite
from ..records import Numbers, Values

if TYPE_CHECKING:
    from ..physics.dynamics.coordinates import Sample
    from .passages import Passage


@dataclass(frozen=True)
class Quantity:
    name: str
    value: Callable[[Sample], Numbers]
    coarse: bool = False  # float32 is ample for the value itself, and not only for its changes
    inputs: tuple[str, ...] = ()  # the parameters that it reads, which the model's equation may not
    limits: Callable[[Model, Values], tuple[Numbers, Numbers] | None] = lambda model, p: None  # to watch it leave


class Tally(NamedTuple):
    """Of one quantity over one segment of the run. The three sums are over the window, with Hann's weights."""

    low: Numbers
    high: Numbers
    reference: Numbers  # its value where the window opens, which the sums leave out
    plain_sum: Numbers
    cosine_sum: Numbers  # against cos νv
    sine_sum: Numbers
    passage: Passage | None = None  # since the start of the run


class Measured(NamedTuple):
    """Every array has a row for each segment: the time before the window, and the window's two halves."""

    tally: Tally  # of the observable's quantity
    ends: dict[str, Numbers]  # each coordinate and its rate, by name
    span: Numbers  # of the window
    model: Model
    p: Values

    @property
    def least(self) -> Numbers:
        return self.tally.low.min(axis=0)

    @property
    def largest_size(self) -> Numbers:
        return jnp.maximum(self.tally.high, -self.tally.low).max(axis=0)

    @property
    def mean(self) -> Numbers:
        """In the window."""
        return self.tally.reference[-1] + self.tally.plain_sum.sum(axis=0)

    @property
    def first_passage(self) -> Numbers:
        """The anomaly at which the quantity first left its limits, or NaN."""
        from .passages import first

        assert self.tally.passage is not None
        return first(jax.tree.map(lambda rows: rows[-1], self.tally.passage))


def _well(model: Model, p: Values) -> tuple[Numbers, Numbers] | None:
    """The tops on either side of the start."""
    if not math.isfinite(model.top):
        return None
    bottom = 2 * model.top * jnp.round(p["psi0"] / (2 * model.top))
    return bottom - model.top, bottom + model.top


PITCH = Quantity("pitch", lambda sample: sample.pitch, limits=_well)  # integrators unwrap it
TENSION = Quantity("tension", lambda sample: sample.tension, coarse=True, limits=lambda model, p: (0, math.inf))
SINE_OF_ROLL = Quantity("sine_of_roll", lambda sample: sample.direction[2])  # type: ignore[index]


@dataclass(frozen=True)
class Observable:
    name: str
    describe: Callable[[Model], Output | None]  # None for a model that lacks it
    result: Callable[[Measured], Numbers]
    quantity: Quantity = PITCH
    essential: bool = False  # the regime or the error rests on it, so it is measured even if it is not stored


def may_be_never(observables: Iterable[Observable], model: Model) -> list[str]:
    """The names of those that time an event, so that NaN in them is an answer and not a failure."""
    return [each.name for each in observables if (output := each.describe(model)) and output.may_be_never]


def _observable(
    output: Output,
    result: Callable[[Measured], Numbers],
    quantity: Quantity = PITCH,
    applies: Callable[[Model], bool] = lambda model: True,
    essential: bool = True,
) -> Observable:
    def describe(model: Model) -> Output | None:
        if not applies(model):
            return None
        is_angle = output.unit != "rad" or math.isfinite(model.top)
        return output if is_angle else Output(output.name, output.meaning, output.symbol)

    return Observable(output.name, describe, result, quantity, essential)


def _describe_amplitude(model: Model) -> Output:
    angle = "eta = 2 psi" if isinstance(model, Satellite) else "psi"
    return Output(
        "amplitude", f"amplitude of {angle} at nu, in the window", "a", "rad" if math.isfinite(model.top) else "1"
    )


def _amplitude(run: Measured) -> Numbers:
    fourier = jnp.hypot(run.tally.cosine_sum.sum(axis=0), run.tally.sine_sum.sum(axis=0))
    return (4 if isinstance(run.model, Satellite) else 2) * fourier * (run.p["nu"] != 0)


def _rotation_change(run: Measured) -> Numbers:
    opening, middle, end = run.ends["psi"]
    return (end - 2 * middle + opening) / (run.span / 2)


def _swing_growth(run: Measured) -> Numbers:
    rounding = 64 * jnp.finfo(run.tally.sine_sum.dtype).eps * abs(run.ends["psi"][-1]) + 1e-300
    first, second = jnp.log(jnp.maximum(run.tally.high[1:] - run.tally.low[1:], rounding))  # less is no motion
    return (second - first) / (run.span / 2)


def _has_roll(model: Model) -> bool:
    return "phi" in model.coordinates


OBSERVABLES = [
    _observable(
        Output("psi_final", "pitch at the end, unwrapped", r"\psi_\mathrm{final}", "rad"),
        lambda run: run.ends["psi"][-1],
    ),
    _observable(
        Output("dpsi_final", "pitch rate at the end", r"\psi'_\mathrm{final}"), lambda run: run.ends["dpsi"][-1]
    ),
    _observable(
        Output("psi_max", "largest |psi| of the whole run", r"\max|\psi|", "rad"),
        lambda run: jnp.maximum(run.largest_size, abs(run.ends["psi"][-1])),
    ),
    Observable("amplitude", _describe_amplitude, _amplitude),
    _observable(
        Output("psi_range", "greatest less least pitch in the window", r"\Delta\psi", "rad"),
        lambda run: run.tally.high[1:].max(axis=0) - run.tally.low[1:].min(axis=0),
    ),
    _observable(
        Output("rotation_number", "mean pitch rate in the window", r"\langle\psi'\rangle"),
        lambda run: (run.ends["psi"][-1] - run.ends["psi"][0]) / run.span,
    ),
    _observable(
        Output("rotation_change", "mean pitch rate in the window's second half less that in its first"),
        _rotation_change,
    ),
    _observable(
        Output(
            "swing_growth", "growth rate of the pitch range from the window's first half to its second", unit="rad-1"
        ),
        _swing_growth,
    ),
    _observable(
        Output("tension_min", "least tension of the whole run, in m l mu/p^3", r"T_\mathrm{min}", measures="tension"),
        lambda run: run.least,
        TENSION,
        applies=lambda model: isinstance(model, Satellite),
        essential=False,
    ),
    _observable(
        Output("phi_final", "roll at the end", r"\phi_\mathrm{final}", "rad"),
        lambda run: run.ends["phi"][-1],
        applies=_has_roll,
    ),
    _observable(
        Output("dphi_final", "roll rate at the end", r"\phi'_\mathrm{final}"),
        lambda run: run.ends["dphi"][-1],
        applies=_has_roll,
    ),
    _observable(
        Output("phi_max", "largest |phi| of the whole run", r"\max|\phi|", "rad"),
        lambda run: jnp.arcsin(jnp.minimum(run.largest_size, 1)),
        SINE_OF_ROLL,
        applies=lambda model: isinstance(model, Satellite) and _has_roll(model),
    ),
    _observable(
        Output(
            "v_escape",
            "anomaly at which the cable first crosses the horizontal, or your own angle the top; NaN if never",
            r"v_\mathrm{escape}",
            "rad",
            may_be_never=True,
        ),
        lambda run: run.first_passage,
        applies=lambda model: math.isfinite(model.top),
        essential=False,
    ),
    _observable(
        V_SLACK,
        lambda run: run.first_passage,
        TENSION,
        applies=lambda model: isinstance(model, Satellite) and V_SLACK not in model.own_outputs,
        essential=False,
    ),
]
