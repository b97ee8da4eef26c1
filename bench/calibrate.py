"""Fit the constants of `analyses/stability/calibration.py` again, and show how well the present ones hold.

The truth is the product's own result at a tolerance of 1e-12. `audit.py` checks that against another integrator.
"""

from unittest import mock

import numpy as np
from scipy.optimize import minimize

import sweep
from sweep_kernels.analyses.stability import driver
from sweep_kernels.physics.models.calibration import ACCUMULATION, STEP_GUESS

RANGES = {"e": [0, 0.4], "gamma": [-0.2, 0], "E": [0, 0.4], "nu": [0.5, 3], "A": [0, 0.002], "B": [0, 0.05]}
STARTS = {"psi0": [-0.8, 0.8], "dpsi0": [-0.8, 0.8]}
COUNT, ORBITS = 8192, 4


def run(model, ranges, **options):
    """The results, their problem and parameters, and the steps an orbit that each cell needed: NaN if adaptive."""
    needed, original, seen = np.full(COUNT, np.nan), driver._FixedSteps._launched, {}

    def recording(fixed_steps, *more, **named):
        attempts, seen["chunk"] = list(original(fixed_steps, *more, **named)), fixed_steps.chunk
        for cells, steps, summary in attempts:
            needed[cells] = np.where(summary.excess <= 1, steps * summary.excess**0.1, np.nan)
        return attempts

    scenario = {"analysis": "stability", "model": model, "sample": {"num": COUNT, **ranges}}
    with mock.patch.object(driver._FixedSteps, "_launched", recording):
        results = sweep.run(scenario | {"options": {"lyapunov": False, **options}}, chunk_size=COUNT)
    return results, seen["chunk"], needed


def quantile_fit(present, predict, measured, share):
    """The constants whose prediction lies above this share of the measurements, and else as near as it can."""

    def loss(scales):
        misses = np.log(measured / predict(type(present)(*(present * np.exp(scales)))))
        return np.mean(np.maximum(share * misses, (share - 1) * misses)) + 1e-4 * scales @ scales

    fitted = type(present)(*(present * np.exp(minimize(loss, np.zeros(len(present)), method="Powell").x)))
    for name, constants in (("present", present), ("fitted", fitted)):
        ratios = measured / predict(constants)
        print(f"  {name}: {', '.join(f'{key} = {value:.3g}' for key, value in constants._asdict().items())}")
        print(f"    covers {np.mean(ratios <= 1):.1%}; measured over predicted has the median {np.median(ratios):.2g}")


def accumulation():
    print("The true error of an orbit over its truncation error:")
    options = {"orbits": ORBITS, "measure_orbits": ORBITS}
    results, _, needed = run("planar", RANGES | STARTS, **options)
    truth = run("planar", RANGES | STARTS, tolerance=1e-12, **options)[0]
    error = np.maximum(abs(results.psi_final - truth.psi_final), abs(results.dpsi_final - truth.dpsi_final))
    swing, fixed = results.psi_range.values, np.isfinite(needed)
    factor = (error / ORBITS / results.error_estimate).values * np.asarray(ACCUMULATION.factor(swing))
    quantile_fit(ACCUMULATION, lambda constants: np.asarray(constants.factor(swing[fixed])), factor[fixed], 0.999)


def step_guess():
    print("The steps that an orbit needs:")
    sample = RANGES | {"e": [0, 0.15], "psi0": [0, 0.3], "phi0": [0, 0.3]}
    _, chunk, needed = run("spatial", sample, orbits=50)
    fixed, model, p = np.isfinite(needed), chunk.problem.model, chunk.values

    def predict(constants):
        return constants.steps(p, model.stiffness(p), model.fastest(p), 1e-6)[fixed]

    # A guess that is too low wastes a whole run, and one that is too high only the excess.
    quantile_fit(STEP_GUESS, predict, needed[fixed], 0.85)


if __name__ == "__main__":
    accumulation()
    step_guess()
