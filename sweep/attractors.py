"""`basins`: telling apart the attractors that the starts of an `attractor` sweep reach."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sweep_kernels.analyses.attractor.verdicts import KINDS, SETTLED, UNBOUNDED, UNSETTLED
from sweep_kernels.physics.parameters import STARTS
from sweep_kernels.records import take
from sweep_kernels.status import Status

from . import datasets
from .errors import ScenarioError
from .grid import POINT
from .selection import recorded_scenario
from .store.layout import Layout
from .store.schema import flag_attributes

if TYPE_CHECKING:
    import xarray

ATTRACTOR = "attractor"
START_NAMES = [parameter.name for pair in STARTS.values() for parameter in pair]
BLOCK_CELLS = 2**19  # read at once
SAME_WITHIN = 3  # times the sum of their errors, two centres are of one attractor
SAME_RANGE = 0.01  # relative. Nested limit cycles share their centre, and differ in their range alone
MAX_ATTRACTORS = 1000  # for one value of the parameters; more means that the motion has a continuous family
UNASSIGNED = -1
_DESCRIBED = ("kind", "period", "amplitude", "rotation_number")


class _Fates(NamedTuple):
    """Of some cells, or of the attractors that they stand for. Those are on the last axis."""

    kind: np.ndarray
    period: np.ndarray  # 0 if there is none
    amplitude: np.ndarray
    rotation_number: np.ndarray
    cycle_range: np.ndarray  # of a cycle that does not turn over; else 0
    wrap: np.ndarray
    centre: np.ndarray
    error: np.ndarray


def _separation(fates: _Fates, one: _Fates) -> np.ndarray:
    """Below 1 for the same attractor."""
    gap = fates.centre - one.centre
    gap[0] -= np.where(np.isfinite(one.wrap), one.wrap * np.round(gap[0] / one.wrap), 0)
    ratio = np.where(gap == 0, 0, np.abs(gap) / (SAME_WITHIN * (fates.error + one.error))).max(axis=0)
    alike = (fates.kind == one.kind) & (fates.period == one.period)
    alike &= np.abs(fates.cycle_range - one.cycle_range) <= SAME_RANGE * one.cycle_range + SETTLED
    return np.where(alike, np.where(fates.kind == UNBOUNDED, 0, ratio), np.inf)


class _Census:
    """The attractors at one value of the other axes, each known by the first cell that reached it."""

    def __init__(self) -> None:
        self.known: list[_Fates] = []
        self.counts: list[int] = []

    def labels(self, fates: _Fates) -> np.ndarray:
        """Each cell goes to the nearest attractor that it fits. Of those that fit none, the surest founds one."""
        settled = (fates.kind >= 0) & (fates.kind != UNSETTLED)
        settled &= (fates.kind == UNBOUNDED) | np.isfinite(fates.centre + fates.error).all(axis=0)
        labels, nearest = np.full(len(settled), UNASSIGNED, np.int16), np.where(settled, 1.0, -1.0)
        doubt = np.nan_to_num(fates.error.sum(axis=0))
        for label in range(MAX_ATTRACTORS + 1):
            if label == len(self.known):
                if not (left := np.flatnonzero(settled & (labels == UNASSIGNED))).size:
                    break
                self.known.append(take(fates, left[[doubt[left].argmin()]]))
                self.counts.append(0)
            separation = _separation(fates, self.known[label])
            nearer = separation < nearest
            labels[nearer], nearest[nearer] = label, separation[nearer]
        else:
            raise ScenarioError(
                f"the starts reach over {MAX_ATTRACTORS:,} different motions, as when every position is a rest; "
                "draw a map of `centre_psi` in place of basins"
            )
        self.counts = (self.counts + np.bincount(labels[labels >= 0], minlength=len(self.known))).tolist()
        return labels

    def order(self) -> list[int]:
        """By rising amplitude, so that a label tends to keep its meaning along an axis."""

        def rank(label: int) -> tuple[float, ...]:
            one = self.known[label]
            if one.kind[0] == UNBOUNDED:
                return (math.inf,)
            return round(float(one.amplitude[0]), 3), float(one.rotation_number[0]), *one.centre[:, 0].tolist()

        return sorted(range(len(self.known)), key=rank)


def start_dimensions(data: "xarray.Dataset") -> list[str]:
    """Those along which the starts vary, and nothing else does."""
    dims = [str(name) for name in data["status"].dims if name in START_NAMES and data.sizes[name] > 1]
    varying = [str(name) for name, values in data.coords.items() if POINT in values.dims and values.dtype.kind == "f"]
    if sampled := recorded_scenario(data).get("sample"):  # what is derived from an axis is stored along `point` too
        varying = [name for name in varying if name in sampled]
    if data.sizes.get(POINT, 0) > 1 and varying and set(varying) <= set(START_NAMES):
        dims.append(POINT)
    return dims


def _check(data: "xarray.Dataset", starts: list[str]) -> list[str]:
    """Returns the names of the centre's coordinates."""
    if not starts:
        raise ScenarioError(
            "`basins` needs varied starts, and the data has no dimension along which only they vary; "
            "sweep `psi0` and `dpsi0` as axes, or put them alone in [sample], with any other parameter as an axis"
        )
    centres = [f"centre_{name.removesuffix('0')}" for name in START_NAMES]
    centres = [name for name in centres if name in data or name.endswith("psi")]
    needed = [*_DESCRIBED, "psi_range", *centres, *(f"{name}_error" for name in centres)]
    if missing := [name for name in needed if name not in data]:
        raise ScenarioError(
            f'`basins` needs `{missing[0]}`, which the data lacks; run analysis = "attractor" without `outputs`'
        )
    return centres


