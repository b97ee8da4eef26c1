"""Is any `ok` cell of `stability` wrong by more than ten times its stated error? Seeded, against heyoka.

The audit of `attractor` in verdict_audit.py follows. It ends with status 1 if either fails.
"""

import sys

import jax.numpy as jnp
import numpy as np

import exact
import sweep
import verdict_audit
from standard import verdict

ALLOWED = 10
RUNS = (  # the model, the cells for each length of run, and the options
    ("planar", 1200, {}),
    ("planar", 200, {"tolerance": 1e-9}),
    ("planar", 200, {"tolerance": 1e-4}),
    ("planar", 200, {"precision": "float32"}),
    ("published", 400, {}),
    ("spatial", 500, {}),
    ("tether", 400, {}),
    ("user", 600, {}),
)
ORBITS = (1, 4, 24)


def oscillator(t, x, dx, k, cubic, gravity, c, mu, force, nu):
    return exact.oscillator(t, x, dx, k, cubic, gravity, c, mu, force, nu, jnp.sin, jnp.cos)


def sample(model, count, random):
    """A sixth start at rest and stay there, and most have friction, up to γ = −10."""

    def uniform(low, high, share=1.0):
        return random.uniform(low, high, count) * (random.random(count) < share)

    def logarithmic(low, high, share=1.0):
        return np.exp(random.uniform(np.log(low), np.log(high), count)) * (random.random(count) < share)

    moving = random.random(count) > 1 / 6
    points = {"nu": logarithmic(0.3, 60), "psi0": moving * uniform(-1.2, 1.2, 0.7)}
    points["dpsi0"] = moving * uniform(-1.8, 1.8, 0.4) ** 3
    if model == "user":
        points |= {"k": logarithmic(0.1, 400, 0.7), "cubic": uniform(0, 2, 0.5), "gravity": uniform(0, 4, 0.5)}
        points |= {"c": logarithmic(0.01, 10, 0.8), "mu": logarithmic(0.1, 10, 0.2)}
        return points | {"force": moving * logarithmic(0.01, 10, 0.7)}
    points |= {"e": moving * 0.9 * uniform(0, 1, 0.85) ** 2, "gamma": -logarithmic(0.003, 10, 0.8)}
    points |= {"E": moving * uniform(0, 0.8, 0.7), "A": uniform(0, 0.01, 0.5), "B": moving * uniform(-0.3, 0.3, 0.5)}
    if model != "tether":
        points["n2"] = 3 - uniform(0, 3.5, 0.4)
    if model != "published":
        points |= {"f": moving * uniform(-0.1, 0.1, 0.2), "sigma": uniform(0, 100), "alpha": uniform(0, 6)}
        points["S"] = moving * uniform(0, 0.05, 0.2) * (1 - points["e"]) ** 2
    if model in ("spatial", "tether"):
        points |= {"phi0": moving * uniform(-0.8, 0.8, 0.7), "dphi0": moving * uniform(-1, 1, 0.5)}
        points |= {"inclination": uniform(0, 3, 0.7), "perigee": uniform(0, 6), "epsilon": uniform(-1, 1)}
    return points


def exponent_at_rest(model, points):
    """The limit of a long run, where the motion stays at rest on a circular orbit; else NaN."""
    resting = sum(abs(points.get(name, 0)) for name in ("psi0", "dpsi0", "phi0", "dphi0", "e", "E", "f", "S", "force"))
    if model == "user":
        modes, friction = [points["k"] + points["gravity"]], points["c"] - points["mu"]
    else:
        pitch, friction = points.get("n2", 3) + 5 * points["A"], -points["gamma"]
        modes, resting = [pitch, pitch + 1] if "phi0" in points else [pitch], resting + abs(points["B"])
    roots = [np.sqrt(np.maximum(friction**2 / 4 - stiffness, 0)) - friction / 2 for stiffness in modes]
    return np.where(resting == 0, np.max(roots, axis=0), np.nan)


