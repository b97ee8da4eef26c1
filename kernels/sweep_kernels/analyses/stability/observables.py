"""What `stability` measures of every model's variables. A model adds its own, in `Model.observables`."""

import functools
import math

from ...declarations import RATE, Output, Variable, event_time, growth_rate
from ...deferred import Array, jnp
from ...physics.models.base import Model
from ...physics.observables import Measured, Observable, Quantity, Swing
from ...records import Real, Values

V_ESCAPE = event_time(
    "escape",
    "anomaly at which the cable first crosses the horizontal, or your own angle the top; NaN if never",
    "first turn over the top",
)


def others_of(model: Model) -> list[Variable]:
    """List the variables, besides the lead, whose extremes are followed. Rates are not."""
    return [variable for variable in model.variables[1:] if not variable.rate_of]


def _final(variable: Variable, lead: Quantity) -> Observable:
    name, label = variable.name, variable.label
    meaning = f"{label} at the end" + ", unwrapped" * (variable.is_angle and name == lead.name)
    symbol = variable.marked(after=r"_\mathrm{final}")
    output = variable.output(f"{name}_final", meaning, symbol, f"final {label}")
    return Observable(output, lead, lambda run: run.ends[name][-1], essential=True)


def _largest(variable: Variable, quantity: Quantity, is_lead: bool = False) -> Observable:
    def result(run: Measured) -> Array:
        size = quantity.to_variable(run.largest_size)
        return jnp.maximum(size, abs(run.ends[variable.name][-1])) if is_lead else size

    meaning, symbol = f"largest |{variable.printed}| of the whole run", variable.marked(r"\max|", "|")
    output = variable.output(f"{variable.name}_max", meaning, symbol, f"largest {variable.label}")
    return Observable(output, quantity, result, essential=True)


@functools.cache
def _of_the_lead(variables: tuple[Variable, ...], top: float, swing: Swing) -> list[Observable]:
    """List the observables of the lead and its rate. The last is the passage over the top, if there is a top."""
    variable = variables[0]
    name, words, marked = variable.name, variable.label, variable.marked

    def well(p: Values) -> tuple[Real, Real]:
        bottom = 2 * top * jnp.round(p[f"{name}0"] / (2 * top))
        return bottom - top, bottom + top

    def rotation_change(run: Measured) -> Array:
        opening, middle, end = run.ends[name]
        return (end - 2 * middle + opening) / (run.span / 2)

    def swing_growth(run: Measured) -> Array:
        rounding = 64 * jnp.finfo(run.fourier.dtype).eps * abs(run.ends[name][-1]) + 1e-300
        first, second = jnp.log(jnp.maximum(run.high[1:] - run.low[1:], rounding))  # less is no motion
        return (second - first) / (run.span / 2)

    lead = Quantity(name, limits=well if math.isfinite(top) else None)
    rate, mean = functools.partial(Output, powers=RATE), f"mean {words} rate"
    meaning = f"greatest less least {words} in the window"
    extent = variable.output(f"{name}_range", meaning, marked(r"\Delta"), f"range of {words}")
    rotation = rate("rotation_number", f"{mean} in the window", marked(r"\langle", r"'\rangle"), label=mean)
    change = rate("rotation_change", f"{mean} in the window's second half less that in its first")
    growth = growth_rate("swing_growth", f"growth rate of the {words} range from the window's first half to its second")
    amplitude = variable.output("amplitude", f"amplitude of {swing.name} at nu, in the window", "a", swing.label)
    return [
        *(_final(each, lead) for each in variables),
        _largest(variable, lead, is_lead=True),
        Observable(amplitude, lead, lambda run: 2 * swing.factor * run.fourier * (run.p["nu"] != 0)),
        Observable(extent, lead, lambda run: run.range, essential=True),
        Observable(rotation, lead, lambda run: (run.ends[name][-1] - run.ends[name][0]) / run.span, essential=True),
        Observable(change, lead, rotation_change, essential=True),
        Observable(growth, lead, swing_growth, essential=True),
        *([Observable(V_ESCAPE, lead, lambda run: run.first_passage())] if lead.limits else []),
    ]


def observables_of(model: Model) -> list[Observable]:
    """List all that `stability` can measure of a model, in the order of a table's columns."""
    rates = {variable.rate_of: variable for variable in model.variables}

    def with_rate(variable: Variable) -> tuple[Variable, ...]:
        return (variable, rates[variable.name]) if variable.name in rates else (variable,)

    of_lead = _of_the_lead(with_rate(model.lead), model.top, model.swing)
    every = [*of_lead, *model.observables]
    for variable in others_of(model):
        every += [_final(each, of_lead[0].quantity) for each in with_rate(variable)]
        every.append(_largest(variable, model.quantity_of(variable)))
    return sorted(every, key=lambda observable: observable.output.may_be_never)
