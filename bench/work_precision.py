"""`stability` beside heyoka, plain vmap(diffeqsolve) and SciPy on the standard grid, on one core.

We compute every output and write the store; the others compute only the final state. The error is the
99th percentile of the final state's, against heyoka at 1e-15. Draws docs/images/work-precision.png.
"""

import functools
import tempfile

import numpy as np
from matplotlib.figure import Figure

import peers
import sweep
from standard import (
    HEYOKA_BATCHES,
    ORBITS,
    POINTS,
    RESULTS,
    cost_at,
    hardware,
    in_turns,
    pin,
    scenario,
    spread,
    verdict,
)


def draw(curves, single):
    figure = Figure(figsize=(7.2, 4.8), layout="constrained", dpi=130)
    ax = figure.subplots()
    for (name, points), colour, marker in zip(
        curves.items(), ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), "os^D", strict=True
    ):
        ax.loglog(*np.transpose(points), marker=marker, color=colour, label=name)
    ax.loglog(*single, "o", color="#0072B2", fillstyle="none", label="tether-sweep, float32")
    ax.set(
        xlabel="error after 50 orbits (99th percentile)",
        ylabel="µs per orbit",
        title=f"The standard grid on one core ({hardware()})",
    )
    ax.grid(alpha=0.3)
    ax.legend(fontsize=8, loc="center right", bbox_to_anchor=(1, 0.62))
    figure.savefig(RESULTS / "work-precision.png")


def main():
    pin(1)
    exact = peers.heyoka(1e-15, fast_math=False)(POINTS)

    works, cells = {}, {}

    def ours(kernel="auto", **options):
        def work():
            with tempfile.TemporaryDirectory() as folder:
                found = sweep.run(scenario(**{"lyapunov": False, **options}), f"{folder}/grid.zarr", kernel=kernel)
                return np.stack([found.psi_final.values.ravel(), found.dpsi_final.values.ravel()])

        name = f"ours, {kernel} {options}"
        works[name], cells[name] = work, np.arange(POINTS.shape[1])
        return name

    def peer(make, tolerances, count, **settings):
        names = [f"{make.__name__} {tolerance:g} {settings or ''}" for tolerance in tolerances]
        for name, tolerance in zip(names, tolerances, strict=True):
            cells[name] = spread(count)
            works[name] = functools.partial(make(tolerance, **settings), POINTS[:, cells[name]])
        return names

    tolerances = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
    names = {"tether-sweep": [ours(tolerance=tolerance) for tolerance in tolerances]}
    batches = [peer(peers.heyoka, tolerances, 8192, batch=batch) for batch in HEYOKA_BATCHES]
    names["vmap(diffeqsolve), Dopri8"] = peer(peers.plain_vmap, (1e-6, 1e-7, 1e-8, 1e-9, 1e-10), 256)
    names["SciPy DOP853"] = peer(peers.scipy, (1e-7, 1e-9, 1e-11), 8)
    variants = ours(precision="float32"), ours(lyapunov=True), ours(kernel="xla")

    points = {}
    for name, (seconds, final) in in_turns(works, 4).items():
        error = np.percentile(abs(final - exact[:, cells[name]]).max(axis=0), 99)
        points[name] = error, 1e6 * seconds / len(cells[name]) / ORBITS
        print(f"{name:60} {points[name][1]:9.3f} µs per orbit, error {error:.1e}")
    best_batches = [min(rivals, key=lambda name: points[name][1]) for rivals in zip(*batches, strict=True)]
    names = {"tether-sweep": names.pop("tether-sweep"), "heyoka, batch mode": best_batches, **names}
    curves = {label: [points[name] for name in curve] for label, curve in names.items()}
    single, with_lyapunov, by_xla = (points[name] for name in variants)

    print(hardware())
    error, cost = curves["tether-sweep"][tolerances.index(1e-6)]
    heyoka, plain = curves["heyoka, batch mode"], curves["vmap(diffeqsolve), Dopri8"]
    verdict("heyoka over ours, default tolerance", cost_at(heyoka, error) / cost, 6)
    verdict("heyoka over ours, error 1e-9", cost_at(heyoka, 1e-9) / cost_at(curves["tether-sweep"], 1e-9), 1)
    verdict("plain vmap over ours", cost_at(plain, error) / cost, 15)
    print(f"SciPy over ours: {cost_at(curves['SciPy DOP853'], error) / cost:.0f}")
    print(f"XLA over the fused kernel: {by_xla[1] / cost:.1f}")
    verdict("with the Lyapunov exponent over without", with_lyapunov[1] / cost, 2.2, at_most=True)
    for label, curve in list(curves.items())[1:]:
        ratio = cost_at(curve, with_lyapunov[0]) / with_lyapunov[1]
        print(f"{label}, without the exponent, over ours with it: {ratio:.3g}")
    verdict("float64 over float32, each at its default tolerance", cost / single[1], 1.7)
    verdict("float64 over float32, at equal error", cost_at(curves["tether-sweep"], single[0]) / single[1], 1.7)

    draw(curves, single)


if __name__ == "__main__":
    main()