def errors(model, points, options):
    """For each cell that is ok, and whose cable stays taut: its errors, and what the product says of them."""
    scenario = {"analysis": "stability", "model": oscillator if model == "user" else model, "options": options}
    found = sweep.run({**scenario, "points": points})
    kept = ((found.status == 1) & np.isfinite(found.lyapunov)).values
    found, points = found.isel(point=kept), {name: values[kept] for name, values in points.items()}
    defaults = {name: np.full(kept.sum(), 3.0 * (name == "n2")) for name in exact.SATELLITE}
    truth = exact.motion(model, defaults | points, options["orbits"])

    def state_error(found):
        if "phi_final" not in found:
            return abs([found.psi_final, found.dpsi_final] - truth.final).max(axis=0)
        ours = np.array([found.psi_final, found.phi_final, found.dpsi_final, found.dphi_final])
        return abs(exact.vectors(ours) - exact.vectors(truth.final)).max(axis=0)

    ratios = {
        # An infinite estimate is never wrong, and would flatter the others.
        "state": (state_error(found) / found.final_error).where(np.isfinite(found.final_error)),
        "exponent": abs(found.lyapunov - truth.exponent) / found.lyapunov_error,
        "exponent at rest": abs(found.lyapunov - exponent_at_rest(model, points)) / found.lyapunov_error,
    }
    if options["orbits"] == 1:
        plain = sweep.run({**scenario, "points": points, "options": {**options, "lyapunov": False}})
        ratios["one orbit"] = state_error(found) / found.error_estimate
        ratios["one orbit, no exponent"] = state_error(plain) / plain.error_estimate
    sizes = {}
    if len(options) == 1:  # at the default tolerance, and where the motion's own error does not swamp them
        sharp = (found.final_error < 1e-4) & (found.get("phi_max", 0) < 1.2)
        sizes["lyapunov"] = abs(found.lyapunov - truth.exponent)
        sizes["psi_max"] = abs(found.psi_max - truth.psi_max)
        sizes["amplitude"] = abs(found.amplitude - truth.amplitude) / np.maximum(found.psi_range, 1)
        if model in ("planar", "spatial", "tether"):
            sizes["tension_min"] = abs(found.tension_min - truth.tension_min) / np.maximum(abs(truth.tension_min), 3)
        sizes = {name: values.where(sharp) for name, values in sizes.items()}
    return found, ratios, sizes


def report(title, measured):
    print(f"\n{title:26}{'cells':>8}{'median':>10}{'99%':>10}{'largest':>10}")
    for name, parts in measured.items():
        values = np.concatenate(parts)
        values = values[~np.isnan(values)]
        print(f"{name:26}{len(values):8}" + "".join(f"{x:10.2g}" for x in np.percentile(values, [50, 99, 100])))


def audit_stability(seed):
    """Print the findings, and return whether the audit has passed."""
    random, ratios, sizes, cells, checked, lost = np.random.default_rng(seed), {}, {}, 0, 0, 0
    for model, count, options in RUNS:
        for orbits in ORBITS:
            found, *measured = errors(model, sample(model, count, random), {**options, "orbits": orbits})
            cells, checked, lost = cells + count, checked + found.status.size, lost + np.isinf(found.final_error).sum()
            for total, new in zip((ratios, sizes), measured, strict=True):
                for name, values in new.items():
                    total.setdefault(name, []).append(values.values)
    print(f"{cells:,} cells, of which {checked:,} are ok and taut; {lost.item():,} of those say they are unpredictable")
    report("error over stated error", ratios)
    report("error", sizes)
    worst = max(np.nanmax(np.concatenate(ratios[name])) for name in ("state", "exponent", "exponent at rest"))
    verdict("the largest error over its stated error", worst, ALLOWED, at_most=True)
    return worst <= ALLOWED


def main():
    given = verdict_audit.arguments(__doc__).parse_args()
    passed = {"stability": audit_stability(given.seed)}
    print()
    passed["attractor"] = verdict_audit.audit(given.seed, given.references)
    print("\n" + ", ".join(f"{name} {'passed' if each else 'FAILED'}" for name, each in passed.items()))
    return int(not all(passed.values()))


if __name__ == "__main__":
    sys.exit(main())
