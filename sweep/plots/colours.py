"""Colour scales: the one that suits the values, as far as the caller's `cmap`, `vmin` and `vmax` leave it open."""

import difflib
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Colormap, ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.typing import ColorType

from ..errors import ScenarioError, shown
from ..inputs.values import typed
from . import style

LOGARITHMIC_RATIO = 300  # of the ends of a positive scale, above which it is logarithmic
DISTINCT_COLOURS = 20  # a colormap with no more is a palette, whose colours are meant to be taken in order
# By whether values lie below, and above, the range of the colours.
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def _colormap(cmap: object) -> Colormap | None:
    if cmap is None or isinstance(cmap, Colormap):
        return cmap
    if isinstance(cmap, str) and cmap in matplotlib.colormaps:
        return matplotlib.colormaps[cmap]
    near = difflib.get_close_matches(str(cmap), list(matplotlib.colormaps), 1)
    hint = f"did you mean `{near[0]}`?" if near else "name one such as viridis, magma or cividis"
    raise ScenarioError(f"`cmap` = {shown(cmap)} is not a Matplotlib colormap; {hint}")


def _is_signed(low: float, high: float) -> bool:
    """Say whether a range lies on both sides of zero, and not merely by noise."""
    return bool(low < 0 < high and min(-low, high) > 1e-3 * max(-low, high))


def _suitable_scale(finite: np.ndarray) -> tuple[str, Normalize]:
    if not finite.size:
        return "viridis", Normalize(0, 1)
    low, high = np.percentile(finite, [1, 99])
    if finite.min() > 0 and high > LOGARITHMIC_RATIO * low:
        return "viridis", LogNorm(finite.min(), finite.max())
    if _is_signed(low, high):
        return "RdBu_r", CenteredNorm(halfrange=max(-low, high))
    # A few outliers would otherwise flatten the rest.
    spiky = np.ptp(finite) > 2 * (high - low) > 0
    return "viridis", Normalize(*((low, high) if spiky else (finite.min(), finite.max())))


def arrows(image: ScalarMappable, values: np.ndarray) -> str:
    """Say which ends of a colour bar get an arrow, because there are values beyond them."""
    low, high = image.get_clim()
    finite = values[np.isfinite(values)]
    return _ARROWS[bool((finite < low).any()), bool((finite > high).any())]


@dataclass(frozen=True)
class Colours:
    """The caller's choice of colours. None leaves that part to the picture."""

    cmap: Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None

    @classmethod
    def checked(cls, cmap: object, vmin: object, vmax: object) -> "Colours":
        low, high = (None if end is None else typed(key, end, float) for key, end in (("vmin", vmin), ("vmax", vmax)))
        if low is not None and high is not None and low >= high:
            raise ScenarioError(
                f"`vmin` = {low:g} must be below `vmax` = {high:g}; to reverse the colours, end `cmap` in _r"
            )
        return cls(_colormap(cmap), low, high)

    @property
    def has_limits(self) -> bool:
        return self.vmin is not None or self.vmax is not None

    def refuse_limits(self, picture: str) -> None:
        """Raise an error if `vmin` or `vmax` was given for this picture, which has no single colour bar."""
        for key, value in (("vmin", self.vmin), ("vmax", self.vmax)):
            if value is not None:
                raise ScenarioError(f"`{key}` = {value:g} ends a colour bar, and has no effect on {picture}; remove it")

    def refuse(self, picture: str) -> None:
        """Raise an error if any choice was made for this picture."""
        self.refuse_limits(picture)
        if self.cmap is not None:
            raise ScenarioError(f"`cmap` = {shown(self.cmap.name)} has no effect on {picture}; remove it")

    def picks(self, count: int) -> list[ColorType]:
        """Take so many colours from `cmap`, or none if it was not given."""
        if self.cmap is None:
            return []
        if isinstance(self.cmap, ListedColormap) and count <= self.cmap.N <= DISTINCT_COLOURS:
            return [self.cmap(index) for index in range(count)]
        if count > self.cmap.N:
            raise ScenarioError(
                f"`cmap` = {shown(self.cmap.name)} has {self.cmap.N} colours, and this picture needs {count}; "
                "choose another, such as tab20"
            )
        return [self.cmap((index + 0.5) / count) for index in range(count)]

    def of_curves(self, count: int) -> list[ColorType]:
        """Return a colour for each curve of a family."""
        if count == 1:
            self.refuse("a single curve")
        self.refuse_limits("a family of curves")
        return self.picks(count) or style.line_colours(count)

    def _limits(self, low: float, high: float) -> tuple[float, float]:
        """Put the caller's ends in place of those that suit the values."""
        ends = low if self.vmin is None else self.vmin, high if self.vmax is None else self.vmax
        if self.has_limits and ends[0] >= ends[1]:
            key, value = ("vmax", self.vmax) if self.vmin is None else ("vmin", self.vmin)
            raise ScenarioError(
                f"`{key}` = {value:g} leaves nothing of the colour bar, which runs from {low:.4g} to {high:.4g}; "
                "give both `vmin` and `vmax`"
            )
        return ends

    def linear_scale(self, values: np.ndarray, usual_cmap: str) -> style.Look:
        """Return the settings of a linear scale, which by default covers all the values."""
        finite = values[np.isfinite(values)]
        limits = self._limits(*((finite.min(), finite.max()) if finite.size else (0, 1)))
        return {"cmap": self.cmap or usual_cmap, "norm": Normalize(*limits)}

    def scale(self, values: np.ndarray, apart: np.ndarray) -> style.Look:
        """Return the settings of a map's scale. It does not depend on the cells `apart`, unless they are all."""
        is_finite = np.isfinite(values)
        cmap, norm = _suitable_scale(values[is_finite & ~apart if (is_finite & ~apart).any() else is_finite])
        if self.has_limits:
            # The kind of scale follows from its ends alone, so that panels with the same ends can be compared.
            low, high = self._limits(norm.vmin or 0, norm.vmax or 0)
            if self.cmap is None and _is_signed(low, high):
                cmap, norm = "RdBu_r", TwoSlopeNorm(0, low, high)
            elif 0 < LOGARITHMIC_RATIO * low < high:
                cmap, norm = "viridis", _FlooredLogNorm(low, high)
            else:
                cmap, norm = "viridis", Normalize(low, high)
        return {"cmap": self.cmap or cmap, "norm": norm}


class _FlooredLogNorm(LogNorm):
    """A logarithmic scale on which zero and negative values lie below the lower end. LogNorm would leave them blank."""

    def __call__(self, value: Any, clip: bool | None = None) -> Any:
        return super().__call__(np.ma.maximum(value, (self.vmin or 0) / 10), clip)


OWN_COLOURS = Colours()
