"""The asymptotic solution away from resonance, for η = 2ψ. docs/guides/floquet.md gives the formulas.

With e, γ, E and a² all of order ε, the first approximation errs by O(ε) and the second by O(ε²).
These are closed forms on one trajectory, so they are evaluated with NumPy.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import fsolve

from ..declarations import InvalidProblem
from ..numerics.bessel import reduced_bessel
from .linear_theory import effective_stiffness, stiffness

LARGEST_AMPLITUDE = 2.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def refuse_resonance(p: Mapping[str, float], frequencies: np.ndarray) -> None:
    """Raise `InvalidProblem` if the free oscillation's `frequencies` along the run come near a resonance."""
    nu, force, e = abs(p["nu"]), abs(p["E"]), p["e"]
    combined = force * e and 0.01 + (force * e) ** (2 / 3)
    # The name, the ω at which it lies, how wide a berth it needs, and the analysis that treats it.
    resonances = (
        ("the main resonance ω = ν", nu, force and 0.05 + force ** (2 / 3), "`response` or `jumps`"),
        ("the orbital resonance ω = 1", 1, e and 0.05 + e ** (2 / 3), "`floquet`"),
        ("the parametric resonance ω = 1/2", 0.5, e and 0.03 + e, "`parametric`"),
        ("the orbital resonance ω = 2", 2, e and 0.01 + e ** (4 / 3), "`floquet`"),
        ("the superharmonic resonance ω = 3ν", 3 * nu, force and 0.01, "`stability`"),
        ("the subharmonic resonance 3ω = ν", nu / 3, force and 0.01, "`stability`"),
        ("the combination resonance ω = ν + 1", nu + 1, combined, "`stability`"),
        ("the combination resonance ω = |ν − 1|", abs(nu - 1), combined, "`stability`"),
    )
    for name, centre, berth, remedy in resonances:
        if berth and frequencies.min() - berth < centre < frequencies.max() + berth:
            nearest = frequencies[np.argmin(abs(frequencies - centre))]
            raise InvalidProblem(
                f"ω = {nearest:.4g} (with `nu` = {nu:g}) is within {berth:.2g} of {name}, "
                f"where the non-resonant solution does not hold; use {remedy}"
            )


def _free(p: Mapping[str, float], a0: float, theta0: float, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate a' = γ a/2 and θ' = ω_e(a). Gauss's rule carries θ from each v to the next."""
    starts = np.concatenate([[0], v[:-1]])
    nodes = starts[:, None] + (v - starts)[:, None] * (_NODES + 1) / 2
    rates = np.sqrt(np.maximum(effective_stiffness(a0 * np.exp(p["gamma"] * nodes / 2), p), 0))
    return a0 * np.exp(p["gamma"] * v / 2), theta0 + np.cumsum(rates @ _WEIGHTS * (v - starts) / 2)


def _eta(p: Mapping[str, float], order: int, a: np.ndarray, theta: np.ndarray, v: np.ndarray) -> np.ndarray:
    eta = a * np.cos(theta)
    if order == 1:
        return eta
    square, e, A, B = float(stiffness(p)), p["e"], p["A"], p["B"]
    omega, pump = square**0.5, square - 10 * A + B
    if e:
        eta += (4 + 2 * B) * e * np.sin(v) / (square - 1)
        eta -= e * a * (pump + 2 * omega) / (2 * (2 * omega + 1)) * np.cos(theta + v)
        eta += e * a * (pump - 2 * omega) / (2 * (2 * omega - 1)) * np.cos(theta - v)
    if p["E"]:
        eta += p["E"] * np.sin(p["nu"] * v) / (square - p["nu"] ** 2)
    third = a**3 * (2 * (p["n2"] + 5 * A) * reduced_bessel(3, a) - B / 2 * reduced_bessel(3, a / 2))
    return eta - third / (8 * square) * np.cos(3 * theta)


def pitch(p: Mapping[str, float], order: int, v: np.ndarray) -> np.ndarray:
    """Return ψ at the rising anomalies `v`, from `psi0` and `dpsi0` at v = 0."""
    if stiffness(p) <= 0:
        raise InvalidProblem(
            f"n2 + 5A − B = {stiffness(p):g}, so there is no restoring torque and no oscillation to expand; raise `n2`"
        )
    omega = float(stiffness(p)) ** 0.5
    refuse_resonance(p, np.array([omega]))

    def solution(constants: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda v: _eta(p, order, *_free(p, np.hypot(*constants), np.arctan2(*constants[::-1]), v), v) / 2

    def mismatch(constants: np.ndarray) -> list[float]:
        before, now, after = solution(constants)(np.array([-1e-5, 0, 1e-5]))
        return [now - p["psi0"], (after - before) / 2e-5 - p["dpsi0"]]

    constants = fsolve(mismatch, [2 * p["psi0"] + 1e-3, -2 * p["dpsi0"] / omega], full_output=True)[0]
    a = np.hypot(*constants) * np.exp(np.minimum(p["gamma"] * v / 2, 50))
    if not (np.abs(mismatch(constants)).max() < 1e-8 and a.max() <= LARGEST_AMPLITUDE):
        raise InvalidProblem(
            f"from `psi0` = {p['psi0']:g} and `dpsi0` = {p['dpsi0']:g} the amplitude of 2ψ passes "
            f"{LARGEST_AMPLITUDE:g}, "
            "which is too large for the expansion; start nearer the vertical, or use sweep.simulate"
        )
    refuse_resonance(p, np.sqrt(np.maximum(effective_stiffness(a, p), 0)))
    return solution(constants)(v)
