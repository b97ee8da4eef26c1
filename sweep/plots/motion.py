"""Pictures of single motions: trajectories, Poincaré sections and zero-velocity curves."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep_kernels.analyses.equilibrium.secular import Attitudes, at_rest_kernel, map_potential
from sweep_kernels.physics.registry import models, named
from sweep_kernels.status import Status

from ..definition.grid import POINT
from ..errors import ScenarioError
from ..results import display
from ..results.flags import flag_words
from ..results.selection import Slice, parameter_values, recorded_scenario
from ..trajectory import simulate
from . import style
from .colours import Colours

MAX_STARTS = 24
SECTION_ORBITS = 600
MAX_SAMPLES = 2**20
SAME_PITCH = 0.05  # rad; about what a picture can show


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def trajectory(data: xarray.Dataset, ax: Axes | None) -> tuple[Figure, list[Axes], list[Artist]]:
    """Draw a motion against the anomaly, and return the legend's entries too."""
    data = display.in_typed_units(display.with_result_units(data))
    angle = style.literal(data["psi"].attrs.get("units", "rad"))
    # Only variables are curves. A coordinate such as `length` or `phi` is a parameter.
    tension = next((name for name in ("tension_newtons", "tension") if name in data.data_vars), None)
    approximations = [name for name in ("psi_first", "psi_second") if name in data.data_vars]
    below = ["error"] if approximations else [name for name in (tension, "length") if name and name in data.data_vars]
    figure, axes = style.panels(ax, 1 + len(below), sharex=True)
    orbits = data["v"].values / (2 * np.pi)
    curves = {
        "psi": ("integrated" if approximations else r"pitch $\psi$", "-"),
        "phi": (r"roll $\phi$", "-"),
        "psi_first": ("first approximation", ":"),
        "psi_second": ("second approximation", "--"),
    }
    colours = {"psi": style.BLUE, "phi": style.ORANGE, "psi_first": style.GREEN, "psi_second": style.VERMILION}
    lines = [
        axes[0].plot(orbits, data[name], kind, color=colours[name], linewidth=1.1, label=text)[0]
        for name, (text, kind) in curves.items()
        if name in data.data_vars
    ]
    if tension is None:
        axes[0].set_ylabel("$x$")
    else:
        axes[0].set_ylabel(f"angle ({angle})" if "phi" in data.data_vars else style.label(data["psi"]))
    entries: list[Artist] = [*lines] if len(lines) > 1 else []
    for panel, name in zip(axes[1:], below, strict=False):
        if name == "error":
            for approximation in approximations:
                panel.plot(
                    orbits,
                    data[approximation] - data["psi"],
                    curves[approximation][1],
                    color=colours[approximation],
                    linewidth=1.1,
                )
            panel.set_ylabel(f"less the integrated ({angle})")
            continue
        panel.plot(orbits, data[name], color="black", linewidth=1)
        panel.set_ylabel("distance $|u|$" if name == "length" else style.label(data[name]))
        if name == tension and (slack := data[name].values <= 0).any():
            band = panel.fill_between(
                orbits,
                0,
                1,
                slack,
                transform=panel.get_xaxis_transform(),
                color=style.VERMILION,
                alpha=0.25,
                linewidth=0,
                label="slack",
            )
            entries.append(band)
    if (code := data["status"].max().item()) > Status.ok:
        style.remark(axes[0], [f"stopped: {flag_words(data['status'])[code].replace('_', ' ')}"])
    axes[-1].set(xlabel=r"true anomaly $v/2\pi$ (orbits)", xlim=orbits[[0, -1]])
    return figure, axes, entries


class Crossings(NamedTuple):
    psi: np.ndarray
    rate: np.ndarray
    moment: str


