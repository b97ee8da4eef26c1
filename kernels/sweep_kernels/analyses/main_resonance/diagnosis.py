"""The causes of a missing response: the unforced libration is gone or unstable, or a further resonance is near."""

import numpy as np

from ...physics.linear_theory import stiffness
from ...status import Status
from ..floquet.driver import libration
from .question import Question
from .resonances import expected_strength

STRONG = 0.01  # a resonance that changes slopes by this share of their usual size; the series fails at about that


def _may_be_unstable(question: Question, pump: np.ndarray) -> np.ndarray:
    """Mark the cells within generous bounds of the tongues about ω = 1/2, 1, 3/2 and so on, or the fold near ω = 1."""
    twice_omega = 2 * np.sqrt(stiffness(question.chunk.values))
    nearest = np.maximum(np.round(twice_omega), 1)
    return (abs(twice_omega - nearest) < 2 * pump) | (abs(twice_omega - 2) < 3 * pump ** (2 / 3))


def _frequency_shift(question: Question, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Find how far a small swing's frequency lies from that on a circular orbit.

    The multiplier gives that frequency up to its sign and a whole number.
    """
    omega, fraction = np.sqrt(stiffness(question.chunk.values)), np.arctan2(imaginary, real) / (2 * np.pi)
    shifts = np.array([(side * fraction - omega + 0.5) % 1 - 0.5 for side in (1, -1)])
    return np.nan_to_num(np.where(abs(shifts[0]) < abs(shifts[1]), *shifts))


def diagnosed(question: Question, check_libration: bool = True) -> np.ndarray:
    """Return the question's statuses, with a cause in place of `not_converged` where one is found."""
    tori, status, p = question.tori, question.status.copy(), question.chunk.values
    if tori.method != "full":
        return status
    # Drag is steady on a circular orbit, but a small e makes a pulse of it.
    unsteady = [np.where(f.is_steady(p) & (not f.sharp), 0, f.stiffness_bound(p)) for f in tori.model.forces]
    pump = abs(p["e"]) + sum(unsteady)
    failed = status == Status.not_converged
    never_solved, shift = failed & np.isnan(question.resonance_strength), np.zeros(len(status))
    answered = np.isin(status, (Status.ok, Status.gradient_not_converged))
    suspects = never_solved | ((failed | answered) & _may_be_unstable(question, pump))
    if check_libration and question.differentiation.depth is None and suspects.any():
        periodic = libration(question.chunk, np.flatnonzero(suspects))
        # For either sign of γ, this finds a real multiplier on the far side of 1 or −1.
        unstable = abs(periodic["trace"]) > (1 + periodic["determinant"]) * (1 + 1e-6)
        status[suspects & (periodic["status"] == Status.ok) & unstable] = Status.unstable_libration
        status[suspects & (periodic["status"] == Status.family_ended)] = Status.no_libration
        shift = _frequency_shift(question, periodic["multiplier_real"], periodic["multiplier_imag"])
    averaged = question.averaged._replace(nu=question.averaged.nu + shift)
    strength = np.where(never_solved, expected_strength(averaged, tori.damping, pump), question.resonance_strength)
    status[(status == Status.not_converged) & (strength > STRONG)] = Status.on_resonance
    return status
