"""`basins`: telling apart the attractors that the starts of an `attractor` sweep reach."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray

from sweep_kernels.analyses.attractor.verdicts import KINDS
from sweep_kernels.declarations import Variable
from sweep_kernels.presentation import spelt_out

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..storage.layout import Layout, boxes
from ..store.schema import DECLARATION, flag_attributes, pure_number
from . import datasets, origins, selection
from .census import SAMPLE, Census
from .fates import CENTRE, CENTRE_ERRORS, CHAOS_ORBITS, MEASURES, OPTIONAL, UNASSIGNED, Fates, fates_of

ATTRACTOR = "attractor"
BLOCK_CELLS = 2**19  # read at once
_NEEDED = ("kind", "period", "amplitude", "rotation_number", "{first}_range")


def start_dimensions(data: xarray.Dataset) -> list[str]:
    """List the dimensions along which the starts vary, and nothing else does."""
    starts = origins.start_names(data)
    dims = [str(name) for name in data["status"].dims if name in starts and data.sizes[name] > 1]
    sampled = origins.recorded_scenario(data).get("sample")  # what is derived from an axis is stored along `point` too
    varying = [name for name in selection.listed(data) if not sampled or name in sampled]
    if data.sizes.get(POINT, 0) > 1 and varying and set(varying) <= set(starts):
        dims.append(POINT)
    return dims


def _centres(variables: Sequence[Variable]) -> list[str]:
    """Name the coordinates of an attractor's centre, and then their errors."""
    return spelt_out(["centre_{all}", "centre_{all}_error"], variables)


def _check(data: xarray.Dataset, starts: list[str]) -> list[Variable]:
    """Refuse data that has no basins, and return the variables whose centres it has."""
    first, *others = origins.variables(data)
    if not starts:
        usual = " and ".join(f"`{name}`" for name in origins.start_names(data)[:2])
        raise ScenarioError(
            "`basins` needs varied starts, and the data has no dimension along which only they vary; "
            f"sweep {usual} as axes, or put them alone in [sample], with any other parameter as an axis"
        )
    variables = [first, *(each for each in others if f"centre_{each.name}" in data or each.rate_of == first.name)]
    if missing := [name for name in (*spelt_out(_NEEDED, variables), *_centres(variables)) if name not in data]:
        raise ScenarioError(
            f'`basins` needs `{missing[0]}`, which the data lacks; run analysis = "attractor" without `outputs`'
        )
    return variables


