"""`stability` beside heyoka, plain vmap(diffeqsolve) and SciPy on the standard grid, on one core.

We compute every output and write the store; the others compute only the final state. The error is the
99th percentile of the final state's, against heyoka at 1e-15. Draws docs/images/work-precision.png.
"""

import tempfile

import numpy as np
from matplotlib.figure import Figure

import peers
import sweep
from standard import ORBITS, POINTS, RESULTS, best_time, cost_at, hardware, pin, scenario, spread, verdict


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

    def measured(name, work, cells, repeats=2):
        seconds, final = best_time(work, repeats)
        error, cost = np.percentile(abs(final - exact[:, cells]).max(axis=0), 99), 1e6 * seconds / len(cells) / ORBITS
        print(f"{name:42} {cost:9.3f} µs per orbit, error {error:.1e}", flush=True)
        return error, cost

    def ours(**options):
        def work():
            with tempfile.TemporaryDirectory() as folder:
                found = sweep.run(scenario(**{"lyapunov": False, **options}), f"{folder}/grid.zarr")
                return np.stack([found.psi_final.values.ravel(), found.dpsi_final.values.ravel()])

        return measured(f"ours {options}", work, np.arange(POINTS.shape[1]), repeats=4)

    def peer(make, tolerances, count, **settings):
        cells = spread(count)
        solvers = {tolerance: make(tolerance, **settings) for tolerance in tolerances}
        return [
            measured(
                f"{make.__name__} {tolerance:g} {settings or ''}",
                lambda s=solve: s(POINTS[:, cells]),
                cells,
                4 if count > 100 else 1,
            )
            for tolerance, solve in solvers.items()
        ]

    tolerances = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
    curves = {"tether-sweep": [ours(tolerance=tolerance) for tolerance in tolerances]}
    batches = [peer(peers.heyoka, (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9), 8192, batch=batch) for batch in (4, 8)]
    curves["heyoka, batch mode"] = [min(pair, key=lambda point: point[1]) for pair in zip(*batches, strict=True)]
    curves["vmap(diffeqsolve), Dopri8"] = peer(peers.plain_vmap, (1e-6, 1e-7, 1e-8, 1e-9, 1e-10), 1024)
    curves["SciPy DOP853"] = peer(peers.scipy, (1e-7, 1e-9, 1e-11), 32)
    single, with_lyapunov = ours(precision="float32"), ours(lyapunov=True)

    print(hardware())
    error, cost = curves["tether-sweep"][tolerances.index(1e-6)]
    heyoka, plain = curves["heyoka, batch mode"], curves["vmap(diffeqsolve), Dopri8"]
    verdict("heyoka over ours, default tolerance", cost_at(heyoka, error) / cost, 2)
    verdict("heyoka over ours, error 1e-9", cost_at(heyoka, 1e-9) / cost_at(curves["tether-sweep"], 1e-9), 1)
    verdict("plain vmap over ours", cost_at(plain, error) / cost, 15)
    print(f"SciPy over ours: {cost_at(curves['SciPy DOP853'], error) / cost:.0f}")
    verdict("with the Lyapunov exponent over without", with_lyapunov[1] / cost, 2.2, at_most=True)
    verdict("float64 over float32, each at its default tolerance", cost / single[1], 1.7)
    verdict("float64 over float32, at equal error", cost_at(curves["tether-sweep"], single[0]) / single[1], 1.7)

    draw(curves, single)


if __name__ == "__main__":
    main()
