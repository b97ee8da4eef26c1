"""One trajectory, sampled along the orbit."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt

from sweep_kernels.analyses.stability.spec import FLOAT32_TOLERANCE, samples
from sweep_kernels.declarations import InvalidProblem, Output
from sweep_kernels.physics.models.published import Published
from sweep_kernels.physics.registry import FORCES
from sweep_kernels.records import Arrays
from sweep_kernels.status import STATUS_WORDS

from .deferred import xarray
from .definition.scenario import Scenario
from .engine.settings import KernelChoice
from .errors import ScenarioError, log
from .inputs import names, tracers
from .inputs.values import typed
from .spacecraft import physical
from .store.schema import attributes, input_attributes, model_attributes
from .user_models.equations import Model
from .user_models.forces import WithForce

MAX_SAMPLES = 2**22
CABLE_LENGTH = "cable_length"
_ANOMALY = Output("v", "true anomaly", "v", "rad")
_TIME = Output("v", "time", "t", "rad")
_STATUS = Output("status", "whether the run reached its end", flags=STATUS_WORDS)
_ERROR = Output("error_estimate", "estimated error in the state per orbit")


def _dataset(scenario: Scenario, v: np.ndarray, motion: Arrays) -> "xarray.Dataset":

    variables = {}
    for output in samples(scenario.problem.model):
        values = np.where(np.isnan(motion[output.name]), output.missing, motion[output.name]).astype(output.dtype)
        variables[output.name] = xarray.Variable("v", values, attributes(output))
        if dimensional := physical.dimensional_output(output, scenario.scalars):
            converted = physical.convert(output, values, scenario.scalars)
            variables[dimensional.name] = xarray.Variable("v", converted, attributes(dimensional))
    variables["status"] = xarray.Variable((), np.int8(motion["status"]), attributes(_STATUS))
    variables["error_estimate"] = xarray.Variable((), float(motion[_ERROR.name]), attributes(_ERROR))
    inputs = {name: ((), value, input_attributes(scenario, name)) for name, value in scenario.scalars.items()}
    if "length" in variables and "length" in inputs:  # the distance between the ends has taken its name
        inputs[CABLE_LENGTH] = inputs.pop("length")
    coordinates = {name: xarray.Variable(*each) for name, each in inputs.items() if name not in variables}
    coordinates["v"] = xarray.Variable("v", v, attributes(_ANOMALY if scenario.problem.model.forces else _TIME))
    described: dict[str, object] = {"analysis": "trajectory", **model_attributes(scenario)}
    if scenario.problem.model.users_equation:
        described["frequency"] = scenario.problem.ranges["nu"][0]
    return xarray.Dataset(variables, coordinates, described)


def sampled(scenario: Scenario, v: np.ndarray, kernel: str = "auto") -> "xarray.Dataset":
    """Integrate a scenario of one point, and return its motion at the anomalies `v`."""
    from sweep_kernels.analyses.stability.trajectory import trajectory

    from .engine.backends.fused import choose_compiler
    from .engine.executors.local import on_this_cpu

    columns = scenario.completed(scenario.grid.columns(()), 1).for_kernels
    with on_this_cpu(scenario.problem, columns, 1, choose_compiler(scenario.problem.model, kernel)) as chunk:
        return _dataset(scenario, v, trajectory(chunk, v))


def _own_parameters(model: Any) -> set[str]:
    if callable(model) and not isinstance(model, Model | WithForce):
        model = Model.untraced(model)
    return {parameter.name for parameter in model.parameters} if isinstance(model, Model | WithForce) else set()


@tracers.refusing
def simulate(
    orbits: float = 20,
    *,
    model: Any = "planar",
    samples_per_orbit: float = 100,
    tolerance: float | None = None,
    v0: float = 0.0,
    max_rate: float = 200.0,
    precision: str = "float64",
    spacecraft: Mapping[str, Any] | None = None,
    orbit: Mapping[str, Any] | None = None,
    kernel: Any = None,
    max_step: float | None = None,
    **parameters: Any,
) -> "xarray.Dataset":
    """Integrate one trajectory. Every sample is the end of a step, so none is interpolated.

    Args:
        orbits: The length of the run; an orbit is 2π of true anomaly.
        model: "planar", "published", "spatial", "tether", a `WithForce`, a `Model`, or a function for one.
        samples_per_orbit: Samples, evenly spaced in true anomaly.
        tolerance: The error allowed in the state per orbit; by default 1e-10, or 1e-5 in float32.
        v0: The true anomaly at the start, in radians from perigee.
        max_rate: The rate past which the motion is a `runaway`. For your own equation, the default stands for 200
            times a rate that is typical of it.
        precision: "float64" or "float32".
        spacecraft, orbit: Physical values, as in the sections of a scenario with those names.
        kernel: As in `run`.
        max_step: The longest step, in radians of true anomaly.
        **parameters: The model's parameters, one value each, as in a scenario.

    Returns:
        A Dataset over the true anomaly `v`, with the pitch `psi` in radians from the local vertical and its rate
        `dpsi` per radian of `v`. If the run fails, `status` says why and the samples from there on are NaN.
        The parameters are its coordinates. With "tether", `length` is the distance between the ends, in cable
        lengths, and a real spacecraft's `length` is the coordinate `cable_length`.

    Examples:
        >>> import sweep
        >>> motion = sweep.simulate(1, psi0=0.001)  # a small swing, of frequency √3
        >>> print(f"{motion.psi.values[-1]:.6f}")
        -0.000113
    """
    # A user's equation may have parameters of these names, and they come first.
    settings = {name: value for name, value in (("kernel", kernel), ("max_step", max_step)) if value is not None}
    for name in _own_parameters(model) & set(settings) if settings else ():
        parameters[name] = settings.pop(name)
    kernel = typed("kernel", settings.pop("kernel", "auto"), KernelChoice)
    if tolerance is None:
        tolerance = FLOAT32_TOLERANCE if precision == "float32" else 1e-10
    options = {"orbits": orbits, "tolerance": tolerance, "v0": v0, "max_rate": max_rate, "precision": precision}
    options |= settings
    tables = {"spacecraft": spacecraft, "orbit": orbit}
    sections: dict[str, Any] = {name: table for name, table in tables.items() if table is not None}
    scenario = Scenario("stability", model=model, parameters=parameters, options=options, **sections)
    if scenario.sizes:
        raise ScenarioError(f"`{next(iter(scenario.sizes))}` has several values; give one, or sweep it with sweep.run")
    orbits = scenario.options["orbits"]
    count = math.ceil(orbits * typed("samples_per_orbit", samples_per_orbit, Annotated[float, Gt(0)]) - 1e-9)
    if count >= MAX_SAMPLES:
        raise ScenarioError(
            f"`orbits` = {orbits:g} makes {count:,} samples, past the limit of {MAX_SAMPLES:,}; "
            "lower `samples_per_orbit`"
        )
    for notice in scenario.notices:
        log.warning(notice)
    v = scenario.options["v0"] + np.linspace(0, 2 * np.pi * orbits, max(count, 1) + 1)
    return sampled(scenario, v, kernel)


@tracers.refusing
def asymptotic(orbits: float = 10, *, samples_per_orbit: int = 100, **parameters: Any) -> "xarray.Dataset":
    """Compute the asymptotic solution away from resonance, beside the integrated motion.

    Args:
        orbits, samples_per_orbit: As in `simulate`.
        **parameters: Any of e, gamma, E, nu, A, B, n2, psi0 and dpsi0.

    Returns:
        The Dataset of `simulate`, with the pitch in the first and second approximations as `psi_first` and
        `psi_second`, in radians.

    Raises:
        ScenarioError: Near a resonance, which the message names.

    Examples:
        >>> import sweep
        >>> found = sweep.asymptotic(1, e=0.01)
        >>> print(f"{abs(found.psi_second - found.psi).max().item():.1e}")
        2.0e-04
    """
    from sweep_kernels.physics import asymptotic as theory

    known = [parameter.name for parameter in Published.with_forces(FORCES).parameters()]
    motion = simulate(orbits, samples_per_orbit=samples_per_orbit, **names.rekey("parameter", parameters, known))
    p = {name: motion[name].item() for name in known}
    for order, word in enumerate(("first", "second"), 1):
        try:
            values = theory.pitch(p, order, motion["v"].values)
        except InvalidProblem as refusal:
            raise ScenarioError(str(refusal)) from None
        output = Output(f"psi_{word}", f"pitch in the {word} approximation", r"\psi", "rad")
        motion[output.name] = ("v", values, attributes(output))
    return motion
