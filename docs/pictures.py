"""Draw the manual's pictures.

bench/work_precision.py and bench/screenshot.py draw two more, and images/satellite.svg is edited as text.
"""

import re
import tomllib
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

import sweep

IMAGES = Path(__file__).parent / "images"
BUNDLED = (
    "paper-2011-curves",
    "jumps",
    "floquet",
    "threshold",
    "basins",
    "bifurcation",
    "taut",
    "families",
    "roll",
    "electrodynamic",
)


def methods() -> Figure:
    grid = {"e": [0, 0.1, 0.2], "gamma": {"start": -0.2, "stop": -0.002, "num": 60, "spacing": "log"}}
    full, averaged, published = (
        sweep.run({"analysis": "threshold", "parameters": grid, "options": {"method": method}}).E_k
        for method in ("full", "averaged", "published")
    )
    figure = Figure(figsize=(9.5, 3.8), layout="constrained", dpi=120)
    for ax, name, other in zip(figure.subplots(1, 2), ("published", "averaged"), (published, averaged), strict=True):
        for e, colour in zip(grid["e"], ("#0072B2", "#D55E00", "#009E73"), strict=True):
            ax.semilogx(-full.gamma, (other / full).sel(e=e), color=colour, label=f"$e$ = {e}")
        ax.axhline(1, color="0.5", linewidth=0.8)
        ax.set(xlabel=r"damping $|\gamma|$", ylabel=f"{name} $E_k$ / full $E_k$")
        ax.legend()
    figure.axes[0].set_yscale("log")
    figure.axes[0].set_yticks([0.5, 1, 2, 5, 10])
    figure.axes[0].yaxis.set_major_formatter(ScalarFormatter())
    return figure


def fine_slice() -> Figure:
    """The README's two maps."""
    found = sweep.run("slice")
    titles = {"amplitude": "How widely it swings", "v_escape": "How soon it turns over"}
    figure = Figure(figsize=(11, 4.7), layout="constrained")
    for ax, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        sweep.plot(found, var=name, ax=ax, title=title, legend="below")
    return figure


def tutorial() -> Figure:
    """The tutorial's map, from the scenario on its page."""
    page = (IMAGES.parent / "tutorial.md").read_text("utf-8")
    scenario = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    return sweep.plot(sweep.run(scenario), var="amplitude", at={"e": 0.1})


def three_panels() -> None:
    """Save the figure of the guide to figures, by the code on its page."""
    page = (IMAGES.parent / "guides" / "figures.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2])
    exec(code.replace('"figure.pdf", dpi=600', f"{str(IMAGES / 'figure.png')!r}, dpi=150"), {})


if __name__ == "__main__":
    methods().savefig(IMAGES / "methods.png")
    fine_slice().savefig(IMAGES / "slice.png", dpi=150)
    tutorial().savefig(IMAGES / "tutorial.png", dpi=100)
    three_panels()
    for name in BUNDLED:
        sweep.plot(sweep.run(name)).savefig(IMAGES / f"{name}.png", dpi=100)
