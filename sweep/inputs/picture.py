"""A scenario's [plot]: the picture that its store gives when nothing else is asked for."""

from collections.abc import Collection

from sweep_kernels.analyses.registry import ANALYSES

from . import names, values

KINDS = ["map", *dict.fromkeys(each.kind for analysis in ANALYSES.values() for each in analysis.presentation.pictures)]
AXES = ("x", "y", "row", "col")


def choices(section: object, variables: Collection[str], parameters: Collection[str]) -> dict[str, str]:
    """Check the section [plot]. An axis may name any parameter, since `--set` can fix one that the file sweeps."""
    allowed = {"kind": KINDS, "var": variables, **dict.fromkeys(AXES, parameters)}
    given = names.rekey("key in [plot]", names.table(section, "plot"), allowed)
    return {
        key: names.choose(f"`plot.{key}`", values.typed(f"plot.{key}", value, str), allowed[key])
        for key, value in given.items()
    }
