"""Printing the declarations as tables, for `sweep list ANALYSIS` and for docs/reference/analyses.md."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, get_args, get_origin

from sweep_kernels.analyses.registry import ANALYSES, model_names, models_of
from sweep_kernels.analysis import Analysis, Problem
from sweep_kernels.declarations import LARGEST, Option, Output, Parameter
from sweep_kernels.physics.registry import catalogue
from sweep_kernels.status import MEANINGS

from ..inputs import values
from ..spacecraft import physical

Table = tuple[tuple[str, ...], Sequence[tuple[str, ...]]]
_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def _literal(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:g}" if isinstance(value, float) else str(value)


def _allowed(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        base, *bounds = get_args(kind)
        limits = [f"{_SIGNS[key]} {limit:g}" for bound in bounds for key, limit in dataclasses.asdict(bound).items()]
        return ", ".join(["whole", *limits] if base is int else limits)
    if get_origin(kind) is list:
        return f"a list from {_allowed(get_args(kind)[0])}"
    return ", ".join(get_args(kind)) if get_origin(kind) is Literal else "true, false"


def _parameters(declared: Iterable[Parameter]) -> Table:
    rows = []
    for each in declared:
        default = ("none" if each.optional else "required") if each.default is None else _literal(float(each.default))
        interval = "" if (each.low, each.high) == (-LARGEST, LARGEST) else each.interval
        rows.append((each.name, default, each.unit, interval, each.meaning))
    return ("parameter", "default", "unit", "range", "meaning"), rows


def _options(declared: Sequence[Option]) -> Table:
    defaults = values.options(declared, {})
    rows = [(each.name, _literal(defaults[each.name]), _allowed(each.kind), each.meaning) for each in declared]
    return ("option", "default", "allowed", "meaning"), rows


def _outputs(analysis: Analysis) -> Table:
    models, options = models_of(analysis), values.options(analysis.options, {})
    declared: dict[str, Output] = {}
    users: dict[str, list[str]] = {}
    for name, model in models.items():
        for output in analysis.outputs(Problem(model, options, {})):
            declared.setdefault(output.name, output)
            users.setdefault(output.name, []).append(name)
    rows: list[tuple[str, ...]] = []
    for name, output in declared.items():
        meaning = f"{output.meaning}: {', '.join(output.flags)}" if output.flags else output.meaning
        if users[name] != list(models):
            meaning += f" ({', '.join(users[name])})"
        rows.append((name, output.unit, meaning))
        if dimensional := physical.dimensional_output(output, {scale.name: 1 for scale in physical.SCALES}):
            rows.append((dimensional.name, dimensional.unit, f"{dimensional.meaning}, for a real spacecraft"))
    if "gradients" in options:
        rows.append(("dX_dY", "", "derivative of the result X with respect to each Y in `gradients`"))
        rows.append(("dX_dY_error", "", "its estimated error"))
    return ("variable", "unit", "meaning"), rows


def tables(analysis: Analysis) -> list[Table]:
    declared = {each.name: each for model in models_of(analysis).values() for each in analysis.parameters(model)}
    in_order = [declared[name] for name in catalogue() if name in declared]
    return [_parameters(in_order), _options(analysis.options), _outputs(analysis)]


def _markdown(table: Table) -> str:
    header, rows = table
    body = [(f"`{name}`", *(cell.replace("|", r"\|") for cell in cells)) for name, *cells in rows]
    lines = [header, ("---",) * len(header), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _sections() -> Iterator[str]:
    yield "# Parameters, options and results"
    yield (
        "This page lists the parameters, then the options and result variables of each analysis, and last the status\n"
        "codes. `sweep list ANALYSIS` prints the same tables. `make docs` writes the page from the code.\n\n"
        f"An option's range beyond {LARGEST:g} is for your own equation. A built-in model's options stop at that size."
    )
    yield (
        "## Parameters\n\n[The model](../explanation/model.md) shows where each parameter enters the equations. "
        f"The unit 1 marks a pure number.\nWhere no range is given, it is ±{LARGEST:g}."
    )
    yield _markdown(_parameters(catalogue().values()))
    for name, analysis in ANALYSES.items():
        parameters, options, outputs = tables(analysis)
        own = analysis.parameters(next(iter(models_of(analysis).values())))
        changed = [f"`{p.name}` defaults to {p.default:g}." for p in own if p != catalogue()[p.name]]
        yield f"## `{name}`\n\n{analysis.summary[0].upper()}{analysis.summary[1:]}."
        taken = ", ".join(f"`{row[0]}`" for row in parameters[1])
        yield " ".join([f"Models: {', '.join(model_names(analysis))}. Parameters: {taken}.", *changed])
        yield from map(_markdown, (options, outputs))
    for section, declared in physical.SECTIONS.items():
        yield f"## `[{section}]`\n\n{_markdown(_parameters(declared))}"
    yield (
        "In place of the heights and angles, `tle` or `omm` gives a set of elements or its file, and `satellite` "
        "chooses one from a file of several, by its name or catalogue number."
    )
    yield "## `status`"
    statuses = [(code.name, str(code.value), meaning) for code, meaning in MEANINGS.items()]
    yield _markdown((("status", "code", "meaning"), statuses))


if __name__ == "__main__":
    print("\n\n".join(_sections()))