def crossings(data: xarray.Dataset) -> Crossings:
    """Once an orbit, or on a circular orbit once a period of the force, when that is what the motion repeats with."""
    from scipy.interpolate import CubicSpline

    data = data.isel(v=np.isfinite(data["psi"].values))
    satellite = "tension" in data.data_vars
    by_force = satellite and data["e"] == 0 and data["E"] != 0 and data["nu"] != 0
    period = 2 * np.pi / (abs(data["nu"].item()) if by_force else data.attrs.get("frequency", 1))
    moment = "at zero phase of the force" if by_force or not satellite else "at perigee"
    if len(v := data["v"].values) <= 3:
        return Crossings(np.empty(0), np.empty(0), moment)
    instants = np.arange(np.ceil(v[0] / period - 1e-9), v[-1] / period + 1e-9) * period
    psi, rate = CubicSpline(v, np.c_[data["psi"], data["dpsi"]])(instants).T
    return Crossings(_wrapped(psi) if satellite or data["psi"].attrs.get("units") == "rad" else psi, rate, moment)


def section(ax: Axes, motions: list[xarray.Dataset]) -> None:
    for i, data in enumerate(motions):
        psi, rate, moment = crossings(data)
        colour = style.LINES[i % len(style.LINES)]
        angle = display.with_result_units(data)["psi"]
        angle = angle.assign_attrs(units=(unit := display.unit(angle)).name)
        ax.plot(psi / unit.size, rate, ".", markersize=1.5, markeredgewidth=0, color=colour, rasterized=True)
        ax.set(xlabel=f"{style.label(angle)} {moment}", ylabel=style.label(data["dpsi"]))


def sampling(cell: xarray.Dataset, usual: int) -> int:
    """Samples an orbit: the `usual` number, or more if the force or the cable is faster than a dumbbell's swing."""
    p = {name: abs(cell[name].item()) if name in cell.coords else 0.0 for name in ("e", "E", "nu", "dpsi0", "dphi0")}
    if unknown := [name for name, value in p.items() if math.isnan(value)]:
        raise ScenarioError(f"this point has no `{unknown[0]}` yet; finish the run, or choose a point that is computed")
    fastest = max(p["nu"] * bool(p["E"]), p["dpsi0"], p["dphi0"], math.sqrt(3 / (1 - p["e"])))
    return min(math.ceil(usual * max(fastest / 2, 1)), MAX_SAMPLES)


def rerun(
    data: xarray.Dataset, orbits: float | None = None, usual_samples: int = 100, **settings: float
) -> xarray.Dataset:
    """The trajectory of one cell of a `stability` or an `attractor` store. A fast one is cut short."""
    model = data.attrs["model"]
    if model not in models() or isinstance(recorded_scenario(data).get("model"), dict):
        raise ScenarioError(
            "a store does not hold your function; draw its motion with sweep.plot(sweep.simulate(model=...))"
        )
    options, point = recorded_scenario(data)["options"], parameter_values(data, models()[model].parameters())
    samples = sampling(data, usual_samples)
    arguments: dict[str, Any] = {name: options[name] for name in ("v0", "max_rate", "max_step") if name in options}
    arguments |= settings | point | {"model": model, "samples_per_orbit": samples}
    return in_the_cells_units(
        simulate(min(orbits or min(options["orbits"], 200), MAX_SAMPLES / samples), **arguments), data
    )


def _stored(cell: xarray.Dataset, name: str) -> float:
    """NaN if the cell lacks it, or a user has given it another unit or a further dimension."""
    is_usable = name in cell and cell[name].size == 1 and cell[name].attrs.get("units", "1") in ("rad", "1")
    return cell[name].item() if is_usable else math.nan


def discrepancy(path: xarray.Dataset, cell: xarray.Dataset) -> list[str]:
    """A note, unless a motion that was computed again is known to be the cell's own. Chaos gives another sample."""
    if "status" in cell and (cell["status"] != Status.ok).any():
        return []  # nothing is stored
    error, v = _stored(cell, "final_error"), path["v"].values
    if math.isfinite(error):
        return []
    end = v[0] + 2 * np.pi * recorded_scenario(cell)["options"]["orbits"] - 1e-9
    gap = abs(np.interp(end, v, path["psi"].values, right=np.nan) - _stored(cell, "psi_final"))
    if gap > SAME_PITCH:
        return ["not the stored sample"]
    # Two samples of chaos may end at one pitch.
    return ["perhaps not as stored"] if math.isnan(gap) or math.isinf(error) else []


