"""Are the stated errors of E_k and its gradients true right beside a further resonance, where they are hardest?

Cusps are placed from 1e-6 to 1e-2 away from each resonance, by their n2. The truth is the solution on a torus of 18 by
16 harmonics, iterated to rounding, so it does not depend on when refinement chose to stop.
"""

import numpy as np

import sweep
from standard import verdict
from sweep.differentiable import functions as differentiable
from sweep.differentiable import host as point_solver
from sweep_kernels.physics.registry import catalogue

ALLOWED = 10  # times the stated error, as in the audit of `stability`
COUNT, FINE_DEPTH, BY = 256, 5, ("e", "gamma", "B")
RESONANCES = {"5/3": (5 / 3, 0.13), "7/4": (7 / 4, 0.13), "8/5": (8 / 5, 0.13), "3/2": (3 / 2, 0.02)}  # with the most e


def threshold(points, **options):
    return sweep.run({"analysis": "threshold", "points": points, "options": options})


def beside(nu, greatest_e, random):
    def logarithmic(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), COUNT))

    points = {"e": greatest_e * random.uniform(0.03, 1, COUNT), "gamma": -logarithmic(0.005, 0.1)}
    points["n2"], wanted = np.full(COUNT, nu**2 + 0.1), nu + logarithmic(1e-6, 1e-2) * random.choice([-1, 1], COUNT)
    for tolerance in (1e-3, 1e-3, 1e-5, 1e-5):
        points["n2"] += 2 * nu * np.nan_to_num(wanted - threshold(points, tolerance=tolerance).nu_k.values)
    return points


def truth(points):
    cusp = differentiable._THRESHOLD
    solver = point_solver.Solver(cusp.analysis, cusp.solve, ("E_k", "status"), 1, ("force",))
    defaults = {name: np.full(COUNT, each.default, float) for name, each in catalogue().items()}
    with np.errstate(all="ignore"):
        request = point_solver.Request(solver, "full", 1e-7, BY)
        solved = point_solver._solved(request, defaults | points, np.full(COUNT, FINE_DEPTH))
    return solved["fields"][0], solved["slopes"][0]


def main():
    random, worst = np.random.default_rng(1), 0
    print("| ν_k near | Result | ok | Judged | Median | 99th percentile | Largest |")
    for name, (nu, greatest_e) in RESONANCES.items():
        points = beside(nu, greatest_e, random)
        plain, differentiated, (force, slopes) = threshold(points), threshold(points, gradients=BY), truth(points)
        of_slopes = [
            abs(differentiated[f"dE_k_d{by}"] - slope) / differentiated[f"dE_k_d{by}_error"]
            for by, slope in zip(BY, slopes, strict=True)
        ]
        ratios = {"E_k": (plain, abs(plain.E_k - force) / plain.error_estimate)}
        ratios["gradients"] = differentiated, np.max(of_slopes, axis=0)
        for result, (found, ratio) in ratios.items():
            figures = " | ".join(f"{figure:.2g}" for figure in np.nanpercentile(ratio, [50, 99, 100]))
            answered, judged = int((found.status == 1).sum()), int(np.isfinite(ratio).sum())
            print(f"| {name} | {result} | {answered} | {judged} | {figures} |")
            worst = max(worst, np.nanmax(ratio))
    verdict("the largest true error over the stated one", worst, ALLOWED, at_most=True)


if __name__ == "__main__":
    main()