def _edges(others: tuple[int, ...], starts: tuple[int, ...]) -> tuple[int, ...]:
    """Choose a block for axes of these lengths, with enough starts to show how an attractor's measures scatter."""

    def edges(shape: tuple[int, ...], cells: int) -> tuple[int, ...]:
        return Layout.plan(shape, cells, cells, 1).chunk

    of_starts = edges(starts, max(BLOCK_CELLS // math.prod(others), min(SAMPLE, BLOCK_CELLS)))
    return *edges(others, max(BLOCK_CELLS // math.prod(of_starts), 1)), *of_starts


def _read(block: xarray.Dataset, dims: list[Hashable], slices: int, variables: Sequence[Variable]) -> Fates:
    """Read the fates of a block, by (value of the other axes, start)."""
    keys = ["status", *_NEEDED, *OPTIONAL, *_centres(variables)]
    names = {key: name for key, name in zip(keys, spelt_out(keys, variables), strict=True) if name in block}
    stored = {key: block[name].transpose(*dims).values.reshape(slices, -1) for key, name in names.items()}
    return fates_of(stored, variables, origins.recorded_options(block).get("max_orbits", CHAOS_ORBITS))


def _summary(
    censuses: np.ndarray, labels: np.ndarray, starts: int, variables: Sequence[Variable]
) -> dict[str, np.ndarray]:
    """Tabulate the attractors by (other axes, attractor), and renumber `labels` in place to match."""
    shape = (*censuses.shape, max(len(census.known) for census in censuses.flat))
    names = ["kind", "period", *spelt_out(MEASURES, variables), *_centres(variables)]
    found = {name: np.full(shape, np.nan) for name in names} | {"fraction": np.zeros(shape)}
    for place, census in np.ndenumerate(censuses):
        order = census.order()
        labels[place] = np.append(np.argsort(order), UNASSIGNED).astype(np.int16)[labels[place]]
        for new, old in enumerate(order):
            one = census.known[old]
            errors = np.where(np.isnan(one.measures), np.nan, one.leeway / CENTRE_ERRORS)[CENTRE:, 0]
            for name, value in zip(names, (one.kind, one.period, *one.measures[:, 0], *errors), strict=True):
                found[name][(*place, new)] = value
            found["fraction"][(*place, new)] = census.counts[old] / starts
    assigned = np.reshape([census.counts.sum() for census in censuses.flat], censuses.shape)
    found["unassigned"] = np.asarray(1 - assigned / starts)
    share = (found["fraction"] * starts + 1) / (starts + 2)  # Laplace's, so that a share of 0 or 1 has an error too
    found["fraction_error"] = np.sqrt(share * (1 - share) / starts) + found["unassigned"][..., None]
    found["kind"] = np.nan_to_num(found["kind"], nan=UNASSIGNED).astype(np.int8)
    found["period"][found["period"] == 0] = np.nan
    return found


def basins(source: datasets.Source) -> xarray.Dataset:
    """Tell apart the attractors that the starts reach, and give each one's share of them.

    Args:
        source: A store's path or URL, or a Dataset, of an `attractor` sweep in which the starts vary: as axes, or
            alone in [sample]. A store is read a block at a time.

    Returns:
        A Dataset. `basin` labels each cell, with −1 where it is unsettled or has no answer. For each value of the other
        axes, `fraction` and `fraction_error` lie along the dimension `attractor`, in order of rising amplitude, beside
        what each attractor is and where it lies: its `kind`, `period`, `amplitude`, `rotation_number` and `psi_range`,
        the centre of its section (`centre_psi` and the like, with their errors), and `lyapunov` and `cycle_time` if
        the data has them. Each is the median over its cells. Where there are fewer attractors than that dimension has
        room for, the rest have the fraction 0. `unassigned` is the share of the label −1.
        `fraction_error` is the standard error of as many random starts, plus that share.

    Raises:
        ScenarioError: The starts do not vary, or the data is not of `attractor`.

    Examples:
        >>> import sweep
        >>> starts = {"num": 64, "psi0": [-1, 1], "dpsi0": [-1, 1]}
        >>> parameters = {"E": [0.03, 0.08], "nu": 1.65, "gamma": -0.05}
        >>> found = sweep.basins(sweep.run({"analysis": "attractor", "parameters": parameters, "sample": starts}))
        >>> (found.fraction > 0).sum("attractor").values.tolist()
        [1, 2]
    """

    data = datasets.with_status(datasets.as_dataset(source))
    starts = start_dimensions(data)
    variables = _check(data, starts)
    others = [name for name in data["status"].dims if name not in starts]
    dims = [*others, *starts]
    labels = np.full([data.sizes[name] for name in dims], UNASSIGNED, np.int16)
    if not labels.size:
        raise ScenarioError("the data has no cells; select a wider range")
    shape = labels.shape[: len(others)]
    censuses = np.array([Census() for _ in range(math.prod(shape))], object).reshape(shape)
    edges = _edges(shape, labels.shape[len(others) :])
    with np.errstate(all="ignore"):
        for box in boxes(labels.shape, edges):
            here = np.ravel(censuses[box[: len(others)]])
            fates = _read(data.isel(dict(zip(dims, box, strict=True))), dims, len(here), variables)
            rows = [census.labels(Fates(*(part[..., i, :] for part in fates))) for i, census in enumerate(here)]
            labels[box] = np.reshape(rows, labels[box].shape)
    found = _summary(censuses, labels, labels.size // censuses.size, variables)

    described = {
        "fraction": pure_number("share of the starts that reach the attractor"),
        "fraction_error": pure_number("standard error of fraction, plus the unassigned share"),
    }
    for name in (name for name in found if name in data):
        kept = {key: data[name].attrs[key] for key in ("long_name", "units", DECLARATION) if key in data[name].attrs}
        described[name] = pure_number(name) | kept
    described["kind"] |= flag_attributes(KINDS)
    result = xarray.Dataset(
        {name: ([*others, ATTRACTOR], found[name], attributes) for name, attributes in described.items()},
        coords={**data["status"].coords, ATTRACTOR: np.arange(found["fraction"].shape[-1])},
        attrs={"analysis": "basins", "title": data.attrs.get("title", "")},
    )
    result["unassigned"] = (others, found["unassigned"], pure_number("share of the starts without an attractor"))
    basin = xarray.Variable(dims, labels, pure_number("attractor that the start reaches; -1 if unknown"))
    result["basin"] = basin.transpose(*data["status"].dims)
    return result