def _read(block: "xarray.Dataset", dims: list[Hashable], slices: int, centres: list[str]) -> _Fates:
    """By (value of the other axes, start)."""

    def read(name: str) -> np.ndarray:
        return block[name].transpose(*dims).values.reshape(slices, -1)

    kind, period = np.where(read("status") == Status.ok, read("kind"), UNASSIGNED), np.nan_to_num(read("period"))
    # Symmetric cycles all have their centre at the origin, and differ only in their size.
    is_cycle = kind == KINDS.index("periodic")
    return _Fates(
        kind=kind,
        period=period,
        amplitude=read("amplitude"),
        rotation_number=read("rotation_number"),
        cycle_range=np.where(is_cycle, np.nan_to_num(read("psi_range")), 0),
        wrap=read("psi_wrap") if "psi_wrap" in block else np.full(kind.shape, np.inf),
        centre=np.stack([read(name) for name in centres]),
        error=np.stack([read(f"{name}_error") for name in centres]),
    )


def _summary(censuses: np.ndarray, labels: np.ndarray, starts: int) -> dict[str, np.ndarray]:
    """By (other axes, attractor). The labels, which have the other axes first, are put in order on the way."""
    shape = (*censuses.shape, max(len(census.known) for census in censuses.flat))
    found = {name: np.full(shape, np.nan) for name in _DESCRIBED} | {"fraction": np.zeros(shape)}
    for place, census in np.ndenumerate(censuses):
        order = census.order()
        labels[place] = np.append(np.argsort(order), UNASSIGNED).astype(np.int16)[labels[place]]
        for new, old in enumerate(order):
            found["fraction"][(*place, new)] = census.counts[old] / starts
            for name in _DESCRIBED:
                found[name][(*place, new)] = getattr(census.known[old], name)[0]
    assigned = np.reshape([sum(census.counts) for census in censuses.flat], censuses.shape)
    found["unassigned"] = np.asarray(1 - assigned / starts)
    share = (found["fraction"] * starts + 1) / (starts + 2)  # Laplace's, so that a share of 0 or 1 has an error too
    found["fraction_error"] = np.sqrt(share * (1 - share) / starts) + found["unassigned"][..., None]
    found["kind"] = np.nan_to_num(found["kind"], nan=UNASSIGNED).astype(np.int8)
    found["period"][found["period"] == 0] = np.nan
    return found


def basins(source: datasets.Source) -> "xarray.Dataset":
    """Tell apart the attractors that the starts reach, and give each one's share of them.

    Args:
        source: A store's path or URL, or a Dataset, of an `attractor` sweep in which the starts vary: as axes, or
            alone in [sample]. A store is read a block at a time.

    Returns:
        A Dataset. `basin` labels each cell, with −1 where it is unsettled or has no answer. For each value of the other
        axes, `fraction` and `fraction_error` lie along the dimension `attractor`, in order of rising amplitude, beside
        each attractor's `kind`, `period`, `amplitude` and `rotation_number`. Where there are fewer attractors than
        that dimension has room for, the rest have the fraction 0. `unassigned` is the share of the label −1.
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
    import xarray

    data = datasets.with_status(datasets.as_dataset(source))
    starts = start_dimensions(data)
    centres = _check(data, starts)
    others = [name for name in data["status"].dims if name not in starts]
    dims = [*others, *starts]
    labels = np.full([data.sizes[name] for name in dims], UNASSIGNED, np.int16)
    if not labels.size:
        raise ScenarioError("the data has no cells; select a wider range")
    shape = labels.shape[: len(others)]
    censuses = np.array([_Census() for _ in range(math.prod(shape))], object).reshape(shape)
    layout = Layout.plan(labels.shape, BLOCK_CELLS, BLOCK_CELLS, 1)
    with np.errstate(all="ignore"):
        for box in map(layout.box, range(len(layout))):
            here = np.ravel(censuses[box[: len(others)]])
            fates = _read(data.isel(dict(zip(dims, box, strict=True))), dims, len(here), centres)
            rows = [census.labels(_Fates(*(part[..., i, :] for part in fates))) for i, census in enumerate(here)]
            labels[box] = np.reshape(rows, labels[box].shape)
    found = _summary(censuses, labels, labels.size // censuses.size)

    def plain(meaning: str) -> dict[str, str]:
        return {"long_name": meaning, "units": "1"}

    described = {
        "fraction": plain("share of the starts that reach the attractor"),
        "fraction_error": plain("standard error of fraction, plus the unassigned share"),
        **{
            name: plain(name) | {key: data[name].attrs[key] for key in plain("") if key in data[name].attrs}
            for name in _DESCRIBED
        },
    }
    described["kind"] |= flag_attributes(KINDS)
    result = xarray.Dataset(
        {name: ([*others, ATTRACTOR], found[name], attributes) for name, attributes in described.items()},
        coords={**data["status"].coords, ATTRACTOR: np.arange(found["fraction"].shape[-1])},
        attrs={"analysis": "basins", "title": data.attrs.get("title", "")},
    )
    result["unassigned"] = (others, found["unassigned"], plain("share of the starts without an attractor"))
    result["basin"] = xarray.Variable(dims, labels, plain("attractor that the start reaches; -1 if unknown")).transpose(
        *data["status"].dims
    )
    return result