def in_the_cells_units(path: xarray.Dataset, cell: xarray.Dataset) -> xarray.Dataset:
    """It was computed from bare numbers, so it lacks the typed units, and a real spacecraft's tension."""
    path = path.assign_coords(
        {name: cell[name].variable for name in ("psi0", "phi0") if name in cell.coords and name in path.coords}
    )
    if "tension_unit" in cell.coords:
        newtons = path["tension"] * cell["tension_unit"].item()
        path["tension_newtons"] = newtons.assign_attrs(long_name="tension", symbol="T", units="N")
    return path


def starts(view: Slice) -> list[xarray.Dataset]:
    """Long trajectories from cells spread over the slice."""
    sizes = view.data["status"].sizes
    total = view.data["status"].size
    picks = (
        np.arange(total) if total <= MAX_STARTS else np.random.default_rng(0).choice(total, MAX_STARTS, replace=False)
    )
    cells = (dict(zip(sizes, np.unravel_index(pick, tuple(sizes.values())), strict=True)) for pick in picks)
    return [rerun(view.data.isel(cell), SECTION_ORBITS, 24, tolerance=1e-8) for cell in cells]


def single(view: Slice) -> Slice:
    """The first point of a list, unless one was chosen."""
    return Slice(view.data.isel({POINT: 0}), [], {POINT: 0}) if POINT in view.data.dims else view


def zero_velocity(ax: Axes, data: xarray.Dataset, colours: Colours) -> list[Artist]:
    """A motion with the Jacobi integral J stays where V ≤ J."""
    from ..engine.executors.local import launch_once
    from ..runs import run

    kernel = at_rest_kernel(map_potential)
    point = parameter_values(data, named(*kernel.inputs))
    psi, phi = np.meshgrid(np.linspace(-np.pi, np.pi, 361), np.linspace(-np.pi / 2, np.pi / 2, 181))
    landscape = launch_once(kernel, point, Attitudes(psi, phi))
    rests = run({"analysis": "equilibrium", "parameters": point, "options": {"equilibria": "all"}})
    degrees = np.degrees(psi), np.degrees(phi)
    look = colours.linear_scale(np.asarray(landscape.jacobi), "viridis")
    levels = MaxNLocator(15).tick_values(look["norm"].vmin, look["norm"].vmax)
    ax.contour(*degrees, landscape.jacobi, levels, linewidths=0.9, **look)
    style.colour_bar([ax], ScalarMappable(**look), "Jacobi integral")
    ax.contourf(*degrees, landscape.tension, [-1e300, 0], colors=["0.85"], zorder=0)
    entries: list[Artist] = [
        Line2D([], [], color=style.GREEN, label="zero-velocity curves"),
        Patch(color="0.85", label="slack at rest"),
    ]
    for verdict, (text, marker, colour) in enumerate(
        (("unstable", "X", style.VERMILION), ("stable", "o", style.BLUE), ("undecided", "D", style.YELLOW))
    ):
        if (chosen := rests["stable"].values == verdict).any():
            where = np.degrees(rests["psi_eq"].values[chosen]), np.degrees(rests["phi_eq"].values[chosen])
            entries += ax.plot(
                *where,
                marker,
                color=colour,
                markeredgecolor="black",
                markersize=8,
                clip_on=False,
                label=f"{text} equilibrium",
            )
    ax.set(xlabel=r"pitch $\psi$ (deg)", ylabel=r"roll $\phi$ (deg)")
    for axis in (ax.xaxis, ax.yaxis):  # round angles, as many as there is room for
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 1.8, 3, 4.5, 9, 10]))
    return entries
